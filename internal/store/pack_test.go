package store

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// withBlockSize is onBothEngines with small blocks. It cannot run in parallel, since their
// size is global.
func withBlockSize(t *testing.T, size uint64, test func(t *testing.T, location string)) {
	realSize := blockSize
	blockSize = size
	defer func() { blockSize = realSize }()
	t.Run("sqlite", func(t *testing.T) { test(t, filepath.Join(t.TempDir(), "log.db")) })
	t.Run("postgres", func(t *testing.T) { test(t, NewDatabase(t)) })
}

func summarizeAll(t *testing.T, s queue.Store) {
	t.Helper()
	for found := true; found; {
		found = got(s.(*logStore).Summarize(t.Context()))(t)
	}
}

// packNumbers returns which packs there are. The log's first is number 0.
func packNumbers(t *testing.T, db *DB) []string {
	t.Helper()
	query := fmt.Sprintf(`SELECT CAST(first_seq / %d AS TEXT) FROM packs ORDER BY first_seq`, packSize)
	return got(readAll(t.Context(), db, scanText, query))(t)
}

// scanWhole follows a span to its end.
func scanWhole(t *testing.T, s queue.Store, span queue.Span) (entries []*queue.Entry) {
	t.Helper()
	for {
		step := got(s.Scan(t.Context(), span))(t)
		if len(step.Entries) > span.Limit {
			t.Fatalf("%+v gave %d entries", span, len(step.Entries))
		}
		entries = append(entries, step.Entries...)
		if !step.More {
			same(t, "the last reach", step.Reach, span.Through)
			return entries
		}
		span.After = step.Reach
	}
}

func TestPacksGiveWhatTheRowsHold(t *testing.T) {
	withBlockSize(t, 2*packSize, func(t *testing.T, location string) {
		rng := rand.New(rand.NewPCG(18, 6))
		db, s := openToWrite(t, location, "default")
		entries := variedEntries(rng)
		*entries[7] = queue.Entry{
			Seq: 8, Observed: entries[7].Observed, QueueID: "other", ChangeID: math.MaxUint64 - 1, Type: "Phone'); --", UUID: "u",
			Action: queue.ActionUpdate, DoGet: true, ServiceType: "s", Name: "SEP1", Derived: true, Role: object.Exact,
			Tags:     []queue.Tag{{Name: "a", Value: " \x00\r\n<é\xff", Old: new("")}, {}},
			Cause:    &object.Cause{QueueID: "q", ChangeID: 3, Observed: noon},
			Original: &queue.Original{Type: " phone", UUID: "{U}", Action: "x", DoGet: true},
		}
		entries[3*packSize].Tags = []queue.Tag{{Name: "large", Value: strings.Repeat("x", maxPackBytes)}}
		appendEntries(t, s, entries)
		summarizeAll(t, s)

		trimmed := 0
		compare := func(packs ...string) {
			t.Helper()
			same(t, "the packs", packNumbers(t, db), packs)
			for range 12 {
				after := pick(rng, trimmed, trimmed+rng.IntN(len(entries)-trimmed))
				through := pick(rng, len(entries), after+1+rng.IntN(len(entries)-after))
				span := queue.Span{After: uint64(after), Through: uint64(through), Limit: pick(rng, packSize, 700, 5000)}
				if !reflect.DeepEqual(scanWhole(t, s, span), entries[after:through]) {
					t.Fatalf("%+v differs from what was appended", span)
				}
			}
		}
		compare("0", "1", "2", "4", "5", "6", "7", "8", "9")

		execSQL(t, db, fmt.Sprintf(`
			UPDATE packs SET entries = (SELECT entries FROM packs WHERE first_seq = 1) WHERE first_seq = %d;
			UPDATE packs SET entries = SUBSTR(entries, 1, 100) WHERE first_seq = %d`, packSize+1, 6*packSize+1))
		compare("0", "1", "2", "4", "5", "6", "7", "8", "9")

		trimmed = 2*packSize + 1
		got(s.Trim(t.Context(), uint64(trimmed)))(t)
		compare("4", "5", "6", "7", "8", "9")

		// Reading any row would now fail.
		execSQL(t, db, `UPDATE entries SET change_id = change_id + 1`)
		span := queue.Span{After: 7*packSize + 3, Through: 10*packSize - 3, Limit: 1000}
		step := got(s.Scan(t.Context(), span))(t)
		want := queue.Scanned{Entries: entries[span.After:span.Through], Reach: span.Through, Trimmed: uint64(trimmed)}
		same(t, "the packs alone give the span", reflect.DeepEqual(step, want), true)
	})
}

