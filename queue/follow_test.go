package queue_test

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/fair"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

// spy counts what is read from a store, which may be swapped under its log.
type spy struct {
	queue.Store
	loads, scans, entries int
	// forClients counts the loads and scans that were charged to a client.
	forClients int
	// loading, if set, is called before each load, and may fail it.
	loading func() error
}

func (s *spy) noteCaller(ctx context.Context) {
	if _, isClient := fair.Caller(ctx); isClient {
		s.forClients++
	}
}

func (s *spy) Load(ctx context.Context) (queue.State, error) {
	s.noteCaller(ctx)
	if s.loads++; s.loading != nil {
		if err := s.loading(); err != nil {
			return queue.State{}, err
		}
	}
	return s.Store.Load(ctx)
}

func (s *spy) Scan(ctx context.Context, span queue.Span) (queue.Scanned, error) {
	s.noteCaller(ctx)
	got, err := s.Store.Scan(ctx, span)
	s.scans, s.entries = s.scans+1, s.entries+len(got.Entries)
	return got, err
}

// follower returns a second log on f's store, which lags until it is refreshed.
// It has no source, so a needless poll is an error.
func (f *fixture) follower() (*fixture, *spy) {
	stored, err := f.db.Log(f.t.Context(), "default")
	f.check(err)
	other, s := *f, &spy{Store: stored}
	other.Log, err = queue.Open(f.t.Context(), s, queue.Options{TailBytes: f.tailBytes, Shared: true})
	f.check(err)
	return &other, s
}

func TestACursorWorksAtOnceOnALogThatLags(t *testing.T) {
	inTailAndStore(t, func(_ *testing.T, f *fixture) {
		f.add(queue.NoGap, "a", 1, 2)
		acrossGap, _ := f.follower()
		acrossRetention, _ := f.follower()
		expired, _ := f.follower()
		f.add(queue.NoGap, "a", 3, 3)
		old := f.want(queue.Query{}, "a1", "a2", "a3")
		f.reopen()
		f.add(queue.GapRestart, "b", 1, 2)
		f.want(queue.Query{Cursor: acrossGap.wantMissed(queue.Query{Cursor: old}, queue.ReasonGap)}, "b1", "b2")

		recent := f.Latest().String()
		f.add(queue.NoGap, "b", 3, 4)
		f.check(f.Trim(f.t.Context(), queue.Retention{Entries: 2}))
		acrossRetention.want(queue.Query{Cursor: recent}, "b3", "b4")
		expired.want(queue.Query{Cursor: expired.wantMissed(queue.Query{Cursor: old}, queue.ReasonExpired)}, "b3", "b4")
	})
}

func TestASOAPPositionWorksAtOnceOnALogThatLags(t *testing.T) {
	for _, c := range []struct {
		queueID string
		id      uint64
		want    []string
		err     error
	}{
		{"a", 4, nil, queue.ErrOtherQueue},
		{"a", 21, []string{"a21"}, nil},
		{"a", 22, nil, queue.ErrOtherQueue},
		{"b", 2, []string{"b2"}, nil},
		{"b", 3, nil, nil},
	} {
		inTailAndStore(t, func(t *testing.T, f *fixture) {
			f.add(queue.NoGap, "a", 1, 2)
			lagging, _ := f.follower()
			f.add(queue.NoGap, "a", 3, 4)
			f.add(queue.GapOverflow, "a", 20, 21)
			f.add(queue.GapRestart, "b", 1, 2)
			f.check(f.Trim(t.Context(), queue.Retention{Entries: 4}))

			var got []string
			r, _, err := lagging.NewRunReader(t.Context(), c.queueID, c.id, queue.Filter{})
			if err == nil {
				got, err = drain(t.Context(), r)
			}
			if !errors.Is(err, c.err) || !slices.Equal(got, c.want) {
				t.Errorf("%s%d: got %v, %v; want %v, %v", c.queueID, c.id, got, err, c.want, c.err)
			}
		})
	}
}

