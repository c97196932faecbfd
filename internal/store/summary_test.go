package store

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

var summaryTags = []string{"description", "name", " model ", "lines/line[1]/label", "lines/line[2]/label", "lines/line[2]/dirn"}

func pick[T any](rng *rand.Rand, values ...T) T {
	return values[rng.IntN(len(values))]
}

// variedEntries returns five blocks and a bit. The second block is all alike, and the
// third has more tags and types than a summary has room for.
func variedEntries(rng *rand.Rand) []*queue.Entry {
	var entries []*queue.Entry
	now := noon
	for seq := uint64(1); seq <= 5*blockSize+100; seq++ {
		previous := now
		if rng.IntN(5) == 0 {
			now = now.Add(time.Duration(rng.IntN(20_000)) * time.Millisecond)
		}
		e := &queue.Entry{Seq: seq, Observed: now, QueueID: "q", Type: "Phone", UUID: fmt.Sprint("u", rng.IntN(50)), Action: queue.ActionUpdate}
		entries = append(entries, e)
		block := (seq - 1) / blockSize
		if block == 1 {
			e.Tags = []queue.Tag{{Name: "description"}}
			continue
		}
		if rng.IntN(200) == 0 || seq == 4*blockSize {
			*e = queue.Entry{Seq: seq, Observed: now, QueueID: "q", Action: queue.ActionGap, Gap: &queue.Gap{Reason: queue.GapOverflow, Start: previous}}
			continue
		}
		e.Type = pick(rng, "Phone", "Phone", "Line", "User")
		if rng.IntN(40) == 0 {
			e.Action = pick(rng, queue.ActionAdd, queue.ActionRemove, queue.ActionUnknown)
		}
		e.DoGet = rng.IntN(30) == 0
		e.Derived = rng.IntN(4) == 0
		e.Role = pick(rng, object.Plain, object.Plain, object.Omitted, object.Exact, object.StandIn)
		for range pick(rng, 0, 1, 1, 1, 1, 1, 1, 2, 2, 2) {
			e.Tags = append(e.Tags, queue.Tag{Name: pick(rng, summaryTags...)})
		}
		if rng.IntN(80) == 0 {
			e.Tags = append(e.Tags, queue.Tag{Name: "rare"})
		}
		if block == 2 && rng.IntN(4) == 0 {
			e.Tags = append(e.Tags, queue.Tag{Name: fmt.Sprint(strings.Repeat("x", 800), seq)})
		}
		if block == 2 && rng.IntN(20) == 0 {
			e.Type = fmt.Sprint(strings.Repeat("T", 2000), seq)
		}
	}
	return entries
}

func randomQuery(rng *rand.Rand, entries []*queue.Entry) queue.Query {
	q := queue.Query{AllowGaps: true}
	f := &q.Filter
	f.Types = pick(rng, nil, nil, []string{"Phone"}, []string{"Line", "User"})
	f.UUIDs = pick(rng, nil, nil, nil, nil, nil, []string{"u1", "u2"})
	f.Actions = pick(rng, nil, nil, []queue.Action{queue.ActionUpdate}, []queue.Action{queue.ActionAdd, queue.ActionRemove})
	f.Tags = pick(rng, nil, []string{"rare"}, []string{"none"}, []string{"lines/line[2]"}, []string{"MODEL", "xx*"}, []string{"description"}, []string{"*"})
	f.Derived = rng.IntN(3) > 0
	f.Details = f.Derived && rng.IntN(2) == 0
	first := rng.IntN(len(entries))
	if rng.IntN(2) == 0 {
		q.Since = entries[first].Observed
	}
	if rng.IntN(2) == 0 {
		q.Until = entries[first+rng.IntN(len(entries)-first)].Observed
	}
	return q
}

// plainScan returns the entries that a query selects, by looking at each.
func plainScan(entries []*queue.Entry, q queue.Query) (selected []*queue.Entry) {
	match := q.Filter.Matcher()
	for _, e := range entries {
		start := e.Observed
		if e.Gap != nil {
			start = e.Gap.Start
		}
		if match(e) && !e.Observed.Before(q.Since) && (q.Until.IsZero() || start.Before(q.Until)) {
			selected = append(selected, e)
		}
	}
	return selected
}

