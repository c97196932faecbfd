package store

import (
	"context"
	"database/sql"
	"sync/atomic"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
	"github.com/cnfgw/cnfgw/queue"
)

// Bounds on what one query returns.
const (
	maxRuns  = 1000
	maxTypes = 1000
)

// logStore is one cluster's queue.Store.
type logStore struct {
	db  *DB
	key int64 // the value of the column "log" in every table
	// lastAppend is the state that Append last returned. Any other write clears it, and it
	// stays nil in a shared store, where a failover can undo writes. It cannot be out of
	// date, because queue.Log makes the writes that change the state one at a time.
	lastAppend atomic.Pointer[queue.State]
}

func (l *logStore) Load(ctx context.Context) (s queue.State, err error) {
	err = l.db.read(ctx, func(ctx context.Context, tx *sql.Tx) error {
		s, err = l.state(ctx, tx)
		return err
	})
	return s, err
}

func (l *logStore) state(ctx context.Context, q sqldb.Querier) (queue.State, error) {
	s, err := l.extent(ctx, q)
	if err != nil {
		return s, err
	}
	err = q.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM trackings WHERE log = $1 AND parked_at = 0 AND checked < doubted)`, l.key).Scan(&s.Healing)
	return s, err
}

// extent returns the part of the state that every format has. It lets a store of an
// older format be checked before it is migrated.
func (l *logStore) extent(ctx context.Context, q sqldb.Querier) (queue.State, error) {
	var (
		s                       queue.State
		trimmed, oldest, synced int64
	)
	err := q.QueryRowContext(ctx, `
		SELECT id, head, trimmed, trimmed_time, synced_time, baseline,
			COALESCE((SELECT observed FROM entries WHERE log = $1 AND seq = trimmed + 1), 0)
		FROM logs WHERE log = $1`, l.key).Scan(&s.ID, &s.Head, &s.Trimmed, &trimmed, &synced, &s.Baseline, &oldest)
	if err != nil {
		return s, err
	}
	s.TrimmedTime = sqldb.FromMicros(trimmed)
	s.OldestTime = sqldb.FromMicros(oldest)
	s.SyncedTime = sqldb.FromMicros(synced)

	s.Epochs, err = sqldb.Collect(ctx, q, scanEpoch,
		`SELECT first_seq, id FROM epochs WHERE log = $1 ORDER BY first_seq`, l.key)
	if err != nil {
		return s, err
	}
	runs, err := sqldb.Collect(ctx, q, scanRun, selectRuns+`WHERE log = $1 ORDER BY gap_seq DESC LIMIT 1`, l.key)
	if err != nil || len(runs) == 0 {
		return s, err
	}
	s.Run = runs[0]

	// Find the oldest run of the current queue that still has changes in the log.
	runs, err = sqldb.Collect(ctx, q, scanRun,
		selectRuns+`WHERE log = $1 AND gap_seq >= $2 AND first_id < next_id AND last_seq > gap_seq AND last_seq > $3 ORDER BY gap_seq LIMIT 1`,
		l.key, s.Run.QueueSeq, s.Trimmed)
	if len(runs) > 0 {
		s.FirstChangeID = runs[0].FirstID
	}
	return s, err
}

func scanEpoch(rows *sql.Rows, e *queue.Epoch) error { return rows.Scan(&e.FirstSeq, &e.ID) }

const selectRuns = `SELECT gap_seq, last_seq, queue_seq, queue_id, first_id, next_id FROM runs `

func scanRun(rows *sql.Rows, r *queue.Run) error {
	var first, next int64
	err := rows.Scan(&r.GapSeq, &r.LastSeq, &r.QueueSeq, &r.QueueID, &first, &next)
	r.FirstID = uint64(first)
	r.NextID = uint64(next)
	return err
}

func (l *logStore) Runs(ctx context.Context, queueID string) ([]queue.Run, error) {
	return readAll(ctx, l.db, scanRun,
		selectRuns+`WHERE log = $1 AND queue_id = $2 ORDER BY gap_seq DESC LIMIT $3`, l.key, storable(queueID), maxRuns)
}

// Types hops through the index from each type to the next, where DISTINCT would
// read all of it.
func (l *logStore) Types(ctx context.Context) ([]string, error) {
	return readAll(ctx, l.db, sqldb.ScanValue[string], `
		WITH RECURSIVE types (name) AS (
			SELECT MIN(type) FROM entries WHERE log = $1 AND type > ''
			UNION ALL
			SELECT (SELECT MIN(type) FROM entries WHERE log = $1 AND type > name) FROM types WHERE name IS NOT NULL
		)
		SELECT name FROM types WHERE name IS NOT NULL LIMIT $2`, l.key, maxTypes)
}
