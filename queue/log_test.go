package queue_test

import (
	"context"
	"errors"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/cnfgw/cnfgw/queue"
)

func TestGapIsAnErrorUnlessAllowed(t *testing.T) {
	inTailAndStore(t, func(_ *testing.T, f *fixture) {
		f.add(queue.NoGap, "a", 1, 2)
		f.add(queue.GapRestart, "b", 1, 1)

		resume := f.wantMissed(queue.Query{}, queue.ReasonGap, "a1", "a2")
		f.want(queue.Query{Cursor: resume}, "b1")
		f.want(queue.Query{AllowGaps: true}, "a1", "a2", "restart", "b1")
		f.wantMissed(queue.Query{Filter: queue.Filter{Types: []string{"User"}}}, queue.ReasonGap)
		f.wantMissed(queue.Query{Filter: queue.Filter{UUIDs: []string{"none"}}}, queue.ReasonGap)
	})
}

func TestGapAppearsInEveryWindowThatItOverlaps(t *testing.T) {
	inTailAndStore(t, func(_ *testing.T, f *fixture) {
		f.add(queue.NoGap, "a", 1, 1) // minute 1
		f.add(queue.NoGap, "a", 2, 1) // minute 2: the last good poll
		f.now = f.now.Add(7 * time.Minute)
		f.add(queue.GapOverflow, "a", 50, 50) // minute 10
		minute := func(n int) time.Time { return epoch.Add(time.Duration(n) * time.Minute) }
		window := func(since, until int, backward bool) queue.Query {
			return queue.Query{AllowGaps: true, Backward: backward, Since: minute(since), Until: minute(until)}
		}
		for _, backward := range []bool{false, true} {
			f.want(window(0, 2, backward), "a1")
			f.want(window(4, 5, backward), "overflow")
			f.want(window(2, 10, backward), "overflow")
			f.want(window(11, 12, backward))
		}
		f.want(window(10, 11, false), "overflow", "a50")
		f.want(window(1, 3, true), "overflow", "a1")
	})
}

func TestRetentionExpiresOnlyCursorsThatMissedSomething(t *testing.T) {
	inTailAndStore(t, func(t *testing.T, f *fixture) {
		f.add(queue.NoGap, "a", 1, 1)
		behind := f.want(queue.Query{}, "a1")
		f.add(queue.NoGap, "a", 2, 2)
		atEdge := f.want(queue.Query{Cursor: behind}, "a2")
		f.reopen()
		f.add(queue.NoGap, "a", 3, 4)
		open := f.reader(queue.Query{Cursor: behind})
		fromOldest := f.reader(queue.Query{})

		f.check(f.Trim(t.Context(), queue.Retention{Entries: 2}))

		f.want(queue.Query{Cursor: f.wantMissed(queue.Query{Cursor: behind}, queue.ReasonExpired)}, "a3", "a4")
		f.want(queue.Query{Cursor: atEdge}, "a3", "a4")
		f.wantMissed(queue.Query{Since: epoch}, queue.ReasonExpired)
		f.wantMissed(queue.Query{Since: epoch, AllowGaps: true}, queue.ReasonExpired)
		f.want(queue.Query{Since: epoch, Backward: true}, "a4", "a3")
		f.want(queue.Query{Since: f.now}, "a3", "a4")
		if _, err := drain(t.Context(), open); !strings.Contains(err.Error(), "no longer reaches") {
			t.Errorf("an open reader that retention passed got %v", err)
		}
		if got, err := drain(t.Context(), fromOldest); err != nil || len(got) != 2 {
			t.Errorf("a reader of the oldest got %v, %v", got, err)
		}
		if info := f.Info(); info.FirstChangeID != 3 || info.LastChangeID != 4 || !info.OldestTime.Equal(f.now) {
			t.Errorf("info = %+v", info)
		}
	})
}

