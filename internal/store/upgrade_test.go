package store

import (
	"bufio"
	"bytes"
	"database/sql"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/store/sqlite"
	"github.com/cnfgw/cnfgw/queue"
)

// undoFormat4 gives a store of format 4, on either engine, the tables of format 3.
const undoFormat4 = `
	DROP INDEX records_due; DROP INDEX records_renaming;
	ALTER TABLE trackings DROP COLUMN parked_at; ALTER TABLE trackings DROP COLUMN resumed;
	ALTER TABLE records DROP COLUMN waiting_since; ALTER TABLE records DROP COLUMN renaming;
	CREATE INDEX records_stale ON records (log, priority, marked) WHERE priority > 0;`

// downgrade turns an open store into one of format 3.
func downgrade(t *testing.T, db *DB) {
	t.Helper()
	setFormat := `PRAGMA user_version = 3`
	if db.Shared() {
		setFormat = `UPDATE cnfgw_format SET version = 3`
	}
	execSQL(t, db, backToFormat4(t)+undoFormat4+setFormat)
}

// makeFormat3 makes a store with three entries, and a record for each priority of
// format 3, whose uuid is that priority.
func makeFormat3(t *testing.T, location string) {
	t.Helper()
	db, s := openToWrite(t, location, "default")
	grow(t, s, 3)
	downgrade(t, db)
	for priority := range 6 {
		execSQL(t, db, fmt.Sprintf(`INSERT INTO records VALUES (1, 'Phone', '%d', '', '', 1, 1, FALSE, %[1]d, %[1]d, 0, 0, '{}')`, priority))
	}
	check(t, db.Close())
}

// stallAtCommit passes a log on, and stops its process just before an upgrade commits.
type stallAtCommit struct{}

func (stallAtCommit) Write(line []byte) (int, error) {
	n, err := os.Stdout.Write(line)
	if bytes.Contains(line, []byte("committing")) {
		_, _ = io.Copy(io.Discard, os.Stdin) // the parent never closes it
	}
	return n, err
}

func TestAnUpgradeSurvivesAKillAndKeepsTheBacklog(t *testing.T) {
	const variable = "CNFGW_TEST_STORE_TO_UPGRADE"
	if location := os.Getenv(variable); location != "" {
		got(OpenLogged(t.Context(), location, slog.New(slog.NewTextHandler(stallAtCommit{}, nil))))(t)
		return
	}
	name := t.Name()
	onBothEngines(t, func(t *testing.T, location string) {
		makeFormat3(t, location)
		child := exec.CommandContext(t.Context(), got(os.Executable())(t), "-test.run=^"+name+"$")
		child.Env = append(os.Environ(), variable+"="+location)
		defer got(child.StdinPipe())(t).Close()
		lines := bufio.NewScanner(got(child.StdoutPipe())(t))
		check(t, child.Start())
		var logged string
		for !strings.Contains(logged, "committing") && lines.Scan() {
			logged += lines.Text() + "\n"
		}
		check(t, child.Process.Kill())
		_ = child.Wait() // it reports the kill
		for _, want := range []string{fmt.Sprint("from=3 to=", currentFormat), "format=4", "committing"} {
			same(t, want+" is in "+logged, strings.Contains(logged, want), true)
		}

		db, s := openLog(t, location, "default")
		same(t, "the upgrade was left to do", db.Upgrade() != nil, true)
		same(t, "entries", len(scanAll(t, s).Entries), 3)
		objects := got(db.Objects(t.Context(), "default"))(t)
		due := map[object.Priority]string{}
		for _, q := range got(objects.Queues(t.Context()))(t) {
			for _, r := range got(objects.Due(t.Context(), q, noon, 10))(t) {
				due[q.Priority] += r.UUID
			}
		}
		same(t, "due", due, map[object.Priority]string{object.BulkChange: "12", object.Referrer: "3", object.Bulk: "4", object.Recheck: "5"})
		same(t, "renames", got(objects.MaybeRenamed(t.Context(), []string{"0", "1", "2", "3"}))(t), map[string]bool{"1": true, "2": true})
	})
}