func TestAStoreRestoredUnderAReaderMakesItsCursorUnknown(t *testing.T) {
	// The restored log ends before the reader, at it, or past it.
	for _, last := range []uint64{2, 4, 6} {
		inTailAndStore(t, func(t *testing.T, f *fixture) {
			f.add(queue.NoGap, "a", 1, 1)
			backup := filepath.Join(t.TempDir(), "backup.db")
			f.check(store.Backup(t.Context(), f.path, backup))
			f.add(queue.NoGap, "a", 2, 4)
			follower, s := f.follower()
			r := follower.reader(queue.Query{Cursor: queue.Latest})

			restored := openFixture(t, backup, 0)
			restored.add(queue.NoGap, "a", 2, last)
			_, other := restored.follower()
			s.Store = other.Store
			f.check(follower.Refresh(t.Context()))
			if !isClosed(r.Changed()) {
				t.Error("the reader was not woken")
			}
			got, err := drain(t.Context(), r)
			if missed, ok := errors.AsType[*queue.MissedError](err); !ok || missed.Reason != queue.ReasonUnknown || got != nil {
				t.Errorf("regrown to %d: got %v, %v", last, got, err)
			}
		})
	}
}

func TestARestoreIsNotForgottenByAReaderThatGoesOnSeeingObjects(t *testing.T) {
	inTailAndStore(t, func(t *testing.T, f *fixture) {
		f.add(queue.NoGap, "a", 1, 1)
		backup := filepath.Join(t.TempDir(), "backup.db")
		f.check(store.Backup(t.Context(), f.path, backup))
		follower, s := f.follower()
		r := follower.reader(queue.Query{Cursor: queue.Latest})
		f.add(queue.NoGap, "a", 2, 4)
		f.check(follower.Refresh(t.Context()))
		r.SawLatest()

		_, restored := openFixture(t, backup, 0).follower()
		s.Store = restored.Store
		f.check(follower.Refresh(t.Context()))
		r.SawLatest()
		_, err := drain(t.Context(), r)
		if missed, ok := errors.AsType[*queue.MissedError](err); !ok || missed.Reason != queue.ReasonUnknown {
			t.Errorf("got %v, want an unknown cursor", err)
		}
	})
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestNewEntriesAreReadOnceForAllReaders(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 1)
	follower, s := f.follower()
	start := follower.Latest().String()
	f.add(queue.NoGap, "a", 2, 4)
	f.check(follower.Refresh(t.Context()))
	for range 50 {
		follower.want(queue.Query{Cursor: start}, "a2", "a3", "a4")
	}
	if s.loads != 2 || s.scans != 1 || s.entries != 3 {
		t.Errorf("%d loads, and %d scans of %d entries; want 2, 1 and 3", s.loads, s.scans, s.entries)
	}
}

func TestABacklogIsReadOnlyIfTheTailCanHoldIt(t *testing.T) {
	const backlog = 3000
	for tailBytes, want := range map[int]int{4 << 20: backlog, 700 << 10: 100} {
		f := newFixture(t, tailBytes)
		f.add(queue.NoGap, "a", 1, 1)
		follower, s := f.follower()
		start := follower.Latest().String()
		f.add(queue.NoGap, "a", 2, 1+backlog)
		f.check(follower.TakeOver(t.Context()))
		if s.entries != want {
			t.Errorf("read %d entries for a tail of %d bytes, want %d", s.entries, tailBytes, want)
		}
		got, _, err := follower.list(queue.Query{Cursor: start})
		if err != nil || len(got) != backlog {
			t.Errorf("got %d changes, %v", len(got), err)
		}
	}
}

func TestARefreshIsNotChargedToTheClientThatStartsIt(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 1)
	follower, s := f.follower()
	f.add(queue.NoGap, "a", 2, 2)
	f.check(follower.Refresh(fair.WithCaller(t.Context(), "jo")))
	if s.entries != 1 || s.forClients != 0 {
		t.Errorf("read %d entries, with %d reads as the client; want 1 and 0", s.entries, s.forClients)
	}
}