func checkCount(t *testing.T, log *queue.Log, q queue.Query, interval time.Duration, want []*queue.Entry) {
	t.Helper()
	matchTags := queue.Filter{Tags: q.Filter.Tags}.Matcher()
	key := func(e *queue.Entry) string {
		if e.Gap != nil {
			return fmt.Sprint("gap ", e.Seq)
		}
		hasWanted := len(q.Filter.Tags) > 0 && e.Action == queue.ActionUpdate && len(e.Tags) > 0 &&
			matchTags(&queue.Entry{Action: queue.ActionUpdate, Tags: e.Tags})
		return fmt.Sprint(e.Observed.Truncate(interval).Unix(), e.Type, e.Action, hasWanted)
	}
	wantCounts := map[string]uint64{}
	for _, e := range want {
		wantCounts[key(e)]++
	}
	counts := map[string]uint64{}
	bucketEnd := func(at time.Time) time.Time { return at.Truncate(interval).Add(interval) }
	got(log.Count(t.Context(), q, bucketEnd, func(e *queue.Entry, n uint64) error {
		counts[key(e)] += n
		return nil
	}))(t)
	if !maps.Equal(counts, wantCounts) {
		t.Fatalf("the counts of %+v by %v differ from a plain scan's", q, interval)
	}
}

func checkRead(t *testing.T, log *queue.Log, q queue.Query, pageSize int, want []*queue.Entry) {
	t.Helper()
	var seqs, wantSeqs []uint64
	for _, e := range want {
		wantSeqs = append(wantSeqs, e.Seq)
	}
	if q.Backward {
		slices.Reverse(wantSeqs)
	} else {
		q.Cursor = queue.Oldest // Without a cursor, a start that retention has passed is an error.
	}
	reader := got(log.NewReader(t.Context(), q))(t)
	for more := true; more; {
		more = got(reader.Read(t.Context(), pageSize, func(e *queue.Entry) bool {
			seqs = append(seqs, e.Seq)
			return true
		}))(t)
	}
	if !slices.Equal(seqs, wantSeqs) {
		t.Fatalf("%+v in pages of %d gave %d entries, which differ from a plain scan's %d", q, pageSize, len(seqs), len(wantSeqs))
	}
}

func appendEntries(t *testing.T, s queue.Store, entries []*queue.Entry) {
	t.Helper()
	last := entries[len(entries)-1]
	run := queue.Run{QueueID: "q", FirstID: 1, NextID: last.Seq + 1, LastSeq: last.Seq}
	got(s.Append(t.Context(), queue.Commit{Epoch: 7, Entries: entries, Time: last.Observed, Run: run}))(t)
}

func summarizedBlocks(t *testing.T, db *DB) []string {
	t.Helper()
	query := fmt.Sprintf(`SELECT CAST(last_seq / %d AS TEXT) FROM summaries ORDER BY last_seq`, blockSize)
	return got(readAll(t.Context(), db, scanText, query))(t)
}

func TestCountsAndFiltersEqualAPlainScan(t *testing.T) {
	withBlockSize(t, 400, compareWithPlainScans)
}

func compareWithPlainScans(t *testing.T, location string) {
	rng := rand.New(rand.NewPCG(14, 5))
	db, s := openToWrite(t, location, "default")
	entries := variedEntries(rng)
	appendEntries(t, s, entries)
	held := entries
	compare := func(state string, queries int, blocks ...string) {
		t.Log("summaries:", state)
		same(t, "blocks with a summary", summarizedBlocks(t, db), blocks)
		// A log that has just been opened has no entries in memory.
		log := got(queue.Open(t.Context(), s, queue.Options{}))(t)
		for range queries {
			q := randomQuery(rng, entries)
			want := plainScan(held, q)
			checkCount(t, log, q, pick(rng, time.Second, 7*time.Minute, 24*time.Hour), want)
			pageSize := len(want)/pick(rng, 1, 2, 6) + 1
			checkRead(t, log, q, pageSize, want)
			q.Backward = true
			checkRead(t, log, q, pageSize, want)
		}
	}
	summarize := func(blocks int) {
		for range blocks {
			same(t, "a summary was missing", got(s.(*logStore).Summarize(t.Context()))(t), true)
		}
	}

	compare("absent", 3)
	summarize(3)
	execSQL(t, db, fmt.Sprint(`DELETE FROM summaries WHERE last_seq = `, 4*blockSize))
	compare("partly built", 6, "3", "5")
	summarize(3)
	compare("whole", 25, "1", "2", "3", "4", "5")
	largest := got(readAll(t.Context(), db, scanText, `SELECT CAST(MAX(LENGTH(kinds)) / 1024 AS TEXT) FROM summaries`))(t)
	if !slices.Contains([]string{"60", "61", "62", "63"}, largest[0]) {
		t.Errorf("the fullest summary has %s KiB of kinds, want it to stop just short of 64", largest[0])
	}

	trimmed := blockSize + 100
	got(s.Trim(t.Context(), trimmed))(t)
	held = entries[trimmed:]
	compare("trimmed", 8, "2", "3", "4", "5")
	same(t, "a summary was missing", got(s.(*logStore).Summarize(t.Context()))(t), false)

	execSQL(t, db, fmt.Sprint(`UPDATE summaries SET kinds = timeline WHERE last_seq = `, 3*blockSize))
	execSQL(t, db, fmt.Sprint(`UPDATE summaries SET timeline = kinds WHERE last_seq = `, 5*blockSize))
	compare("damaged", 6, "2", "3", "4", "5")
}

