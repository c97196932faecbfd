package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	// Writes and leases have pools of their own, so that no number of reads
	// delays a poll, and no number of writes a renewal.
	postgresReaders = 8
	postgresWriters = 4
	postgresLeasers = 2

	connectTimeout = 5 * time.Second
	readTimeout    = 10 * time.Second
	writeTimeout   = time.Minute
)

// IsPostgres reports whether a store's location is a PostgreSQL URL.
func IsPostgres(location string) bool {
	return strings.HasPrefix(location, "postgres://") || strings.HasPrefix(location, "postgresql://")
}

// Describe returns a store's location without its secrets.
func Describe(location string) string {
	if !IsPostgres(location) {
		return location
	}
	// A password with an unescaped / or ? makes the rest of it look like a path or a query.
	u, err := url.Parse(location)
	if err != nil || strings.Count(location, "@") > 1 || strings.Contains(location, "@") && u.User == nil || strings.ContainsAny(u.Path, "=&") {
		return "postgres://…"
	}
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
}

// postgresEngine is a database that several gateways share. It keeps no state in
// a session, so it works through a pooler in transaction mode.
type postgresEngine struct {
	config                    *pgx.ConnConfig
	readers, writers, leasers *sql.DB
}

func openPostgres(ctx context.Context, location string) (*DB, error) {
	e, err := newPostgresEngine(location)
	if err != nil {
		return nil, fmt.Errorf("open store: %w", err)
	}
	if err := e.migrate(ctx); err != nil {
		return nil, fmt.Errorf("open store %s: %w", Describe(location), errors.Join(err, e.close()))
	}
	return &DB{engine: e}, nil
}

// newPostgresEngine does not connect yet.
func newPostgresEngine(location string) (*postgresEngine, error) {
	config, err := pgx.ParseConfig(location)
	if err != nil || strings.HasSuffix(Describe(location), "…") { // err may quote the password
		return nil, errors.New("the URL is malformed, or names a file that cannot be read: " +
			"write postgres://USER@HOST/DATABASE, and give the password in PGPASSWORD or percent-encoded")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "cnfgw"
	}
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe // names no statement
	open := func(size int) *sql.DB {
		// A pooler may hand over a connection that is listening, whose notifications
		// would pile up unread.
		deaf := config.Copy()
		deaf.OnNotification = func(*pgconn.PgConn, *pgconn.Notification) {}
		p := stdlib.OpenDB(*deaf)
		p.SetMaxOpenConns(size)
		p.SetMaxIdleConns(size)
		p.SetConnMaxIdleTime(5 * time.Minute)
		return p
	}
	return &postgresEngine{config: config, readers: open(postgresReaders), writers: open(postgresWriters), leasers: open(postgresLeasers)}, nil
}

func (e *postgresEngine) close() error {
	return errors.Join(e.readers.Close(), e.writers.Close(), e.leasers.Close())
}

type connKey struct{}

