package storetest

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

func TestFilledStoreIsValidAndReused(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir := t.TempDir()
	path, err := Filled(t.Context(), dir, 100)
	must(err)
	first, err := os.Stat(path)
	must(err)
	_, err = Filled(t.Context(), dir, 100)
	must(err)
	second, err := os.Stat(filepath.Join(dir, "changes-100.db"))
	must(err)
	if !os.SameFile(first, second) {
		t.Error("the store was made again")
	}

	db, err := store.Open(t.Context(), path)
	must(err)
	defer db.Close()
	log, err := db.Log(t.Context(), Cluster)
	must(err)
	got, err := log.Scan(t.Context(), queue.Span{Through: 100, Limit: 10, Filter: queue.Filter{UUIDs: []string{UUID(7)}}})
	must(err)
	if len(got.Entries) != 1 || got.Entries[0].Seq != 8 || got.Entries[0].Name != Name(7) {
		t.Errorf("phone 7 has the entries %v, want only the 8th", got.Entries)
	}
}
