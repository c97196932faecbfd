package summary_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/deliver/summary"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store"
)

// shown is one try to show a message.
type shown struct {
	summary.Summary
	at time.Time
}

// rig is a gateway that tracks phones, with the real loop and one destination, whose
// receiver it is. Every sleep is on synctest's clock, which starts at midnight UTC.
type rig struct {
	t       *testing.T
	cucm    *mirrortest.CUCM
	db      *store.DB
	gateway *mirrortest.Gateway
	phones  []*axl.Object
	// tracked applies from the next start of the poller.
	tracked []string
	options summary.Options
	// stopLoop stops the destination's loop, but not the poller.
	stopLoop func()

	mu      sync.Mutex
	failure error
	tries   []shown
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inOffice runs a test once the phones have loaded. The test starts the loop.
func inOffice(t *testing.T, phones int, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		db, err := store.Open(t.Context(), store.Memory)
		check(t, err)
		t.Cleanup(func() { _ = db.Close() })
		r := &rig{t: t, db: db, cucm: mirrortest.NewCUCM(t, simulator.Options{Phones: phones})}
		r.phones = r.cucm.All("Phone")
		r.tracked = []string{"Phone"}
		r.options = summary.Options{
			Name:      "noc",
			Request:   feed.Request{View: cnfv1.View_VIEW_DETAILS},
			Zone:      time.UTC,
			PublicURL: "https://cnfgw.example.com",
			Pace:      summary.Pace{Interval: time.Second, Burst: 1},
			Logger:    slog.New(slog.DiscardHandler),
		}
		r.startPoller()
		fakeclock.Sleep(time.Minute)
		test(r)
	})
}

func (r *rig) startPoller() {
	r.gateway = r.cucm.Start(r.db, mirror.Config{Track: r.tracked, Rate: 2})
}

// startLoop runs a new loop, as a new process would.
func (r *rig) startLoop() { r.startLoops("default") }

// startLoops serves the one CUCM under several names, to one destination.
func (r *rig) startLoops(clusters ...string) {
	summarizer := summary.New(r, r.options)
	source := feed.Cluster{Log: r.gateway.Log, Objects: r.gateway.Mirror, Types: feed.NewTypeNames(axl.TypeNames())}
	latest := source.Log.Latest()
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	for _, name := range clusters {
		note, err := r.db.ClusterNote(ctx, "default", "position/"+name)
		check(r.t, err)
		loop := deliver.NewLoop(deliver.Config{
			Destination: &deliver.Destination{Name: "noc", Request: r.options.Request, Sender: summarizer, NewGatherer: summarizer.NewGatherer, Batch: 1000},
			Cluster:     deliver.Cluster{Name: name, Cluster: source},
			Store:       note,
			Logger:      r.options.Logger,
		})
		running.Go(func() { loop.Run(ctx, latest) })
	}
	r.stopLoop = func() {
		cancel()
		running.Wait()
	}
	r.t.Cleanup(r.stopLoop)
	synctest.Wait()
}

// restartAfter stops the whole gateway for a while.
func (r *rig) restartAfter(pause time.Duration) {
	r.stopLoop()
	r.gateway.Stop()
	fakeclock.Sleep(pause)
	r.startPoller()
	r.startLoop()
}

func (r *rig) Check(context.Context) (string, error) { return "", nil }

func (r *rig) Show(_ context.Context, s summary.Summary) (string, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tries = append(r.tries, shown{Summary: s, at: time.Now()})
	return "", r.failure
}

func (r *rig) failWith(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failure = err
}

// after waits, and returns the tries since the last call.
func (r *rig) after(wait time.Duration) []shown {
	fakeclock.Sleep(wait)
	r.mu.Lock()
	defer r.mu.Unlock()
	tries := r.tries
	r.tries = nil
	return tries
}

// wantNone waits, and checks that no message came.
func (r *rig) wantNone(wait time.Duration) {
	r.t.Helper()
	if got := r.after(wait); len(got) > 0 {
		r.t.Fatalf("got %d messages, want none. The first:\n%s", len(got), got[0].Text())
	}
}

// wantOne waits, and checks that one message came. It must have each phrase, or lack it if
// the phrase begins with "!".
func (r *rig) wantOne(wait time.Duration, phrases ...string) shown {
	r.t.Helper()
	got := r.after(wait)
	var texts []string
	for _, message := range got {
		texts = append(texts, message.Text())
	}
	if len(got) != 1 {
		r.t.Fatalf("got %d messages, want 1:\n%s", len(got), strings.Join(texts, "\n-----\n"))
	}
	for _, phrase := range phrases {
		phrase, mustLack := strings.CutPrefix(phrase, "!")
		if strings.Contains(texts[0], phrase) == mustLack {
			r.t.Errorf("want %q to be there: %t, in:\n%s", phrase, !mustLack, texts[0])
		}
	}
	return got[0]
}

func (r *rig) set(phone int, field, value string) {
	r.cucm.Do("updatePhone", "<uuid>%s</uuid><%s>%s</%[2]s>", r.phones[phone].UUID, field, value)
}

// emit makes CUCM report updates to so many objects of an untracked type.
func (r *rig) emit(objectType string, count int, tags ...simulator.Tag) {
	for i := range count {
		uuid := fmt.Sprintf("00000000-0000-0000-0000-%012d", i)
		r.cucm.Emit(simulator.Change{Type: objectType, UUID: uuid, Action: "u", DoGet: len(tags) == 0, Tags: tags})
	}
}
