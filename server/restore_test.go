package server_test

import (
	"path/filepath"
	"testing"
	"testing/synctest"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store"
)

// A client that is behind gets objects that are newer than its place. A backup may
// hold the place but not those objects, and healing compares CUCM with the backup.
func TestATableAheadOfARestoredStoreIsSentAnew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		live, backup := filepath.Join(t.TempDir(), "live.db"), filepath.Join(t.TempDir(), "backup.db")
		cucm := mirrortest.NewCUCM(t, simulator.Options{Phones: 2})
		line := cucm.All("Line")[0].UUID
		describe := func(text string) {
			cucm.Do("updateLine", "<uuid>%s</uuid><description>%s</description>", line, text)
		}
		o := openOffice(t, cucm, live)
		read := func(cursor, want string) *table {
			t.Helper()
			page, err := o.changes.ListChanges(t.Context(), &cnfv1.ListChangesRequest{Cursor: cursor, Types: []string{"Line"}, View: cnfv1.View_VIEW_OBJECTS, PageSize: 1})
			if check(t, err); len(page.Changes) != 1 || descriptionOf(page.Changes[0].Object) != want {
				t.Fatalf("got %v, want a line described as %q", page.Changes, want)
			}
			return &table{rows: map[string]*cnfv1.Object{line: page.Changes[0].Object}, cursor: page.NextCursor}
		}
		settle()
		start := o.log.Latest().String()
		describe("kept")
		settle()
		level := read(start, "kept")
		check(t, store.Backup(t.Context(), live, backup))
		describe("undone")
		settle()
		ahead := read(start, "undone")

		// A watch hands on what its cursor knew, before it has sent any object itself.
		stream, err := o.changes.WatchChanges(t.Context(), &cnfv1.WatchChangesRequest{Cursor: ahead.cursor, Types: []string{"Line"}, SendInitial: true})
		check(t, err)
		if opening := recv(t, stream); opening.NextCursor != ahead.cursor || opening.GetInitialStart() {
			t.Errorf("a watch from %s opened with %v", ahead.cursor, opening)
		}

		o.close()
		describe("kept")
		cucm.Restart()
		o = openOffice(t, cucm, backup)
		settle()
		for tb, snapshots := range map[*table]int{level: 0, ahead: 1} {
			stream, err := o.changes.WatchChanges(t.Context(), &cnfv1.WatchChangesRequest{Cursor: tb.cursor, Types: []string{"Line"}, SendInitial: true})
			check(t, err)
			if tb.follow(t, stream); tb.snapshots != snapshots || descriptionOf(tb.rows[line]) != "kept" {
				t.Errorf("%d snapshots, want %d, and the line is described as %q", tb.snapshots, snapshots, descriptionOf(tb.rows[line]))
			}
		}
	})
}
