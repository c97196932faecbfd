package consumer_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/consumer"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

// caller is a grant of all types.
type caller string

func (caller) Narrow(types []string) ([]string, error) { return types, nil }
func (c caller) Caller() (string, bool)                { return string(c), true }
func (caller) CheckAdmin([]string) error               { return nil }

// faultyNote is a note whose writes can be made to hang until they time out.
type faultyNote struct {
	store.Note
	hangs  atomic.Bool
	writes atomic.Int64
}

func (n *faultyNote) Update(ctx context.Context, change func([]byte) ([]byte, error)) error {
	n.writes.Add(1)
	if n.hangs.Load() {
		<-ctx.Done()
		return errors.New("the store hangs")
	}
	return n.Note.Update(ctx, change)
}

// site is a store and a log, which replicas share. Every sleep is on synctest's clock.
type site struct {
	t       *testing.T
	db      *store.DB
	cluster feed.Cluster
	note    *faultyNote
	loops   []*deliver.Loop
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func onSite(t *testing.T, test func(*testing.T, *site)) {
	synctest.Test(t, func(t *testing.T) {
		db, err := store.Open(t.Context(), store.Memory)
		check(t, err)
		t.Cleanup(func() { _ = db.Close() })
		logStore, err := db.Log(t.Context(), "eu")
		check(t, err)
		log, err := queue.Open(t.Context(), logStore, queue.Options{})
		check(t, err)
		cluster := feed.Cluster{Log: log, Types: feed.NewTypeNames([]string{"Phone", "User"})}
		test(t, &site{t: t, db: db, cluster: cluster, note: &faultyNote{Note: db.Note("readers")}})
	})
}

// poll appends a change of each type, all at one time.
func (s *site) poll(types ...string) {
	fakeclock.Sleep(time.Millisecond)
	first := max(s.cluster.Log.Info().NextChangeID, 1)
	batch := queue.Batch{QueueID: "q", FirstID: first, NextID: first}
	for _, objectType := range types {
		batch.Changes = append(batch.Changes, &queue.Entry{ChangeID: batch.NextID, Type: objectType, UUID: "u", Action: queue.ActionUpdate})
		batch.NextID++
	}
	check(s.t, s.cluster.Log.Append(s.t.Context(), batch))
}

func (s *site) keepTwoEntries() {
	ctx, cancel := context.WithCancel(s.t.Context())
	var retention sync.WaitGroup
	retention.Go(func() { s.cluster.Log.Retain(ctx, queue.Retention{Entries: 2}, slog.New(slog.DiscardHandler)) })
	time.Sleep(5 * time.Minute)
	cancel()
	retention.Wait()
}

type replica struct {
	*site
	*consumer.Registry
	stop func()
}

func (s *site) startReplica() replica {
	registry := consumer.New(consumer.Config{
		Cluster:    deliver.Cluster{Name: "eu", Cluster: s.cluster},
		Readers:    s.note,
		Loops:      s.loops,
		PositionOf: func(name string) consumer.Note { return s.db.Note(name) },
		Logger:     slog.New(slog.DiscardHandler),
	})
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { registry.Run(ctx) })
	stop := func() {
		cancel()
		running.Wait()
	}
	s.t.Cleanup(stop)
	synctest.Wait()
	return replica{site: s, Registry: registry, stop: stop}
}

// read does what a list does, and returns its warnings.
func (r replica) read(who caller, name string, request feed.Request, limit int) []string {
	ctx := r.t.Context()
	tracker, err := r.TrackClient(ctx, who, name, request)
	check(r.t, err)
	subscription, err := feed.Open(ctx, r.cluster, who, request)
	if err != nil {
		tracker.Fail(err)
		return nil
	}
	_, err = subscription.Read(ctx, limit, func(feed.Item) bool { return true })
	check(r.t, err)
	tracker.Follow(subscription)
	return tracker.Warnings()
}

// lags returns each consumer as "name=lag", with ~ for an estimate and ! for a failure.
func (r replica) lags() []string {
	consumers, err := consumer.Registries{"eu": r.Registry}.List(r.t.Context(), consumer.Grants{"eu": caller("")})
	check(r.t, err)
	var all []string
	for _, c := range consumers {
		text := fmt.Sprintf("%s=%d", c.GetName(), c.GetLagChanges())
		if c.GetLagEstimated() {
			text += "~"
		}
		if c.GetFailing() {
			text += "!"
		}
		all = append(all, text)
	}
	return all
}

func (r replica) want(lags ...string) {
	r.t.Helper()
	if got := r.lags(); !slices.Equal(got, lags) {
		r.t.Fatalf("got %v, want %v", got, lags)
	}
}

const longerThanASave = 3 * time.Second

func TestLagIsWhatTheFiltersAdmit(t *testing.T) {
	onSite(t, func(_ *testing.T, s *site) {
		r := s.startReplica()
		random := rand.New(rand.NewPCG(1, 2))
		phones, taken := 0, 0
		for range 6 {
			// Some rounds add more than is counted one by one.
			for range 1 + random.IntN(12) {
				count := 1 + random.IntN(400)
				s.poll(append(slices.Repeat([]string{"Phone"}, count), "User")...)
				phones += count
			}
			if taken == 0 || random.IntN(2) == 0 {
				// The reader stops among entries that share a time.
				taken = 1 + random.IntN(min(phones, 500))
				r.read("a", "cmdb", feed.Request{Types: []string{"phone"}}, taken)
			}
			r.want(fmt.Sprint("cmdb=", phones-taken))
		}
	})
}