func TestOnlyTheNewestBlocksHavePacks(t *testing.T) {
	withBlockSize(t, packSize, func(t *testing.T, location string) {
		db, s := openToWrite(t, location, "default")
		for _, c := range []struct {
			addedBlocks int
			oldestPack  string
		}{{packedBlocks + 1, "1"}, {2, "3"}} {
			grow(t, s, c.addedBlocks*packSize)
			summarizeAll(t, s)
			packs := packNumbers(t, db)
			same(t, "the number of packs", len(packs), packedBlocks)
			same(t, "the oldest pack", packs[0], c.oldestPack)
		}
	})
}

func TestPacksAreSavedOnlyForEntriesThatAreStillThere(t *testing.T) {
	withBlockSize(t, 2*packSize, func(t *testing.T, location string) {
		db, s := openToWrite(t, location, "default")
		l := s.(*logStore)
		grow(t, s, 2*packSize)
		d := got(l.nextDigest(t.Context(), writerOf(db)))(t)

		// A failover has given the entries' numbers to others, which may have the same times.
		execSQL(t, db, `UPDATE epochs SET id = id + 1`)
		check(t, l.saveDigest(t.Context(), d))
		same(t, "the packs of another epoch", packNumbers(t, db), nil)

		d = got(l.nextDigest(t.Context(), writerOf(db)))(t)
		got(s.Trim(t.Context(), 1))(t)
		check(t, l.saveDigest(t.Context(), d))
		same(t, "the packs after a trim", packNumbers(t, db), []string{"1"})
	})
}

func TestAScanOfPacksKeepsToTheBoundsOfAScanOfRows(t *testing.T) {
	withBlockSize(t, 8*packSize, func(t *testing.T, location string) {
		_, s := openToWrite(t, location, "default")
		c := changes(0, 8*packSize)
		for _, e := range c.Entries {
			e.Tags = slices.Repeat([]queue.Tag{{Name: "a"}}, 50)
		}
		got(s.Append(t.Context(), c))(t)
		scan := func(after uint64) queue.Scanned {
			return got(s.Scan(t.Context(), queue.Span{After: after, Through: math.MaxUint64, Limit: math.MaxInt}))(t)
		}
		fromRows := []queue.Scanned{scan(1), scan(7 * packSize)}
		same(t, "the first scan is cut short", fromRows[0].More, true)
		summarizeAll(t, s)
		same(t, "packs give the same", reflect.DeepEqual([]queue.Scanned{scan(1), scan(7 * packSize)}, fromRows), true)
	})
}

func TestAStoreOfFormat5PacksItsNextBlocks(t *testing.T) {
	withBlockSize(t, packSize, func(t *testing.T, location string) {
		db, s := openToWrite(t, location, "default")
		grow(t, s, packSize)
		summarizeAll(t, s)
		setFormat := `PRAGMA user_version = 5`
		if db.Shared() {
			setFormat = `UPDATE cnfgw_format SET version = 5; UPDATE leases SET expires = now()`
		}
		execSQL(t, db, `DROP TABLE packs;`+setFormat)
		check(t, db.Close())

		db, s = openToWrite(t, location, "default")
		grow(t, s, packSize)
		summarizeAll(t, s)
		same(t, "the packs", packNumbers(t, db), []string{"1"})
		same(t, "the entries", len(scanWhole(t, s, queue.Span{Through: 2 * packSize, Limit: packSize})), 2*packSize)
	})
}
