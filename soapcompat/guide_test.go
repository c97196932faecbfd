package soapcompat_test

import (
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/ingest"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/queue"
)

// example is one of the examples in Cisco's guide to listChange, in made-up
// data. Large queues are slow to build, so each goes on from the one before.
type example struct {
	name string
	// happen, if set, changes the simulator.
	happen func(t *testing.T, sim *simulator.Simulator)
	// check must hold of the simulator and of a gateway that follows it.
	check func(t *testing.T, e endpoint, queueID string)
}

var sampleChanges = []change{
	{ID: 10_001, Type: "Phone", UUID: uuid(1), Action: "a", DoGet: true},
	{ID: 10_002, Type: "PhysicalLocation", UUID: "not-hexadecimal", Action: "u", Tags: []tag{{"description", "Annex_2.b & yard."}}},
	{ID: 10_003, Type: "PhysicalLocation", UUID: "not-hexadecimal", Action: "r"},
	{ID: 10_004, Type: "Phone", UUID: uuid(2), Action: "u", Tags: []tag{{"name", "SEP0000AAAA0002"}, {"description", "Lobby"}, {"versionStamp", "77e1-9'"}}},
}

var oddlySpelt = change{ID: 1, Type: " physicalLocation", UUID: "{Not-Hexadecimal}", Action: "u", Tags: []tag{{"description", "Annex"}}}

func emit(sim *simulator.Simulator, changes ...change) {
	for _, c := range changes {
		sent := simulator.Change{Type: c.Type, UUID: c.UUID, Action: c.Action, DoGet: c.DoGet}
		for _, t := range c.Tags {
			sent.Tags = append(sent.Tags, simulator.Tag(t))
		}
		sim.Emit(sent)
	}
}

// fill queues the shortest of changes, up to and including the given id.
func fill(sim *simulator.Simulator, last uint64) {
	sim.Emit(slices.Repeat([]simulator.Change{{Type: "Line", UUID: "1", Action: "u"}}, int(last-sim.Queue().Last))...)
}

func wantChanges(t *testing.T, got []change, want ...change) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