func TestAStoreThatIsAwayIsNeverTakenForALoss(t *testing.T) {
	f := newFixture(t, 1)
	f.add(queue.NoGap, "a", 1, 9)
	follower, s := f.follower()
	f.add(queue.NoGap, "a", 10, 10)
	f.check(f.Trim(t.Context(), queue.Retention{Entries: 1}))
	away := errors.New("away")
	s.loading = func() error { return away }
	for _, q := range []queue.Query{{Cursor: f.Latest().String()}, {QueueID: "a", ChangeID: 11}, {QueueID: "a", ChangeID: 5}} {
		if _, _, err := follower.list(q); !errors.Is(err, away) {
			t.Errorf("%+v: %v", q, err)
		}
	}
}

func TestADoubtShowsWhileTheStoreHangs(t *testing.T) {
	f := newFixture(t, 0)
	follower, s := f.follower()
	follower.SetHealth(queue.Health{Connected: true})
	f.add(queue.NoGap, "a", 1, 1)
	hung, resume := make(chan struct{}), make(chan struct{})
	s.loading = func() error { close(hung); <-resume; return nil }
	var refreshing sync.WaitGroup
	refreshing.Go(func() { _ = follower.Refresh(t.Context()) })
	<-hung

	changed := follower.Changed()
	follower.Doubt(errors.New("away"))
	during, woken := follower.Info(), isClosed(changed)
	close(resume)
	refreshing.Wait()
	if after := follower.Info(); during.Connected || during.LastError != "away" || !woken || after.Health != during.Health || after.LastChangeID != 1 {
		t.Errorf("woken: %t, with %+v and then %+v", woken, during, after)
	}
	if follower.Doubt(nil); !follower.Info().Connected {
		t.Error("the doubt did not end")
	}
}

func TestAWindowOnALogThatLagsEndsOnlyAfterTheWritersSlowCommit(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 1)
	other, _ := f.follower()
	other.SetHealth(queue.Health{Connected: true})
	other.SetSource(syncFunc(func() error { f.add(queue.NoGap, "a", 2, 2); return nil }))
	other.want(queue.Query{Until: f.now.Add(time.Hour)}, "a1", "a2")
}

// A leader can outlive the promotion of a standby with no write failing. Destinations'
// receivers would drop its new entries as repeats if they had the lost ones' cursors.
func TestAWriterThatOnlyReadsOfARestoreBeginsANewEpoch(t *testing.T) {
	inTailAndStore(t, func(t *testing.T, f *fixture) {
		leader, s := f.follower()
		leader.add(queue.NoGap, "a", 1, 1)
		backup := filepath.Join(t.TempDir(), "backup.db")
		f.check(store.Backup(t.Context(), f.path, backup))
		leader.add(queue.NoGap, "a", 2, 3)
		undone := leader.Latest().String()

		_, restored := openFixture(t, backup, 0).follower()
		s.Store = restored.Store
		f.check(leader.Refresh(t.Context()))
		leader.add(queue.GapOverflow, "a", 10, 15)
		leader.wantMissed(queue.Query{Cursor: undone}, queue.ReasonUnknown)
	})
}

// A reader of a shared log asks for a poll to learn whether its window is complete. While CUCM
// is down, that takes a second each time.
func TestACloneThatLooksAheadAsksForNoPoll(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 3)
	other, _ := f.follower()
	polls := 0
	other.SetSource(syncFunc(func() error {
		polls++
		return nil
	}))
	reader := other.reader(queue.Query{Until: f.now.Add(time.Hour)})
	var ahead []string
	_, err := reader.Read(t.Context(), 1, func(*queue.Entry) bool {
		_, err := reader.Clone().Read(t.Context(), 10, func(e *queue.Entry) bool {
			ahead = append(ahead, label(e))
			return true
		})
		f.check(err)
		return true
	})
	f.check(err)
	if polls != 1 || !slices.Equal(ahead, []string{"a1", "a2", "a3"}) {
		t.Errorf("the clone read %v, and there were %d polls, want one", ahead, polls)
	}
}
