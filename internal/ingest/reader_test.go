package ingest

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"reflect"
	"sync"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/queue"
)

func eachFirstCall(t *testing.T, test func(t *testing.T, baseline bool)) {
	t.Run("all", func(t *testing.T) { test(t, false) })
	t.Run("baseline", func(t *testing.T) { test(t, true) })
}

func TestLifeOfACluster(t *testing.T) {
	eachFirstCall(t, func(t *testing.T, baseline bool) {
		sim := must(simulator.New(simulator.Options{Release: "12.5", Baseline: baseline, OmitEmptyIDs: true, QueueSize: 100, PageSize: 30}))
		r := newRig(t, sim)
		emit(sim, 120)
		r.poll()
		r.want("21-120")

		emit(sim, 100) // the position is now the oldest change
		r.start(r.reader.client)
		r.poll()
		emit(sim, 101)
		r.poll()
		r.want("21-220 overflow 222-321")

		if err := sim.Upgrade("15.0"); err != nil {
			t.Fatal(err)
		}
		r.poll()
		emit(sim, 40)
		r.poll()
		r.want("21-220 overflow 222-321 restart 1-40")

		if got := r.log.Info().Baseline; got != baseline {
			t.Errorf("baseline is %t", got)
		}
		if got := sim.Stats().Logins[simulator.DefaultUser]; got != 2 {
			t.Errorf("%d logins, want one before the upgrade and one after", got)
		}
		r.wantLogged("gap: ", 2)
		r.wantLogged("from=12.5 to=15.0", 1)
		r.wantLogged("baseline", map[bool]int{true: 1}[baseline])
	})
}

func TestFullMovingQueue(t *testing.T) {
	sim := must(simulator.New(simulator.Options{Baseline: true, QueueSize: 200}))
	r := newRig(t, http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		sim.ServeHTTP(w, req)
		emit(sim, 10) // before the reply is complete
	}))
	emit(sim, 200)
	r.poll()
	r.want("93-270") // the fourth try, with a margin of 32 past a first id of 61
	emit(sim, 1000)
	r.poll()
	r.want("93-270 overflow 1183-1360")
	r.wantLogged("leaving CUCM's queue", 2)
}

func TestEntries(t *testing.T) {
	sim := must(simulator.New(simulator.Options{}))
	tags := []simulator.Tag{{Name: "label", Value: " <b> & \r\n"}, {Name: "label"}}
	sim.Emit(
		simulator.Change{Type: "Phone", UUID: "ab", Action: "u", ServiceType: "s", Tags: tags},
		simulator.Change{Type: " physicalLocation", UUID: "ab", Action: "r"},
		simulator.Change{Type: "Hologram", UUID: "{AB}", Action: "a", DoGet: true},
		simulator.Change{Type: "Phone", UUID: "ab", Action: "x"},
		simulator.Change{Type: "Phone", UUID: "ab", Action: " U"},
	)
	r := newRig(t, sim)
	r.poll()
	r.want("1-5")
	entries := r.entries()
	for i, want := range []queue.Entry{
		{Type: "Phone", Action: queue.ActionUpdate, ServiceType: "s", Tags: []queue.Tag{{Name: tags[0].Name, Value: tags[0].Value}, {Name: tags[1].Name, Value: tags[1].Value}}},
		{Type: "PhysicalLocation", Action: queue.ActionRemove, Original: &queue.Original{Type: " physicalLocation", UUID: "ab", Action: "r"}},
		{Type: "Hologram", Action: queue.ActionAdd, DoGet: true, Original: &queue.Original{Type: "Hologram", UUID: "{AB}", Action: "a", DoGet: true}},
		{Type: "Phone", Action: queue.ActionUnknown, DoGet: true, Original: &queue.Original{Type: "Phone", UUID: "ab", Action: "x"}},
		{Type: "Phone", Action: queue.ActionUpdate, Original: &queue.Original{Type: "Phone", UUID: "ab", Action: " U"}},
	} {
		got := *entries[i]
		want.Seq, want.Cursor, want.Observed, want.ChangeID = got.Seq, got.Cursor, got.Observed, got.ChangeID
		want.UUID, want.QueueID = "ab", sim.Queue().ID
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v, %+v\nwant %+v, %+v", got, got.Original, want, want.Original)
		}
	}
	if got := entries[0].Tags; unsafe.StringData(got[0].Name) != unsafe.StringData(got[1].Name) {
		t.Error("equal tag names do not share their bytes")
	}
}