func TestRetentionByAgeCanEmptyTheLog(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 4100) // more than two steps
	f.add(queue.NoGap, "a", 4101, 4101)
	end := f.reader(queue.Query{Cursor: queue.Latest}).Cursor().String()

	f.check(f.Trim(t.Context(), queue.Retention{Age: 30 * time.Second}))
	f.want(queue.Query{}, "a4101")

	f.now = f.now.Add(time.Hour)
	f.check(f.Trim(t.Context(), queue.Retention{Age: 30 * time.Second}))
	f.reopen()
	if info := f.Info(); info.FirstChangeID != 0 || info.LastChangeID != 0 || info.NextChangeID != 4102 || !info.OldestTime.IsZero() {
		t.Errorf("info = %+v", info)
	}
	f.add(queue.NoGap, "a", 4102, 4102)
	f.want(queue.Query{Cursor: end}, "a4102")
}

// hookedStore runs a test's code at chosen moments.
type hookedStore struct {
	queue.Store
	beforeScan func()
	beforeRuns func()
	afterWrite func()
	scans      int
	appendErr  error
}

func (s *hookedStore) Scan(ctx context.Context, span queue.Span) (queue.Scanned, error) {
	s.scans++
	if hook := s.beforeScan; hook != nil {
		s.beforeScan = nil
		hook()
	}
	return s.Store.Scan(ctx, span)
}

func (s *hookedStore) Runs(ctx context.Context, queueID string) ([]queue.Run, error) {
	if hook := s.beforeRuns; hook != nil {
		s.beforeRuns = nil
		hook()
	}
	return s.Store.Runs(ctx, queueID)
}

func (s *hookedStore) Append(ctx context.Context, c queue.Commit) (queue.State, error) {
	state, err := s.Store.Append(ctx, c)
	if s.afterWrite != nil {
		s.afterWrite()
	}
	return state, errors.Join(err, s.appendErr)
}

func (s *hookedStore) Trim(ctx context.Context, seq uint64) (queue.State, error) {
	state, err := s.Store.Trim(ctx, seq)
	if s.afterWrite != nil {
		s.afterWrite()
	}
	return state, err
}

func (f *fixture) hook() *hookedStore {
	hooked := &hookedStore{}
	f.wrap = func(s queue.Store) queue.Store { hooked.Store = s; return hooked }
	f.reopen()
	return hooked
}

func TestRetentionDuringAScanIsNeverSilent(t *testing.T) {
	f := newFixture(t, 1)
	hooked := f.hook()
	f.add(queue.NoGap, "a", 1, 1)
	cursor := f.want(queue.Query{}, "a1")
	f.add(queue.NoGap, "a", 2, 9)

	hooked.beforeScan = func() { f.check(f.Trim(t.Context(), queue.Retention{Entries: 6})) }
	f.wantMissed(queue.Query{Cursor: cursor}, queue.ReasonExpired)

	hooked.beforeScan = func() { f.check(f.Trim(t.Context(), queue.Retention{Entries: 1})) }
	f.wantMissed(queue.Query{QueueID: "a", ChangeID: 6}, queue.ReasonExpired)
}

func TestRetentionDuringASeekSparesAPositionThatItKept(t *testing.T) {
	f := newFixture(t, 1)
	hooked := f.hook()
	f.add(queue.NoGap, "a", 1, 6)
	f.add(queue.GapOverflow, "a", 50, 50)

	hooked.beforeRuns = func() { f.check(f.Trim(t.Context(), queue.Retention{Entries: 4})) }
	f.want(queue.Query{QueueID: "a", ChangeID: 5, AllowGaps: true}, "a5", "a6", "overflow", "a50")
}

func TestSpentPositionIsExpiredWithAWindowToo(t *testing.T) {
	f := newFixture(t, 1)
	f.add(queue.NoGap, "a", 1, 2)
	f.add(queue.GapRestart, "b", 1, 9)
	f.check(f.Trim(t.Context(), queue.Retention{Entries: 1}))
	f.wantMissed(queue.Query{QueueID: "a", ChangeID: 3, Since: epoch}, queue.ReasonExpired)
}