func TestTheWriterSummarizesSoThatEntriesNeedNotBeRead(t *testing.T) {
	onBothEngines(t, func(t *testing.T, location string) {
		db, s := openToWrite(t, location, "default")
		c := changes(0, 2*int(blockSize))
		rare := c.Entries[5000]
		rare.Tags = []queue.Tag{{Name: "rare"}}
		got(s.Append(t.Context(), c))(t)
		log := got(queue.Open(t.Context(), s, queue.Options{}))(t)

		ctx, stop := context.WithCancel(t.Context())
		stopped := make(chan struct{})
		go func() {
			defer close(stopped)
			log.Retain(ctx, queue.Retention{}, slog.New(slog.DiscardHandler))
		}()
		waitUntil(t, "both blocks have a summary", func() bool { return len(summarizedBlocks(t, db)) == 2 })
		stop()
		<-stopped

		// Reading any other entry would now fail.
		execSQL(t, db, fmt.Sprint(`UPDATE entries SET change_id = 0 WHERE seq <> `, rare.Seq))
		checkCount(t, log, queue.Query{}, time.Hour, c.Entries)
		for _, backward := range []bool{false, true} {
			checkRead(t, log, queue.Query{Backward: backward, Filter: queue.Filter{Tags: []string{"rare"}}}, 10, []*queue.Entry{rare})
			checkRead(t, log, queue.Query{Backward: backward, Filter: queue.Filter{Actions: []queue.Action{queue.ActionAdd}}}, 10, nil)
		}

		execSQL(t, db, fmt.Sprint(`DELETE FROM entries WHERE seq = `, rare.Seq))
		_, err := s.Scan(t.Context(), queue.Span{Through: 2 * blockSize, Limit: 10, Filter: queue.Filter{Tags: []string{"rare"}}})
		wantError(t, err, "entry 5001 is missing")
	})
}

func TestABackupAndAMoveCarrySummaries(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "log.db")
	db, s := openToWrite(t, path, "default")
	c := changes(0, int(blockSize))
	rare := c.Entries[1000]
	rare.Tags = []queue.Tag{{Name: "rare"}}
	got(s.Append(t.Context(), c))(t)
	got(s.(*logStore).Summarize(t.Context()))(t)
	check(t, db.Close())

	checkCopy := func(t *testing.T, location string) {
		db, s := openLog(t, location, "default")
		log := got(queue.Open(t.Context(), s, queue.Options{}))(t)
		// Reading any entry would now fail, so the counts can come only from the summary.
		execSQL(t, db, `UPDATE entries SET change_id = 0`)
		checkCount(t, log, queue.Query{}, time.Hour, c.Entries)
		checkCount(t, log, queue.Query{Filter: queue.Filter{Tags: []string{"rare"}}}, time.Hour, []*queue.Entry{rare})
	}
	t.Run("backup", func(t *testing.T) {
		backup := filepath.Join(t.TempDir(), "backup.db")
		check(t, Backup(t.Context(), path, backup))
		checkCopy(t, backup)
	})
	t.Run("move", func(t *testing.T) {
		url := NewDatabase(t)
		check(t, move(t, path, url))
		checkCopy(t, url)
	})
}
