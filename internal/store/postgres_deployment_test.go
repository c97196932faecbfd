package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cnfgw/cnfgw/internal/fair"
	"github.com/cnfgw/cnfgw/internal/store/pgtest"
)

// adminConn is a connection that is no part of a store.
func adminConn(t *testing.T, location string) *pgx.Conn {
	t.Helper()
	conn := got(pgx.Connect(t.Context(), location))(t)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

func adminExec(t *testing.T, conn *pgx.Conn, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		got(conn.Exec(t.Context(), statement))(t)
	}
}

// retry calls f until it succeeds, and fails the test after a minute.
func retry(t *testing.T, what string, f func() error) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for {
		err := f()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s: %v", what, err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// awaitTrue waits for a query to give true.
func awaitTrue(t *testing.T, conn *pgx.Conn, query string) {
	t.Helper()
	retry(t, query, func() error {
		var holds bool
		if err := conn.QueryRow(t.Context(), query).Scan(&holds); err != nil || holds {
			return err
		}
		return errors.New("it is false")
	})
}

// withHosts returns the URL of a database of the package's server, with other hosts.
func withHosts(location, hosts string) string {
	return strings.Replace(location, "127.0.0.1:"+strconv.Itoa(server.Port), hosts, 1)
}

func TestAStoreFollowsTheWritableServer(t *testing.T) {
	t.Parallel()
	first := pgtest.Run(t)
	second := got(first.Standby())(t)
	t.Cleanup(func() { check(t, second.Close()) })

	// The standby comes first, and target_session_attrs would allow it.
	both := fmt.Sprintf("postgres://cnfgw@127.0.0.1:%d,127.0.0.1:%d/postgres?sslmode=disable&target_session_attrs=any", second.Port, first.Port)
	db, log := openToWrite(t, both, "default")
	lease := got(db.Lease(t.Context(), "default"))(t)
	grow(t, log, 1)
	standby := adminConn(t, second.URL("postgres"))
	awaitTrue(t, standby, `SELECT head = 1 FROM logs`)
	_, err := Open(t.Context(), second.URL("postgres"))
	wantError(t, err, "the database is read-only")

	// The first server turns read-only, and keeps its connections open.
	primary := adminConn(t, first.URL("postgres"))
	adminExec(t, primary, `ALTER SYSTEM SET default_transaction_read_only = on`, `SELECT pg_reload_conf()`)
	awaitTrue(t, primary, `SELECT current_setting('default_transaction_read_only')::boolean`)
	uses := map[string]func() error{
		"a load":    func() error { _, err := log.Load(t.Context()); return err },
		"a look":    func() error { _, err := lease.Read(t.Context()); return err },
		"a renewal": func() error { _, err := lease.Renew(t.Context(), time.Hour); return err },
		"a write":   func() error { _, err := log.Trim(t.Context(), 0); return err },
	}
	for name, use := range uses {
		retry(t, name+" to be refused", func() error {
			if err := use(); !strings.Contains(fmt.Sprint(err), "the database is read-only") {
				return fmt.Errorf("it gave %v", err) //nolint:errorlint // it may be nil
			}
			return nil
		})
	}

	check(t, second.Promote())
	for name, use := range uses {
		retry(t, name+" on the new primary", use)
	}
	grow(t, log, 1)
	awaitTrue(t, standby, `SELECT head = 2 FROM logs`)
}

func TestAStoreOpensThroughASocketFolder(t *testing.T) {
	t.Parallel()
	location := NewDatabase(t)
	if !server.HasSocket() {
		t.Skip("the test server has no socket")
	}
	_, log := openToWrite(t, withHosts(location, fmt.Sprint(url.PathEscape(server.Dir), ":", server.Port)), "default")
	same(t, "head", grow(t, log, 1).Head, 1)
}

func TestADatabaseMayPublishAllItsTables(t *testing.T) {
	t.Parallel()
	const publish = `CREATE PUBLICATION everything FOR ALL TABLES`

	moved := NewDatabase(t)
	adminExec(t, adminConn(t, moved), publish)
	got(Move(t.Context(), closedStore(t, 1), moved, func(Progress) {}))(t)

	location := NewDatabase(t)
	admin := adminConn(t, location)
	adminExec(t, admin, publish)
	db, log := openToWrite(t, location, "default")
	same(t, "head", grow(t, log, 1).Head, 1)
	same(t, "the format that a new store was upgraded from", db.opened.UpgradedFrom, 0)
	same(t, "tables whose rows cannot be updated", got(readAll(t.Context(), db, scanText, `
		SELECT relname FROM pg_class c WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace AND relreplident <> 'f'
			AND NOT EXISTS (SELECT 1 FROM pg_index WHERE indrelid = c.oid AND indisprimary)`))(t), nil)

	// Earlier versions gave the table no identity. Format 3 changed nothing else here.
	const asReleased = `ALTER TABLE cnfgw_format REPLICA IDENTITY DEFAULT`
	adminExec(t, admin, asReleased)
	db, _ = openLog(t, location, "default")
	same(t, "the format that a current store was upgraded from", db.opened.UpgradedFrom, 0)
	adminExec(t, admin, `ALTER TABLE cnfgw_format REPLICA IDENTITY FULL`, backToFormat4(t), undoFormat4, `UPDATE cnfgw_format SET version = 2`, asReleased)
	db, log = openLog(t, location, "default")
	same(t, "the format that it was upgraded from", db.opened.UpgradedFrom, 2)
	same(t, "head", got(log.Load(t.Context()))(t).Head, 1)
}

func TestSearchPathHoldsThroughAPooler(t *testing.T) {
	t.Parallel()
	for name, ignored := range map[string][]string{"that refuses it": nil, "that drops it": {"search_path", "options"}} {
		t.Run(name, func(t *testing.T) {
			direct := NewDatabase(t)
			admin := adminConn(t, direct)
			adminExec(t, admin, `CREATE SCHEMA one; CREATE SCHEMA "Two 2"; CREATE SCHEMA moved`)
			pooled := withHosts(direct, fmt.Sprint("127.0.0.1:", server.Pooler(t, ignored...)))

			// All of these share one session of the server.
			db, one := openToWrite(t, pooled+"&search_path=one", "default")
			_, two := openToWrite(t, pooled+"&options="+url.PathEscape(`-c search_path`)+"%3D"+url.PathEscape(`"Two\ 2"`), "default")
			got(Move(t.Context(), closedStore(t, 3), pooled+"&search_path=moved", func(Progress) {}))(t)
			grow(t, one, 1)
			grow(t, two, 2)
			lease := got(db.Lease(t.Context(), "default"))(t)
			same(t, "renewed", got(lease.Renew(t.Context(), time.Hour))(t), true)
			same(t, "held", got(lease.Read(t.Context()))(t).Left > 0, true)
			same(t, "takes space", got(db.Size(t.Context()))(t) > 0, true)

			var heads, leftInSession string
			check(t, admin.QueryRow(t.Context(), `
				SELECT concat_ws(' ', a.head, b.head, c.head, to_regclass('public.logs')) FROM one.logs a, "Two 2".logs b, moved.logs c`).Scan(&heads))
			same(t, "the heads, and no table in public", heads, "1 2 3")
			check(t, adminConn(t, pooled).QueryRow(t.Context(), `SELECT current_schema()::text`).Scan(&leftInSession))
			same(t, "the schema of the pooler's next client", leftInSession, "public")
		})
	}
}

func TestANewStoreWarnsOfOneInPublic(t *testing.T) {
	t.Parallel()
	location := NewDatabase(t)
	adminExec(t, adminConn(t, location), `CREATE SCHEMA early; CREATE SCHEMA late`)
	warnings := func(query string) string {
		db, _ := openLog(t, location+query, "default")
		return strings.Join(db.Warnings(), "\n")
	}
	same(t, "warnings", warnings("&search_path=early")+warnings("")+warnings("&search_path=early"), "")
	same(t, "warned", strings.Contains(warnings("&search_path=late"), "the schema public holds one"), true)
}

func TestAClientsReadStopsOnTheServerWhenItLeaves(t *testing.T) {
	t.Parallel()
	location := NewDatabase(t)
	db, _ := openLog(t, location, "default")
	admin := adminConn(t, location)
	ctx, leave := context.WithCancel(fair.WithCaller(t.Context(), "jo"))
	defer leave()
	result := make(chan error, 1)
	go func() {
		result <- db.read(ctx, func(ctx context.Context, tx *sql.Tx) error {
			_, err := tx.ExecContext(ctx, `SELECT pg_sleep(3600)`)
			// The engine's own timeout would stop it too, but later.
			if !errors.Is(ctx.Err(), context.Canceled) {
				t.Errorf("the read ended with %v", err)
			}
			return err
		})
	}()
	const sleeping = `EXISTS (SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep')`
	awaitTrue(t, admin, `SELECT `+sleeping)
	leave()
	wantError(t, <-result, context.Canceled.Error())
	awaitTrue(t, admin, `SELECT NOT `+sleeping)
}