func TestHistoryAndAWatchFromLatestLeaveNothingBetweenThem(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 1)
	history := f.reader(queue.Query{Backward: true})
	f.add(queue.NoGap, "a", 2, 2)
	if got, err := drain(t.Context(), history); err != nil || len(got) != 1 {
		t.Fatalf("history = %v, %v", got, err)
	}
	f.want(queue.Query{Cursor: history.Latest().String()}, "a2")
}

func TestAnIdleReaderPinsNoEntries(t *testing.T) {
	f := newFixture(t, 1000)
	f.add(queue.NoGap, "a", 1, 2)
	r := f.reader(queue.Query{})
	var seen weak.Pointer[queue.Entry]
	_, err := r.Read(t.Context(), 1, func(e *queue.Entry) bool { seen = weak.Make(e); return true })
	f.check(err)
	f.add(queue.NoGap, "a", 3, 20)
	if runtime.GC(); seen.Value() != nil {
		t.Error("an entry that left the tail is still in memory")
	}
	runtime.KeepAlive(r)
}

func TestAFilterThatTheStoreCannotApplyTakesFewScans(t *testing.T) {
	f := newFixture(t, 1)
	hooked := f.hook()
	f.add(queue.NoGap, "a", 1, 300)
	f.want(queue.Query{Filter: queue.Filter{Actions: []queue.Action{queue.ActionAdd}}})
	if hooked.scans > 5 {
		t.Errorf("%d scans", hooked.scans)
	}
}

func TestCommitThatFailsYetReachesTheDiskIsNotRepeated(t *testing.T) {
	f := newFixture(t, 0)
	hooked := f.hook()
	f.add(queue.NoGap, "a", 1, 1)

	hooked.appendErr = errors.New("connection lost")
	batch := queue.Batch{QueueID: "a", FirstID: 2, NextID: 3, Changes: []*queue.Entry{{ChangeID: 2}}}
	if err := f.Append(t.Context(), batch); !errors.Is(err, hooked.appendErr) {
		t.Fatalf("Append = %v", err)
	}
	hooked.appendErr = nil

	f.add(queue.NoGap, "a", f.Info().NextChangeID, 3)
	f.want(queue.Query{}, "a1", "a2", "a3")
}

func TestRestoredBackupDisownsTheCursorsThatItUndid(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 2)
	kept := f.want(queue.Query{}, "a1", "a2")
	f.check(f.db.Close())
	backup, err := os.ReadFile(f.path)
	f.check(err)

	f.openStore()
	f.reopen()
	f.add(queue.NoGap, "a", 3, 4)
	undone := f.want(queue.Query{Cursor: kept}, "a3", "a4")
	f.check(f.db.Close())

	f.check(os.WriteFile(f.path, backup, 0o600))
	f.openStore()
	f.reopen()
	f.wantMissed(queue.Query{Cursor: undone}, queue.ReasonUnknown)

	f.add(queue.GapRestart, "b", 1, 3) // grows past the old position
	resume := f.wantMissed(queue.Query{Cursor: undone}, queue.ReasonUnknown)
	f.wantMissed(queue.Query{Cursor: resume}, queue.ReasonGap, "a1", "a2")
	f.want(queue.Query{Cursor: kept, AllowGaps: true}, "restart", "b1", "b2", "b3")
}

func TestCursorOfAnotherLogIsUnknown(t *testing.T) {
	f, other := newFixture(t, 0), newFixture(t, 0)
	f.wantMissed(queue.Query{Cursor: other.want(queue.Query{})}, queue.ReasonUnknown)
}

