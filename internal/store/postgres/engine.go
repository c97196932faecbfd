// Package postgres is the store engine that several gateways share. It also has the
// leases that decide which of them writes each log.
package postgres

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// Reads, writes and leases each have a pool, so that reads cannot delay a poll and
	// writes cannot delay a lease. Renewals have one more connection to themselves.
	readConnections  = 8
	writeConnections = 4
	leaseConnections = 2

	connectTimeout = 5 * time.Second
	readTimeout    = 10 * time.Second
	writeTimeout   = time.Minute
)

// Engine is a database that several gateways share. It keeps no state in
// a session, so it works through a pooler in transaction mode.
type Engine struct {
	// id is what ReplicaID returns.
	id    int64
	hosts *hostList
	// searchPath is set in each transaction, unless it is empty.
	searchPath string

	readers, writers, leasers, renewer *pool
	leases                             *leaseTable
	// generations maps the key of a log to an *atomic.Int64. See heldGeneration.
	generations sync.Map
	// newerFormat is 0 until a later cnfgw upgrades the store. See noteFormat.
	newerFormat atomic.Int64
}

// Open connects to the database at a URL, and makes or upgrades the store in it.
func Open(ctx context.Context, location string, logger *slog.Logger) (*Engine, sqldb.OpenReport, error) {
	var report sqldb.OpenReport
	e, err := New(location)
	if err != nil {
		return nil, report, fmt.Errorf("open store: %w", err)
	}
	if err := e.migrate(ctx, &report, logger); err != nil {
		return nil, report, fmt.Errorf("open store %s: %w", Describe(location), errors.Join(err, e.Close()))
	}
	return e, report, nil
}

// New returns an engine for a URL. It does not connect yet.
func New(location string) (*Engine, error) {
	config, err := parseURL(location)
	if err != nil {
		return nil, err
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = applicationName(len(migrations))
	}
	// Only a server that takes writes is of use, whatever target_session_attrs says.
	config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite

	e := &Engine{id: 1 + rand.Int64N(math.MaxInt64), searchPath: takeSearchPath(config.RuntimeParams)}
	e.hosts = newHostList(config)
	// Neither query mode uses named statements, which would be state in the session.
	e.readers = newPool(e.hosts, readConnections, pgx.QueryExecModeCacheDescribe)
	e.writers = newPool(e.hosts, writeConnections, pgx.QueryExecModeCacheDescribe)
	// A pipeline cannot be described ahead, as its first statement sets search_path.
	e.leasers = newPool(e.hosts, leaseConnections, pgx.QueryExecModeExec)
	e.renewer = newPool(e.hosts, 1, pgx.QueryExecModeExec)
	e.leases = newLeaseTable(e)
	return e, nil
}

func (e *Engine) pools() []*pool {
	return []*pool{e.readers, e.writers, e.leasers, e.renewer}
}

// Close closes all connections.
func (e *Engine) Close() error {
	var err error
	for _, p := range e.pools() {
		err = errors.Join(err, p.Close())
	}
	return err
}

// ClientConnections implements [sqldb.Engine].
func (*Engine) ClientConnections() int { return readConnections - sqldb.OwnConnections }

// Writer returns the pool that writes. Tests use it to go behind the store's back.
func (e *Engine) Writer() *sql.DB { return e.writers.DB }

// connKey is the context key of a transaction's connection, which NewBatch needs.
type connKey struct{}

// transact runs f in a transaction. The wait for a connection and the
// transaction may each take up to timeout.
func (e *Engine) transact(ctx context.Context, p *pool, timeout time.Duration, opts *sql.TxOptions, f sqldb.TxFunc) error {
	if err := e.checkFormat(); err != nil {
		return err
	}
	waitCtx, cancelWait := context.WithTimeout(ctx, timeout)
	defer cancelWait()
	return e.withConn(waitCtx, p, func(conn *sql.Conn) error {
		txCtx := context.WithValue(context.WithoutCancel(ctx), connKey{}, conn)
		txCtx, cancel := context.WithTimeout(txCtx, timeout)
		defer cancel()
		return sqldb.InTx(txCtx, conn, opts, e.prepared(f))
	})
}

// Read implements [sqldb.Engine].
func (e *Engine) Read(ctx context.Context, f sqldb.TxFunc) error {
	return e.transact(ctx, e.readers, readTimeout, &sql.TxOptions{ReadOnly: true, Isolation: sql.LevelRepeatableRead}, f)
}

// endIfIdle has the server end a transaction whose gateway is paused, which frees its locks.
const endIfIdle = `SET LOCAL idle_in_transaction_session_timeout = '10s';`

// commitDurably has the commit wait for the disk, whatever the server's default.
const commitDurably = `SELECT set_config('synchronous_commit', 'local', true) WHERE current_setting('synchronous_commit') = 'off'`

// Write implements [sqldb.Engine].
func (e *Engine) Write(ctx context.Context, f sqldb.TxFunc) error {
	// Each statement must see what was committed while it waited for a lock.
	return e.transact(ctx, e.writers, writeTimeout, &sql.TxOptions{Isolation: sql.LevelReadCommitted}, func(ctx context.Context, tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, endIfIdle+commitDurably)
		if err != nil {
			return err
		}
		return f(ctx, tx)
	})
}

// lockClass sets our advisory locks apart from other programs'. It spells "CNFG".
const lockClass = 0x434e4647

// lockID returns the SQL for the id of a lock in the store's own schema, given
// the SQL for its name.
func lockID(name string) string {
	return `hashtext(current_schema() || ' ' || ` + name + `) & 2147483647`
}

// Exclude takes an advisory lock until the transaction ends.
func (e *Engine) Exclude(ctx context.Context, tx *sql.Tx, name string) error {
	_, err := tx.ExecContext(ctx, `SELECT pg_advisory_xact_lock($2, `+lockID("$1")+`)`, name, lockClass)
	return err
}

// Size implements [sqldb.Engine].
func (e *Engine) Size(ctx context.Context) (bytes int64, err error) {
	err = e.Read(ctx, func(ctx context.Context, tx *sql.Tx) error {
		return tx.QueryRowContext(ctx, `
			SELECT COALESCE(SUM(pg_total_relation_size(oid)), 0)::bigint FROM pg_class
			WHERE relkind = 'r' AND relnamespace = to_regnamespace(quote_ident(current_schema()))`).Scan(&bytes)
	})
	return bytes, err
}

// UseIndex leaves the choice to PostgreSQL, which has statistics.
func (*Engine) UseIndex(string) string { return "" }

// FindEntries uses row comparisons, which only the index can answer. With a plain
// equality, PostgreSQL would walk the log in order whenever a type is common, even
// if all of that type's entries are in another part of the log.
func (*Engine) FindEntries(column, list string, s queue.Span) string {
	return fmt.Sprintf(`
		SELECT log, seq FROM unnest(ARRAY[%[2]s]::text[]) AS wanted, LATERAL (
			SELECT log, seq FROM entries WHERE log = $1 AND (%[1]s, seq) > (wanted, $2) AND (%[1]s, seq) <= (wanted, $3)
			ORDER BY %[1]s%[3]s, seq%[3]s LIMIT $4) AS each`, column, strings.Trim(list, "()"), sqldb.Direction(s))
}
