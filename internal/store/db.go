// Package store keeps the clusters' logs in SQL.
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cnfgw/cnfgw/queue"
)

// DB is an open store.
type DB struct {
	// Reads have a pool of their own, so that no number of them delays a write.
	writer, readers *sql.DB
	release         func() error
}

// querier is a pool or a transaction.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// Close closes the store.
func (db *DB) Close() error {
	// The writer goes last, and folds the write-ahead log into the file.
	return errors.Join(db.readers.Close(), db.writer.Close(), db.release())
}

// Log returns a cluster's log, which it makes on first use.
func (db *DB) Log(ctx context.Context, cluster string) (queue.Store, error) {
	l := &logStore{db: db}
	err := inTx(ctx, db.writer, nil, func(tx *sql.Tx) error {
		err := tx.QueryRowContext(ctx, `SELECT log FROM logs WHERE cluster = $1`, cluster).Scan(&l.key)
		if !errors.Is(err, sql.ErrNoRows) {
			return err
		}
		return tx.QueryRowContext(ctx, `
			INSERT INTO logs (log, cluster, id) SELECT COALESCE(MAX(log), 0) + 1, $1, $2 FROM logs RETURNING log`,
			cluster, rand.Int64()).Scan(&l.key)
	})
	if err != nil {
		return nil, fmt.Errorf("open the log of cluster %q: %w", cluster, err)
	}
	return l, nil
}

func inTx(ctx context.Context, pool *sql.DB, opts *sql.TxOptions, f func(*sql.Tx) error) error {
	tx, err := pool.BeginTx(ctx, opts)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it does nothing after Commit, and f's error says more
	if err := f(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// collect runs a query and reads each row with scan.
func collect[T any](ctx context.Context, q querier, scan func(*sql.Rows, *T) error, query string, args ...any) ([]T, error) {
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var all []T
	for rows.Next() {
		var v T
		if err := scan(rows, &v); err != nil {
			return nil, err
		}
		all = append(all, v)
	}
	return all, rows.Err()
}

func toMicros(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMicro()
}

func fromMicros(n int64) time.Time {
	if n == 0 {
		return time.Time{}
	}
	return time.UnixMicro(n).UTC()
}