func TestAnyTypoInACursorIsRefused(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 1)
	cursor := f.want(queue.Query{}, "a1")
	bad := []string{cursor[1:], cursor + "A", "newest", strings.Repeat("\n", len(cursor))}
	for i := range cursor {
		for _, c := range "Ab0-=" {
			if typo := cursor[:i] + string(c) + cursor[i+1:]; typo != cursor {
				bad = append(bad, typo)
			}
		}
	}
	for _, text := range bad {
		if _, _, err := f.list(queue.Query{Cursor: text}); !errors.Is(err, queue.ErrBadCursor) {
			t.Errorf("cursor %q: %v", text, err)
		}
	}
}

func TestObservedTimeSurvivesAClockThatStepsBack(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 1)
	first := f.now
	f.now = f.now.Add(-time.Hour)
	f.reopen()
	f.add(queue.NoGap, "a", 2, 2)
	f.want(queue.Query{Since: first}, "a1", "a2")
}

func TestAppendRefusesWhatWouldBreakAGuarantee(t *testing.T) {
	f := newFixture(t, 0)
	if err := f.Append(t.Context(), queue.Batch{Gap: queue.GapRestart, QueueID: "a", FirstID: 1, NextID: 1}); err == nil {
		t.Error("a new log took a gap")
	}
	f.add(queue.NoGap, "a", 1, 2)
	for name, b := range map[string]queue.Batch{
		"no queue":           {FirstID: 3, NextID: 3},
		"silent restart":     {QueueID: "b", FirstID: 3, NextID: 3},
		"silent skip":        {QueueID: "a", FirstID: 4, NextID: 4},
		"repeat":             {QueueID: "a", FirstID: 3, NextID: 4, Changes: []*queue.Entry{{ChangeID: 2}}},
		"disorder":           {QueueID: "a", FirstID: 3, NextID: 5, Changes: []*queue.Entry{{ChangeID: 4}, {ChangeID: 3}}},
		"position too early": {QueueID: "a", FirstID: 3, NextID: 3, Changes: []*queue.Entry{{ChangeID: 3}}},
	} {
		if err := f.Append(t.Context(), b); err == nil {
			t.Errorf("%s was appended", name)
		}
	}
	f.want(queue.Query{}, "a1", "a2")
}

func TestReadersWakeOnlyForNews(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 1)
	for _, step := range []struct {
		name string
		do   func()
		wake bool
	}{
		{"empty poll", func() { f.add(queue.NoGap, "a", 2, 1) }, false},
		{"change", func() { f.add(queue.NoGap, "a", 2, 2) }, true},
		{"first failure", func() { f.Fail(errors.New("down")) }, true},
		{"second failure", func() { f.Fail(errors.New("down")) }, false},
		{"recovery", func() { f.add(queue.NoGap, "a", 3, 2) }, true},
	} {
		changed := f.reader(queue.Query{}).Changed()
		step.do()
		woke := false
		select {
		case <-changed:
			woke = true
		default:
		}
		if woke != step.wake {
			t.Errorf("%s: woke = %v", step.name, woke)
		}
	}
}

func TestInfoDescribesTheCurrentQueue(t *testing.T) {
	f := newFixture(t, 0)
	want := func(queueID string, first, last uint64) {
		t.Helper()
		if i := f.Info(); i.QueueID != queueID || i.FirstChangeID != first || i.LastChangeID != last {
			t.Errorf("info = %+v, want %s %d to %d", i, queueID, first, last)
		}
	}
	f.add(queue.NoGap, "a", 5, 6)
	want("a", 5, 6)
	f.add(queue.GapOverflow, "a", 20, 21)
	want("a", 5, 21)
	f.check(f.Trim(t.Context(), queue.Retention{Entries: 3}))
	want("a", 20, 21)
	f.add(queue.GapRestart, "b", 1, 0)
	want("b", 0, 0)
	if next, err := f.ResumeID(t.Context(), "a"); next != 22 || err != nil {
		t.Errorf("ResumeID = %d, %v", next, err)
	}
}