func transact(ctx context.Context, p *sql.DB, timeout time.Duration, opts *sql.TxOptions, f txFunc) error {
	waitCtx, cancelWait := context.WithTimeout(ctx, timeout)
	defer cancelWait()
	conn, err := p.Conn(waitCtx)
	if err != nil {
		return explainPostgres(err)
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(context.WithValue(context.WithoutCancel(ctx), connKey{}, conn), timeout)
	defer cancel()
	return explainPostgres(inTx(ctx, conn, opts, f))
}

func (e *postgresEngine) read(ctx context.Context, f txFunc) error {
	return transact(ctx, e.readers, readTimeout, &sql.TxOptions{ReadOnly: true, Isolation: sql.LevelRepeatableRead}, f)
}

// commitDurably has the commit wait for the disk, whatever the server's default.
const commitDurably = `SELECT set_config('synchronous_commit', 'local', true) WHERE current_setting('synchronous_commit') = 'off'`

func (e *postgresEngine) write(ctx context.Context, f txFunc) error {
	// Each statement must see what was committed while it waited for a lock.
	return transact(ctx, e.writers, writeTimeout, &sql.TxOptions{Isolation: sql.LevelReadCommitted}, func(ctx context.Context, tx *sql.Tx) error {
		// A paused gateway must not keep its locks.
		_, err := tx.ExecContext(ctx, `SET LOCAL idle_in_transaction_session_timeout = '10s';`+commitDurably)
		if err != nil {
			return err
		}
		return f(ctx, tx)
	})
}

// lockClass sets our advisory locks apart from other programs'. It spells "CNFG".
const lockClass = applicationID

// lockID is the SQL for the lock named $1 in the store's own schema.
const lockID = `hashtext(current_schema() || ' ' || $1) & 2147483647`

func (e *postgresEngine) exclude(ctx context.Context, tx *sql.Tx, name string) error {
	_, err := tx.ExecContext(ctx, `SELECT pg_advisory_xact_lock($2, `+lockID+`)`, name, lockClass)
	return err
}

func (e *postgresEngine) size(ctx context.Context) (bytes int64, err error) {
	err = e.readers.QueryRowContext(ctx, `
		SELECT COALESCE(SUM(pg_total_relation_size(oid)), 0)::bigint FROM pg_class
		WHERE relkind = 'r' AND relnamespace = to_regnamespace(quote_ident(current_schema()))`).Scan(&bytes)
	return bytes, err
}

// useIndex leaves the choice to PostgreSQL, which has statistics.
func (*postgresEngine) useIndex(string) string { return "" }

// findEntries compares whole rows, which only the index can answer. Given
// equality, PostgreSQL walks the log for a type that is common in another part of it.
func (*postgresEngine) findEntries(column, list string, s queue.Span) string {
	return fmt.Sprintf(`
		SELECT log, seq FROM unnest(ARRAY[%[2]s]::text[]) AS wanted, LATERAL (
			SELECT log, seq FROM entries WHERE log = $1 AND (%[1]s, seq) > (wanted, $2) AND (%[1]s, seq) <= (wanted, $3)
			ORDER BY %[1]s%[3]s, seq%[3]s LIMIT $4) AS each`, column, strings.Trim(list, "()"), direction(s))
}

func (*postgresEngine) newBatch(ctx context.Context, _ *sql.Tx) batch {
	return &pipelinedBatch{ctx: ctx, conn: ctx.Value(connKey{}).(*sql.Conn)}
}

// pipelinedBatch sends many statements in one round trip.
type pipelinedBatch struct {
	ctx    context.Context
	conn   *sql.Conn
	queued pgx.Batch
	err    error
}

func (b *pipelinedBatch) exec(statement string, args ...any) {
	const step = 1000
	if b.queued.Queue(statement, args...); b.queued.Len() >= step {
		_ = b.finish() // which keeps the error
	}
}

func (b *pipelinedBatch) finish() error {
	if b.err == nil && b.queued.Len() > 0 {
		b.err = b.conn.Raw(func(raw any) error { return raw.(*stdlib.Conn).Conn().SendBatch(b.ctx, &b.queued).Close() })
	}
	b.queued = pgx.Batch{}
	return b.err
}

// explainPostgres adds the way out to an error of PostgreSQL's.
func explainPostgres(err error) error {
	cause, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case !ok:
		return err
	case cause.Code == "25006":
		return fmt.Errorf("the database is read-only: name the primary in the URL: %w", err)
	case cause.Code == "42501", cause.Code == "3F000":
		return fmt.Errorf("the database user must be able to create tables in the first schema of its search_path: %w", err)
	case cause.Code == "42P07":
		return fmt.Errorf("%w: %w", errForeignTables, err)
	case cause.Code == "53100":
		return fmt.Errorf("the database's disk is full: make room, and no restart is needed: %w", err)
	}
	return err
}