// Whatever happens between and during polls, the log is CUCM's changes in
// order, with a gap exactly where some are missing or the queue is new.
func TestRandomHistories(t *testing.T) {
	eachFirstCall(t, func(t *testing.T, baseline bool) {
		for seed := range uint64(5) {
			var mu sync.Mutex
			var calm atomic.Bool
			random := rand.New(rand.NewPCG(seed, 0))
			sim := must(simulator.New(simulator.Options{Baseline: baseline, OmitEmptyIDs: seed%2 == 0, QueueSize: 40, PageSize: 15}))
			r := newRig(t, http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
				mu.Lock()
				defer mu.Unlock()
				switch n := random.IntN(20); {
				case calm.Load():
				case n == 0:
					sim.Restart()
				case n == 1:
					emit(sim, 50)
				case n == 2:
					sim.ExpireSessions()
				case n < 6:
					scriptedReply(w, []string{"cut", "fault"}[n%2])
					return
				case n < 14:
					emit(sim, n-5)
				}
				sim.ServeHTTP(w, req)
			}))
			for range 60 {
				_ = r.reader.poll(t.Context()) // many fail by design
			}
			calm.Store(true)
			r.poll()
			if err := checkHistory(r.entries(), sim.Queue()); err != nil {
				t.Errorf("seed %d: %v", seed, err)
			}
		}
	})
}

func checkHistory(entries []*queue.Entry, end simulator.QueueInfo) error {
	var queueID string
	var last uint64
	gap := queue.NoGap
	for i, e := range entries {
		ok := true
		switch {
		case i == 0:
		case e.Gap != nil:
			ok = (e.Gap.Reason == queue.GapRestart) == (e.QueueID != queueID)
		case gap == queue.NoGap:
			ok = e.QueueID == queueID && e.ChangeID == last+1
		case gap == queue.GapOverflow:
			ok = e.ChangeID > last+1
		}
		if !ok {
			return fmt.Errorf("%+v follows change %d of %s and gap %v", e, last, queueID, gap)
		}
		if e.QueueID != queueID || e.Gap == nil {
			last = e.ChangeID
		}
		if queueID, gap = e.QueueID, queue.NoGap; e.Gap != nil {
			gap = e.Gap.Reason
		}
	}
	if queueID != end.ID || last != end.Last {
		return fmt.Errorf("log ends at %d of %s, but CUCM at %+v", last, queueID, end)
	}
	return nil
}

// BenchmarkBacklog reads a full queue into a new store. The simulator's work counts too.
func BenchmarkBacklog(b *testing.B) {
	sim := must(simulator.New(simulator.Options{Phones: 100}))
	sim.Burst(simulator.DefaultQueueSize)
	b.ReportAllocs()
	for b.Loop() {
		r := newRig(b, sim)
		r.poll()
		r.want(fmt.Sprintf("%d-%d", sim.Queue().First, sim.Queue().Last))
	}
}

func TestAPollStartsOverIfTheLogMovesUnderIt(t *testing.T) {
	sim := must(simulator.New(simulator.Options{QueueSize: 100}))
	var duringPoll atomic.Pointer[func()]
	r := newRig(t, http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if move := duringPoll.Swap(nil); move != nil {
			(*move)()
		}
		sim.ServeHTTP(w, req)
	}))
	emit(sim, 20)
	r.poll()

	// After a failover of the database, the log can be at another position.
	emit(sim, 200)
	duringPoll.Store(new(func() {
		moved := queue.Batch{Gap: queue.GapOverflow, QueueID: sim.Queue().ID, FirstID: 151, NextID: 151}
		if err := r.log.Append(t.Context(), moved); err != nil {
			t.Error(err)
		}
	}))
	r.poll()
	r.want("1-20 overflow 151-220")
}
