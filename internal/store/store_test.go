package store

import (
	"bytes"
	"database/sql"
	"errors"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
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

func TestEntriesComeBackExactlyAfterAReopen(t *testing.T) {
	path := filepath.Join(t.TempDir(), "odd ?name#%20.db")
	db, s := openLog(t, path, "it's; --")
	c := commit(0,
		&queue.Entry{},
		&queue.Entry{Action: queue.ActionGap, Gap: &queue.Gap{Reason: queue.GapOverflow, Start: noon.Add(-time.Hour)}},
		&queue.Entry{
			ChangeID: math.MaxUint64 - 1, Type: "Phone'); --", UUID: "u", Action: queue.ActionUpdate, DoGet: true, ServiceType: "s",
			Tags:     []queue.Tag{{Name: "a", Value: " \x00\r\n<é\xff"}, {Name: "a"}, {}},
			Original: &queue.Original{Type: " phone", UUID: "{U}", Action: "x", DoGet: true},
		})
	c.Run.NextID, c.Baseline = math.MaxUint64, true
	before, err := s.Append(t.Context(), c)
	check(t, err)
	check(t, db.Close())
	_, err = os.Stat(path)
	check(t, err)

	_, s = openLog(t, path, "it's; --")
	after, err := s.Load(t.Context())
	check(t, err)
	if !reflect.DeepEqual(before, after) || after.Run != c.Run || !after.Baseline || !after.SyncedTime.Equal(noon) {
		t.Errorf("state = %+v, was %+v", after, before)
	}
	if got := scanAll(t, s).Entries; !reflect.DeepEqual(got, c.Entries) {
		t.Errorf("entries = %+v, want %+v", got, c.Entries)
	}
}

func TestAFailedCommitLeavesNothing(t *testing.T) {
	_, s := openLog(t, filepath.Join(t.TempDir(), "log.db"), "default")
	before, err := s.Append(t.Context(), commit(0, &queue.Entry{}))
	check(t, err)

	clash := commit(1, &queue.Entry{}, &queue.Entry{})
	clash.Entries[1].Seq = 1
	for name, c := range map[string]queue.Commit{"failing last insert": clash, "stale writer": commit(0)} {
		if _, err := s.Append(t.Context(), c); err == nil {
			t.Errorf("%s: no error", name)
		}
		after, err := s.Load(t.Context())
		check(t, err)
		if !reflect.DeepEqual(before, after) || len(scanAll(t, s).Entries) != 1 {
			t.Errorf("%s: state = %+v, was %+v", name, after, before)
		}
	}
}

func TestClustersShareNothing(t *testing.T) {
	db, east := openLog(t, Memory, "east")
	west, err := db.Log(t.Context(), "west")
	check(t, err)
	eastState, err := east.Append(t.Context(), commit(0, &queue.Entry{Type: "User"}, &queue.Entry{Type: "Line"}, &queue.Entry{Type: "User"}))
	check(t, err)
	_, err = west.Append(t.Context(), commit(0, &queue.Entry{Type: "Phone"}))
	check(t, err)
	westState, err := west.Trim(t.Context(), 1)
	check(t, err)

	types, err := east.Types(t.Context())
	check(t, err)
	if !slices.Equal(types, []string{"Line", "User"}) || len(scanAll(t, east).Entries) != 3 || eastState.ID == westState.ID {
		t.Errorf("types = %v, ids = %d and %d", types, eastState.ID, westState.ID)
	}
}

func TestAScanOfLargeEntriesStopsEarly(t *testing.T) {
	_, s := openLog(t, Memory, "default")
	large := func() *queue.Entry {
		return &queue.Entry{Tags: []queue.Tag{{Value: strings.Repeat("x", maxScanBytes)}}}
	}
	_, err := s.Append(t.Context(), commit(0, large(), large()))
	check(t, err)
	if got := scanAll(t, s); len(got.Entries) != 1 || !got.More {
		t.Errorf("got %d entries, more = %v", len(got.Entries), got.More)
	}
}

func TestFilesAreForTheOwnerOnly(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	dir := t.TempDir()
	openLog(t, filepath.Join(dir, "log.db"), "default")
	files, err := os.ReadDir(dir)
	check(t, err)
	if len(files) < 3 {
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

func TestNotes(t *testing.T) {
	db, _ := openLog(t, Memory, "default")
	note := db.Note("n")
	for _, step := range []struct {
		set     []byte
		fail    error
		wantOld string
	}{{[]byte("a"), nil, ""}, {[]byte("b"), os.ErrInvalid, "a"}, {[]byte("c"), nil, "a"}, {nil, nil, "c"}} {
		err := note.Update(t.Context(), func(old []byte) ([]byte, error) {
			if string(old) != step.wantOld {
				t.Errorf("old = %q, want %q", old, step.wantOld)
			}
			return step.set, step.fail
		})
		if !errors.Is(err, step.fail) {
			t.Errorf("Update = %v", err)
		}
	}
	if value, err := note.Load(t.Context()); value != nil || err != nil {
		t.Errorf("Load = %q, %v", value, err)
	}
}
