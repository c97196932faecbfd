package postgres

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cnfgw/cnfgw/internal/sleep"
	"github.com/cnfgw/cnfgw/internal/store/sqldb"
)

const (
	// watchTime is how long an upgrade watches the leases. Every running replica, of
	// any version, reads them once a second or renews one every 1.5 seconds.
	watchTime = 3 * time.Second
	// watchEvery bounds how long the watch holds up a replica that it finds.
	watchEvery = 50 * time.Millisecond
)

// applicationName is how a gateway of a format names its connections, unless the
// URL says otherwise. Up to format 3 the name was just "cnfgw".
func applicationName(format int) string { return fmt.Sprintf("cnfgw format %d", format) }

// selectSessions describes the other clients of this database. Any role may read these
// columns of another's session, except for the address, which is then NULL.
const selectSessions = `
	SELECT format('pid %s (user %L, application %L, address %s)', pid, usename, application_name, COALESCE(host(client_addr), 'unknown'))
	FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid() AND usename IS NOT NULL AND `

const (
	waitsForLeases = `pid IN (SELECT pid FROM pg_locks WHERE relation = 'leases'::regclass AND NOT granted)`
	// A connection does not show which schema it uses, so its name counts only in a
	// database that holds one store.
	hasOlderName = `application_name = ANY($1) AND (SELECT COUNT(*) FROM pg_class WHERE relname = 'cnfgw_format' AND relkind = 'r') = 1`
)

// refuseOlderReplicas fails if a gateway is using the store, whose format is older
// than this version's.
//
// A follower holds no lease, so it is found in two other ways. With the table of
// leases locked, a running replica soon shows as waiting for it, whatever its name
// and even through a pooler. A paused replica shows by its connections' name.
func refuseOlderReplicas(ctx context.Context, tx *sql.Tx, version int) error {
	sessions, err := watchLeases(ctx, tx)
	if err != nil {
		return err
	}
	if len(sessions) == 0 {
		names := []string{"cnfgw"}
		for format := 1; format < len(migrations); format++ {
			names = append(names, applicationName(format))
		}
		sessions, err = findSessions(ctx, tx, hasOlderName, names)
	}
	if err != nil || len(sessions) == 0 {
		return err
	}
	return fmt.Errorf("its format %d must be upgraded to %d, but an older cnfgw seems to be using it, so nothing was changed: "+
		"stop every older replica, back up the database, and start this one again; the connections are %s",
		version, len(migrations), strings.Join(sessions, ", "))
}

// watchLeases locks the table of leases until tx ends, and returns the first
// sessions that come to wait for it.
func watchLeases(ctx context.Context, tx *sql.Tx) ([]string, error) {
	// Replicas queue behind a request for the lock, so it must not wait out a dump.
	_, err := tx.ExecContext(ctx, `SET LOCAL lock_timeout = '2s'; LOCK TABLE leases; SET LOCAL lock_timeout = 0`)
	if err != nil {
		return nil, fmt.Errorf("lock the store for its upgrade, which needs every older replica and pg_dump to have stopped: %w", err)
	}
	for range watchTime / watchEvery {
		if !sleep.For(ctx, watchEvery) {
			return nil, ctx.Err()
		}
		sessions, err := findSessions(ctx, tx, waitsForLeases)
		if err != nil || len(sessions) > 0 {
			return sessions, err
		}
	}
	return nil, nil
}

func findSessions(ctx context.Context, tx *sql.Tx, where string, args ...any) ([]string, error) {
	// A transaction would otherwise keep its first view of the sessions.
	if _, err := tx.ExecContext(ctx, `SELECT pg_stat_clear_snapshot()`); err != nil {
		return nil, err
	}
	return sqldb.Collect(ctx, tx, sqldb.ScanValue[string], selectSessions+where+` ORDER BY pid LIMIT 20`, args...)
}

// noteFormat reads the store's format, and remembers if a later cnfgw has upgraded it.
func (e *Engine) noteFormat(row pgx.Row) error {
	var version int64
	if err := row.Scan(&version); err != nil {
		return err
	}
	if version > int64(len(migrations)) {
		e.newerFormat.Store(version)
	}
	return e.checkFormat()
}

// checkFormat fails once the store has been upgraded under this gateway, which
// might misread it from then on.
func (e *Engine) checkFormat() error {
	version := e.newerFormat.Load()
	if version == 0 {
		return nil
	}
	return fmt.Errorf("the store was upgraded while this gateway ran: %w", sqldb.NewerFormat(int(version), len(migrations)))
}
