package deliver_test

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

const phoneCount = 3

// receiver is a Sender that records what it takes.
type receiver struct {
	mu sync.Mutex
	// judge decides on each try. If it is nil, every try succeeds.
	judge func(ctx context.Context, events []deliver.Event) error
	tries []time.Time
	taken []deliver.Event
}

func (r *receiver) Send(ctx context.Context, events []deliver.Event) (string, error) {
	r.mu.Lock()
	r.tries = append(r.tries, time.Now())
	judge := r.judge
	r.mu.Unlock()
	if judge != nil {
		if err := judge(ctx, events); err != nil {
			return "", err
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.taken = append(r.taken, events...)
	return "taken", nil
}

func (r *receiver) setJudge(judge func(context.Context, []deliver.Event) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.judge = judge
}

func (r *receiver) failWith(err error) {
	r.setJudge(func(context.Context, []deliver.Event) error { return err })
}

// drain returns what was tried and taken since the last call.
func (r *receiver) drain() (tries []time.Time, taken []deliver.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	tries = r.tries
	taken = r.taken
	r.tries = nil
	r.taken = nil
	return tries, taken
}

// rig is a gateway that tracks phones, with one destination. Every sleep is on synctest's clock.
type rig struct {
	receiver
	t           *testing.T
	cucm        *mirrortest.CUCM
	cluster     deliver.Cluster
	store       deliver.Store
	destination deliver.Destination
	loop        *deliver.Loop
	stop        func()
	// logs may be read once the loop has stopped.
	logs strings.Builder
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inOffice runs a test once the phones have loaded. The test starts the loop.
func inOffice(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		db, err := store.Open(t.Context(), store.Memory)
		check(t, err)
		t.Cleanup(func() { _ = db.Close() })
		r := &rig{t: t, cucm: mirrortest.NewCUCM(t, simulator.Options{Phones: phoneCount})}
		running := r.cucm.Start(db, mirror.Config{Track: []string{"Phone"}, Rate: 5})
		r.cluster.Name = "default"
		r.cluster.Cluster = feed.Cluster{Log: running.Log, Objects: running.Mirror, Types: feed.NewTypeNames(axl.TypeNames())}
		r.store, err = db.ClusterNote(t.Context(), "default", "position")
		check(t, err)
		r.destination = deliver.Destination{Name: "test", Sender: r, Batch: 1, Request: feed.Request{View: cnfv1.View_VIEW_RAW}}
		settle()
		test(r)
	})
}

// settle is longer than a load, a healing and the longest pause between tries.
func settle() { fakeclock.Sleep(50 * time.Second) }

// start runs a new loop, as a new process would.
func (r *rig) start() {
	r.loop = r.newLoop()
	ctx, cancel := context.WithCancel(r.t.Context())
	loop := r.loop
	latest := r.cluster.Log.Latest()
	var running sync.WaitGroup
	running.Go(func() { loop.Run(ctx, latest) })
	r.stop = func() {
		cancel()
		running.Wait()
	}
	r.t.Cleanup(r.stop)
	synctest.Wait()
}

func (r *rig) newLoop() *deliver.Loop {
	return deliver.NewLoop(deliver.Config{Destination: new(r.destination), Cluster: r.cluster, Store: r.store, Logger: slog.New(slog.NewTextHandler(&r.logs, nil))})
}

// describe gives the first phone each of some descriptions, and waits for the effects.
func (r *rig) describe(texts ...string) {
	phone := r.cucm.All("Phone")[0].UUID
	for _, text := range texts {
		r.cucm.Do("updatePhone", "<uuid>%s</uuid><description>%s</description>", phone, text)
	}
	settle()
}

func (r *rig) retainOnly(entries uint64) {
	go r.cluster.Log.Retain(r.t.Context(), queue.Retention{Entries: entries}, slog.New(slog.DiscardHandler))
}

// word returns the description that an event sets, or else the end of its type.
func word(e deliver.Event) string {
	for _, tag := range e.Change.GetChangedTags() {
		if tag.GetName() == "description" {
			return tag.GetValue()
		}
	}
	return string(e.Type)[strings.LastIndex(string(e.Type), ".")+1:]
}

// want checks the words of the events that were taken since the last call, and returns those.
func (r *rig) want(words ...string) []deliver.Event {
	r.t.Helper()
	_, taken := r.drain()
	var got []string
	for _, e := range taken {
		got = append(got, word(e))
	}
	if !slices.Equal(got, words) {
		r.t.Fatalf("the receiver took %q, want %q", got, words)
	}
	return taken
}

func (r *rig) status() deliver.Status {
	status, err := r.loop.Status(r.t.Context())
	check(r.t, err)
	return status
}