func TestAnUpgradeIsRefusedUnderAnOlderReplica(t *testing.T) {
	t.Parallel()
	location := NewDatabase(t)
	makeFormat3(t, location)
	older := adminConn(t, location)
	pid := fmt.Sprintf("pid %d ", older.PgConn().PID())

	// A paused replica shows only by its name.
	adminExec(t, older, `SET application_name = 'cnfgw'`, `LISTEN cnfgw`)
	_, err := Open(t.Context(), location)
	wantError(t, err, pid)

	// A running one shows by its reads of the leases, under any name.
	adminExec(t, older, `SET application_name = 'renamed'`)
	var stop atomic.Bool
	stopped := make(chan error)
	go func() {
		var err error
		for err == nil && !stop.Load() {
			_, err = older.Exec(t.Context(), `SELECT pg_sleep(0.01) FROM leases`)
		}
		stopped <- err
	}()
	_, err = Open(t.Context(), location)
	stop.Store(true)
	check(t, <-stopped)
	wantError(t, err, pid)

	// The replica of a store in another schema is no obstacle, and nor is a
	// statement timeout. Of two that start together, one upgrades.
	adminExec(t, older, `SET application_name = 'cnfgw'`, `CREATE SCHEMA other`, `CREATE TABLE other.cnfgw_format (version INTEGER)`,
		`DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET statement_timeout = 2000', current_database()); END $$`)
	var upgrades atomic.Int64
	together(t, 2, func(int) error {
		db, err := Open(t.Context(), location)
		if err != nil {
			return err
		}
		if db.Upgrade() != nil {
			upgrades.Add(1)
		}
		return db.Close()
	})
	same(t, "upgrades", upgrades.Load(), 1)
}

func TestAReplicaStopsWhenTheFormatMovesOn(t *testing.T) {
	t.Parallel()
	db, s := openToWrite(t, NewDatabase(t), "default")
	lease := got(db.Lease(t.Context(), "default"))(t)
	execSQL(t, db, `UPDATE cnfgw_format SET version = 99`)
	_, err := s.Append(t.Context(), commit(0, &queue.Entry{}))
	wantError(t, err, "taken over")
	_, err = lease.Read(t.Context())
	wantError(t, err, "format 99 is newer")
	_, err = s.Load(t.Context())
	wantError(t, err, "format 99 is newer")
}

func TestABackupOfAnOlderStoreInUseUpgradesNothing(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "log.db")
	db, s := openLog(t, path, "default")
	grow(t, s, 3)
	downgrade(t, db)
	check(t, Backup(t.Context(), path, path+".copy"))
	same(t, "the store's format", got(readAll(t.Context(), db, scanText, `PRAGMA user_version`))(t), []string{"3"})
	backup := got(sqlite.OpenSource(t.Context(), path+".copy", checkLogs))(t)
	defer backup.Close()
	same(t, "the copy's format", backup.Format, 3)
}

func TestTheFieldsOfFormat4ComeBack(t *testing.T) {
	onBothEngines(t, func(t *testing.T, location string) {
		db, s := openToWrite(t, location, "default")
		cause := &object.Cause{QueueID: odd, ChangeID: big, Observed: noon}
		r := phone("a", "Desk")
		r.Priority = object.Lone
		r.WaitingSince = noon
		r.Detail = object.Detail{MaybeRenamed: true, Cause: cause, Edited: big, Unreported: map[string]string{"a": odd}, AddShown: true, FieldsWanted: true}
		c := commit(0, &queue.Entry{Role: object.Plain + 1, Cause: cause})
		c.Objects = &object.Update{Put: []*object.Record{r}}
		got(s.Append(t.Context(), c))(t)
		check(t, db.Close())

		db, s = openLog(t, location, "default")
		same(t, "entries", scanAll(t, s).Entries, c.Entries)
		objects := copies{got(db.Objects(t.Context(), "default"))(t), t, s}
		same(t, "records", objects.records(true, r.Key), []object.Record{*r})
	})
}

func TestSQLiteSeeksInTheQueues(t *testing.T) {
	t.Parallel()
	db, s := openLog(t, Memory, "default")
	objects := objectStore{s.(*logStore)}
	scanStep := func(rows *sql.Rows, step *string) error { return rows.Scan(new(int), new(int), new(int), step) }
	// A plan of one step has no sort, and its bounds say that no row is read in vain.
	wantSeek := func(bounds, query string, args ...any) {
		plan := got(readAll(t.Context(), db, scanStep, `EXPLAIN QUERY PLAN `+query, args...))(t)
		if len(plan) != 1 || !strings.HasSuffix(plan[0], bounds) {
			t.Errorf("the plan is %q, want one search of %s", plan, bounds)
		}
	}
	wantSeek("records_due (log=? AND priority=? AND type=? AND retry_at>? AND retry_at<?)", objects.selectDue(), 1, 4, "Phone", 0, 0, 20)
	wantSeek("records_due (log=? AND priority=? AND type>?)", objects.selectNextQueue(`priority = $2 AND type > $3`), 1, 4, "Phone")
	wantSeek("records_due (log=? AND priority>?)", objects.selectNextQueue(`priority > $2`), 1, 4)
}