func TestFiltersTooLongToKeepGiveAnEstimate(t *testing.T) {
	onSite(t, func(_ *testing.T, s *site) {
		r := s.startReplica()
		r.read("a", "wordy", feed.Request{Types: []string{"Phone"}, Tags: []string{strings.Repeat("x", 2000)}}, 1)
		s.poll("Phone", "User")
		r.want("wordy=1~")
	})
}

func TestReplicasShareReadersAndARestartKeepsThem(t *testing.T) {
	onSite(t, func(t *testing.T, s *site) {
		a, b := s.startReplica(), s.startReplica()
		s.poll("Phone", "Phone", "Phone")
		a.read("x", "cmdb", feed.Request{}, 1)
		fakeclock.Sleep(time.Millisecond)
		b.read("x", "cmdb", feed.Request{}, 2)
		b.stop()
		fakeclock.Sleep(longerThanASave)
		a.want("cmdb=1") // The older sighting was saved last, and must not win.

		a.read("y", "cmdb", feed.Request{}, 3)
		a.stop()
		c := s.startReplica()
		c.want("cmdb=1", "cmdb=0")

		c.read("x", "cmdb", feed.Request{}, 1)
		count, err := c.Forget(t.Context(), caller("admin"), "cmdb", "x")
		if count != 1 || err != nil {
			t.Errorf("forgot %d: %v", count, err)
		}
		fakeclock.Sleep(longerThanASave)
		c.want("cmdb=0")
	})
}

func TestRequestsDoNotWaitForTheStore(t *testing.T) {
	onSite(t, func(t *testing.T, s *site) {
		r := s.startReplica()
		s.poll("Phone", "Phone")
		s.note.hangs.Store(true)
		r.read("a", "cmdb", feed.Request{}, 2)
		fakeclock.Sleep(longerThanASave)

		began := time.Now()
		writes := s.note.writes.Load()
		for range 100 {
			r.read("a", "cmdb", feed.Request{}, 1)
		}
		if time.Since(began) != 0 || s.note.writes.Load() != writes {
			t.Errorf("the requests took %v, and made %d writes", time.Since(began), s.note.writes.Load()-writes)
		}
		r.want("cmdb=1")

		s.note.hangs.Store(false)
		fakeclock.Sleep(time.Minute)
		s.startReplica().want("cmdb=1")
		writes = s.note.writes.Load()
		fakeclock.Sleep(time.Minute)
		if s.note.writes.Load() != writes {
			t.Error("idle registries write to the store")
		}
	})
}

func TestASilentReaderStaysUntilRetentionPassesIt(t *testing.T) {
	onSite(t, func(_ *testing.T, s *site) {
		r := s.startReplica()
		s.poll("Phone")
		old := s.cluster.Log.Latest().String()
		r.read("a", "silent", feed.Request{}, 1)
		fakeclock.Sleep(24 * time.Hour)
		s.poll("Phone", "Phone", "Phone")
		r.want("silent=3")

		s.keepTwoEntries()
		r.want()

		r.read("a", "silent", feed.Request{Cursor: old}, 1)
		r.want("silent=2!")
		// A failing reader outlasts its position, and the dropped entries can only be guessed at.
		s.poll("User")
		s.keepTwoEntries()
		r.want("silent=3~!")
		r.read("a", "silent", feed.Request{}, 2)
		r.want("silent=0")
	})
}

func TestReadersAreBounded(t *testing.T) {
	onSite(t, func(t *testing.T, s *site) {
		a, b := s.startReplica(), s.startReplica()
		fill := func(r replica, who caller, prefix string) (warnings []string) {
			for i := range 51 {
				warnings = append(warnings, r.read(who, fmt.Sprint(prefix, i), feed.Request{}, 1)...)
			}
			return warnings
		}
		if warnings := fill(a, "greedy", "a"); len(warnings) != 1 || !strings.Contains(warnings[0], "this caller has 50") {
			t.Errorf("warnings = %v", warnings)
		}
		fill(b, "greedy", "b")
		fakeclock.Sleep(longerThanASave)
		if got := len(a.lags()); got != 50 {
			t.Errorf("two replicas gave one caller %d readers", got)
		}

		for i := range 9 {
			fill(a, caller(fmt.Sprint("other", i)), "c")
		}
		fakeclock.Sleep(longerThanASave)
		if warnings := a.read("late", "d", feed.Request{}, 1); len(warnings) != 1 || !strings.Contains(warnings[0], "the cluster has 500") {
			t.Errorf("warnings = %v", warnings)
		}
		_, err := b.Forget(t.Context(), caller("admin"), "c0", "")
		check(t, err)
		fakeclock.Sleep(longerThanASave)
		if warnings := a.read("late", "d", feed.Request{}, 1); warnings != nil {
			t.Errorf("after another replica made room, warnings = %v", warnings)
		}
	})
}

func TestAnUnreadablePositionHidesNoOtherConsumer(t *testing.T) {
	onSite(t, func(t *testing.T, s *site) {
		position, err := s.db.ClusterNote(t.Context(), "eu", "position")
		check(t, err)
		check(t, position.Update(t.Context(), func([]byte) ([]byte, error) { return []byte("{"), nil }))
		s.loops = append(s.loops, deliver.NewLoop(deliver.Config{
			Destination: &deliver.Destination{Name: "broken", Kind: "webhook"},
			Cluster:     deliver.Cluster{Name: "eu", Cluster: s.cluster},
			Store:       position,
		}))
		r := s.startReplica()
		r.read("a", "fine", feed.Request{}, 1)
		r.want("broken=0!", "fine=0")

		_, err = r.Seek(t.Context(), caller("admin"), "broken", queue.Latest, time.Time{})
		check(t, err)
		r.want("broken=0", "fine=0")
	})
}