var guide = map[string]struct {
	options  simulator.Options
	examples []example
}{
	"requests and responses": {examples: []example{
		{"first request and response", func(_ *testing.T, sim *simulator.Simulator) {
			emit(sim, oddlySpelt, change{Type: "Phone", UUID: uuid(2), Action: "u"}, change{Type: "User", UUID: uuid(3), Action: "r"})
			fill(sim, 10_000)
		}, func(t *testing.T, e endpoint, q string) {
			got := e.list(t).wantPage(queueInfo{1, 10_000, 10_001, q}, span(1, 10_000)...)
			wantChanges(t, got[:1], oddlySpelt)
		}},
		{"objectList", nil, func(t *testing.T, e endpoint, q string) {
			e.list(t, objects("Phone", "User")).wantPage(queueInfo{1, 10_000, 10_001, q}, 2, 3)
			e.list(t, objects("PhysicalLocation")).wantPage(queueInfo{1, 10_000, 10_001, q}, 1)
			e.list(t, objects(slices.DeleteFunc(axl.TypeNames(), func(name string) bool { return name == "Line" })...)).
				wantPage(queueInfo{1, 10_000, 10_001, q}, 1, 2, 3)
		}},
		{"subsequent request and response", func(_ *testing.T, sim *simulator.Simulator) {
			emit(sim, sampleChanges...)
		}, func(t *testing.T, e endpoint, q string) {
			info := queueInfo{1, 10_004, 10_005, q}
			wantChanges(t, e.list(t, from(q, 10_001)).wantPage(info, span(10_001, 10_004)...), sampleChanges...)
			e.list(t, from(q, 10_001), objects("Phone", "User")).wantPage(info, 10_001, 10_004)
		}},
		{"pagination", nil, func(t *testing.T, e endpoint, q string) {
			e.list(t, from(q, 4)).wantRaw(10_004, span(4, 10_003)...)
			e.list(t, from(q, 10_004)).wantPage(queueInfo{1, 10_004, 10_005, q}, 10_004)
		}},
		{"a full cache of 100,000", func(_ *testing.T, sim *simulator.Simulator) {
			fill(sim, 100_000)
		}, func(t *testing.T, e endpoint, q string) {
			e.list(t, objects("PhysicalLocation")).wantPage(queueInfo{1, 100_000, 100_001, q}, 1, 10_002, 10_003)
			e.list(t, from(q, 90_001)).wantRaw(100_001, span(90_001, 100_000)...)
		}},
		{"a first call reaches no further back", func(_ *testing.T, sim *simulator.Simulator) {
			fill(sim, 100_002)
		}, func(t *testing.T, e endpoint, q string) {
			r := e.list(t, objects("PhysicalLocation", "Phone", "User"))
			first := r.response().Info.First // 3, but the gateway keeps more than CUCM
			r.wantPage(queueInfo{first, 100_002, 100_003, q}, 3, 10_001, 10_002, 10_003, 10_004)
		}},
	}},

	"errors": {options: simulator.Options{QueueSize: 10_000 - 153}, examples: []example{
		{"153 is gone, 154 is not", func(_ *testing.T, sim *simulator.Simulator) {
			fill(sim, 153)
			emit(sim, change{Type: "Phone", UUID: uuid(154), Action: "u"})
			fill(sim, 10_000)
		}, func(t *testing.T, e endpoint, q string) {
			e.list(t, from(q, 153)).wantFault(tooOld)
			e.list(t, from(q, 154), objects("Phone")).wantPage(queueInfo{154, 10_000, 10_001, q}, 154)
		}},
		{"10001 is next, 10002 is ahead", nil, func(t *testing.T, e endpoint, q string) {
			e.list(t, from(q, 10_001)).wantPage(queueInfo{154, 10_000, 10_001, q})
			e.list(t, from(q, 10_002)).wantFault(tooNew)
		}},
		{"foobar", nil, func(t *testing.T, e endpoint, _ string) {
			e.list(t, from("foobar", 10_001)).wantFault(otherQueue)
		}},
	}},

	"restart": {examples: []example{
		{"before", func(_ *testing.T, sim *simulator.Simulator) { fill(sim, 2) }, func(t *testing.T, e endpoint, q string) {
			e.list(t).wantPage(queueInfo{1, 2, 3, q}, 1, 2)
			beforeRestart = q
		}},
		{"after", func(_ *testing.T, sim *simulator.Simulator) {
			sim.Restart()
			fill(sim, 3)
		}, func(t *testing.T, e endpoint, q string) {
			e.list(t, from(beforeRestart, 3)).wantFault(otherQueue)
			e.list(t).wantPage(queueInfo{1, 3, 4, q}, 1, 2, 3)
		}},
	}},

	"phone service": {options: simulator.Options{Phones: 10_000}, examples: []example{
		{"its removal is 10,001 changes", func(t *testing.T, sim *simulator.Simulator) {
			_, err := sim.RemoveService("")
			must(t, err)
		}, func(t *testing.T, e endpoint, q string) {
			changes := append(
				e.list(t).wantPage(queueInfo{1, 10_001, 10_001, q}, span(1, 10_000)...),
				e.list(t, from(q, 10_001)).wantPage(queueInfo{1, 10_001, 10_002, q}, 10_001)...)
			kinds, uuids := map[string]int{}, map[string]bool{}
			for _, c := range changes {
				kinds[c.Action+" "+c.Type]++
				uuids[c.UUID] = true
			}
			if kinds["r IpPhoneServices"] != 1 || kinds["u Phone"] != 10_000 || len(uuids) != 10_001 {
				t.Errorf("got %v, of %d objects", kinds, len(uuids))
			}
		}},
	}},

	"throttle": {examples: []example{
		{"a response has at most 8 MB", func(_ *testing.T, sim *simulator.Simulator) {
			bulky := change{Type: "Phone", UUID: uuid(1), Action: "u", Tags: []tag{{"description", strings.Repeat("x", 100_000)}}}
			emit(sim, slices.Repeat([]change{bulky}, 85)...)
		}, func(t *testing.T, e endpoint, q string) {
			if r := e.list(t).wantRaw(84, span(1, 83)...); len(r.body) > maxReply || len(r.body)+100_000 < maxReply {
				t.Errorf("the reply has %d bytes", len(r.body))
			}
			e.list(t, from(q, 84)).wantPage(queueInfo{1, 85, 86, q}, 84, 85)
		}},
	}},
}

