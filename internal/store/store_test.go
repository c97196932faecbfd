package store

import (
	"bytes"
	"database/sql"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/queue"
)

var noon = time.Date(2026, 3, 2, 12, 0, 0, 123456000, time.UTC)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openLog(t testing.TB, path, cluster string) (*DB, queue.Store) {
	t.Helper()
	db, err := Open(t.Context(), path)
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	s, err := db.Log(t.Context(), cluster)
	check(t, err)
	return db, s
}

// commit numbers entries to follow after.
func commit(after uint64, entries ...*queue.Entry) queue.Commit {
	for i, e := range entries {
		e.Seq, e.Observed, e.QueueID = after+uint64(i)+1, noon, "q"
	}
	last := after + uint64(len(entries))
	return queue.Commit{After: after, Epoch: 7, Entries: entries, Time: noon, Run: queue.Run{QueueID: "q", FirstID: 1, NextID: last + 1, LastSeq: last}}
}

func scanAll(t testing.TB, s queue.Store) queue.Scanned {
	t.Helper()
	got, err := s.Scan(t.Context(), queue.Span{Through: math.MaxInt64, Limit: 100})
	check(t, err)
	return got
}

func TestFilesAreForTheOwnerOnly(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	dir := t.TempDir()
	openLog(t, filepath.Join(dir, "odd ?name#%20.db"), "default")
	files, err := os.ReadDir(dir)
	check(t, err)
	if len(files) < 3 || files[0].Name() != "odd ?name#%20.db" {
		t.Fatalf("files = %v, want the store and its write-ahead log", files)
	}
	for _, f := range files {
		info, err := f.Info()
		check(t, err)
		if info.Mode() != 0o600 {
			t.Errorf("%s has mode %v", f.Name(), info.Mode())
		}
	}
}

func TestOpenRefusesWhatIsNotItsStoreAndLeavesItAlone(t *testing.T) {
	run := func(path, script string) {
		db, err := sql.Open("sqlite", path)
		check(t, err)
		_, err = db.ExecContext(t.Context(), script)
		check(t, err)
		check(t, db.Close())
	}
	for want, prepare := range map[string]func(path string){
		"another program's": func(path string) { run(path, `CREATE TABLE notes (text)`) },
		"not a database":    func(path string) { check(t, os.WriteFile(path, bytes.Repeat([]byte("text\n"), 100), 0o600)) },
		"format 99 is newer": func(path string) {
			db, _ := openLog(t, path, "default")
			check(t, db.Close())
			run(path, `PRAGMA user_version = 99`)
		},
	} {
		path := filepath.Join(t.TempDir(), "log.db")
		prepare(path)
		before, err := os.ReadFile(path)
		check(t, err)
		if _, err := Open(t.Context(), path); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("Open = %v, want %q and the path", err, want)
		}
		if after, _ := os.ReadFile(path); !bytes.Equal(before, after) {
			t.Errorf("%s: the file changed", want)
		}
	}
	for want, path := range map[string]string{"is a folder": t.TempDir(), "does not exist": filepath.Join(t.TempDir(), "no", "log.db")} {
		if _, err := Open(t.Context(), path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Open = %v, want %q", err, want)
		}
	}
}
