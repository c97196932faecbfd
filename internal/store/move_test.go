package store

import (
	"context"
	"database/sql"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/store/sqlite"
	"github.com/cnfgw/cnfgw/queue"
)

func move(t *testing.T, path, url string) error {
	t.Helper()
	_, err := Move(t.Context(), path, url, func(Progress) {})
	return err
}

// dump returns each table's rows, in a form that is the same on both engines.
func dump(t *testing.T, db *DB, tables []string) map[string][][]any {
	t.Helper()
	all := map[string][][]any{}
	for _, table := range tables {
		all[table] = got(readAll(t.Context(), db, func(r *sql.Rows, row *[]any) error {
			types := got(r.ColumnTypes())(t)
			*row = make([]any, len(types))
			targets := make([]any, len(types))
			for i := range types {
				targets[i] = &(*row)[i]
			}
			err := r.Scan(targets...)
			for i, column := range types {
				(*row)[i] = sqlite.ColumnValue((*row)[i], column.DatabaseTypeName())
			}
			return err
		}, `SELECT * FROM `+table+` ORDER BY 1, 2`))(t)
	}
	return all
}

func TestAMoveKeepsEveryRowAndChangesNoFile(t *testing.T) {
	t.Parallel()
	url := NewDatabase(t)
	live := filepath.Join(t.TempDir(), "log.db")
	db, s := openLog(t, live, "default")
	c := changes(0, 50)
	r := phone("a", odd, object.Reference{Target: "pool", Label: odd})
	r.Outdated, r.Checked = true, big
	r.Body = fullBody(0, 0)
	r.Fetched = noon
	r.Priority = object.Lone
	r.WaitingSince = noon
	r.MaybeRenamed = true
	c.Entries[9].Cause = &object.Cause{QueueID: "q", ChangeID: big, Observed: noon}
	c.Baseline, c.Objects = true, &object.Update{
		Mark: big, Put: []*object.Record{r}, Trackings: []object.Tracking{{Type: "Phone"}}, Former: []object.FormerName{{Name: "Old", UUID: "a"}},
	}
	got(s.Append(t.Context(), c))(t)
	copies{t: t, log: s}.end(ended("a", 1), ended("bodiless", 1))
	got(s.Trim(t.Context(), 5))(t)
	execSQL(t, db, `INSERT INTO summaries VALUES (1, 50, x'01', x'02')`)
	execSQL(t, db, `INSERT INTO packs VALUES (1, 257, x'03')`)
	for name, value := range map[string]string{"empty": "", odd: unstorable} {
		check(t, db.Note(name).Update(t.Context(), func([]byte) ([]byte, error) { return []byte(value), nil }))
	}
	wantError(t, move(t, live, url), "in use by another cnfgw")

	path := copyOf(t, live) // as after a crash
	before := contents(t, path)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	_, err := Move(ctx, path, url, func(p Progress) {
		if p.Rows > 10 {
			interrupt()
		}
	})
	wantError(t, err, "canceled")
	var last Progress
	rows := got(Move(t.Context(), path, url, func(p Progress) { last = p }))(t)
	same(t, "progress", last, Progress{Step: "verifying", Rows: rows, Total: rows})
	same(t, "the files are as they were", maps.Equal(before, contents(t, path)), true)
	wantError(t, move(t, path, url), "already been moved")

	tables := got(readAll(t.Context(), db, scanText, `SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'stamp' AND name NOT LIKE 'sqlite%'`))(t)
	want := dump(t, db, tables)
	for _, table := range tables {
		same(t, "the test fills "+table, len(want[table]) > 0, true)
	}
	moved, log := openToWrite(t, url, "default")
	same(t, "rows", dump(t, moved, tables), want)
	same(t, "the head after a poll", grow(t, log, 1).Head, 51)

	const indexes = `SELECT indexdef FROM pg_indexes WHERE schemaname = 'public' ORDER BY 1`
	fresh, _ := openLog(t, NewDatabase(t), "default")
	same(t, "indexes", got(readAll(t.Context(), moved, scanText, indexes))(t), got(readAll(t.Context(), fresh, scanText, indexes))(t))
	same(t, "statistics", len(got(readAll(t.Context(), moved, scanText, `SELECT attname FROM pg_stats WHERE tablename = 'entries'`))(t)) > 0, true)
}

func TestAMoveRefusesAMissingSourceAndAUsedTarget(t *testing.T) {
	t.Parallel()
	url, dir := NewDatabase(t), t.TempDir()
	wantError(t, move(t, filepath.Join(dir, "absent.db"), url), "no store there")
	same(t, "files made", len(got(os.ReadDir(dir))(t)), 0)

	path := closedStore(t, 3)
	_, s := openToWrite(t, url, "default")
	wantError(t, move(t, path, url), "holds no changes yet")
	state := got(s.Append(t.Context(), commit(0, &queue.Entry{})))(t)
	wantError(t, move(t, path, url), "another store's changes")
	same(t, "the target", got(s.Load(t.Context()))(t), state)
}

func TestAStoreOfFormat2MovesToPostgreSQL(t *testing.T) {
	t.Parallel()
	url := NewDatabase(t)
	path := closedStore(t, 3)
	runSQL(t, path, backToFormat4(t)+undoFormat4+`DROP INDEX entries_by_uuid; CREATE INDEX entries_by_uuid ON entries (log, uuid, seq); PRAGMA user_version = 2`)
	check(t, move(t, path, url))
	db, s := openLog(t, url, "default")
	same(t, "the upgrade that the move left to do", db.Upgrade(), nil)
	same(t, "entries", len(scanAll(t, s).Entries), 3)
}