// beforeRestart carries a queueId from one example to the next.
var beforeRestart string

func TestGuideExamples(t *testing.T) {
	for name, story := range guide {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sim, direct := newSimulator(t, story.options)
			var g *gateway
			var poller *ingest.Poller
			for _, ex := range story.examples {
				if ex.happen != nil {
					ex.happen(t, sim)
					if g == nil {
						g, poller = follow(t, direct, 100*time.Millisecond)
					}
					must(t, poller.Sync(t.Context()))
				}
				t.Run(ex.name+"/simulator", func(t *testing.T) { ex.check(t, direct, sim.Queue().ID) })
				t.Run(ex.name+"/gateway", func(t *testing.T) { ex.check(t, g.endpoint, sim.Queue().ID) })
			}
		})
	}
}

func TestPollsBeforeJudging(t *testing.T) {
	t.Parallel()
	sim, direct := newSimulator(t, simulator.Options{QueueSize: 5})
	g, poller := follow(t, direct, time.Hour) // only callers cause polls
	must(t, poller.Sync(t.Context()))
	q := sim.Queue().ID

	fill(sim, 3)
	g.list(t, from(q, 3)).wantPage(queueInfo{1, 3, 4, q}, 3)

	fill(sim, 20) // CUCM's queue overflows
	g.list(t, from(q, 19)).wantPage(queueInfo{16, 20, 21, q}, 19, 20)
	g.list(t, from(q, 3)).wantPage(queueInfo{1, 3, 4, q}, 3)
	g.list(t, from(q, 4)).wantFault(tooOld)

	sim.Restart()
	fill(sim, 2)
	q = sim.Queue().ID
	g.list(t, from(q, 2)).wantPage(queueInfo{1, 2, 3, q}, 2)

	sim.SetDown(true)
	g.list(t, from(q, 4)).wantUnavailable("cannot reach CUCM")
	g.list(t, from(q, 2)).wantPage(queueInfo{1, 2, 3, q}, 2)
}

func TestAutoFollowsABaselineCUCM(t *testing.T) {
	t.Parallel()
	sim, direct := newSimulator(t, simulator.Options{Baseline: true})
	fill(sim, 3)
	g, poller := follow(t, direct, 100*time.Millisecond)
	must(t, poller.Sync(t.Context()))
	info := queueInfo{1, 3, 4, sim.Queue().ID}
	for _, e := range []endpoint{direct, g.endpoint} {
		e.list(t).wantPage(info)
		e.list(t, from(info.QueueID, 1)).wantPage(info, 1, 2, 3)
	}
}

func newSimulator(t *testing.T, opts simulator.Options) (*simulator.Simulator, endpoint) {
	t.Helper()
	sim, err := simulator.New(opts)
	must(t, err)
	return sim, serve(t, sim)
}

// follow starts a gateway that polls cucm.
func follow(t *testing.T, cucm endpoint, interval time.Duration) (*gateway, *ingest.Poller) {
	t.Helper()
	url, err := axl.ParseURL(string(cucm))
	must(t, err)
	g := newGateway(t, "", queue.Options{})
	poller := ingest.New(ingest.Config{Log: g.log, Interval: interval, Logger: quiet, Client: axl.NewClient(axl.Config{
		URL: url, User: simulator.DefaultUser, Password: func() (string, error) { return simulator.DefaultPassword, nil },
	})})
	var running sync.WaitGroup
	running.Go(func() { poller.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return g, poller
}
