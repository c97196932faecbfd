package e2e

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/e2e/history"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

var (
	robustSeed   = flag.Uint64("robust.seed", 0, "seed of TestRobustness; 0 draws one")
	robustLong   = flag.Bool("robust.long", false, "run TestRobustness for 1,000 faults and 1,000,000 changes")
	robustFaults = flag.Int("robust.faults", 0, "run TestRobustness until so many faults have bitten")
)

// scale is the size of a run.
type scale struct {
	bites, changes         int // that must bite, and be served
	perSecond              int // changes that CUCM makes
	page, queue, retention int
	stallBytes             int // sent to clients that have stopped reading
	limit                  time.Duration
}

var (
	shortRun = scale{perSecond: 300, page: 40, queue: 200, retention: 500, stallBytes: 512 << 10, limit: 8 * time.Minute}
	longRun  = scale{bites: 1000, changes: 1_000_000, perSecond: 8000, page: 1000, queue: 8000, retention: 15_000, stallBytes: 6 << 20, limit: 50 * time.Minute}
)

const (
	robustInterval = 20 * time.Millisecond
	// robustFetchRate is below what the changes call for, so that the limit binds.
	robustFetchRate = 100
	// watchedName passes from phone to phone, and some clients filter by it.
	watchedName = "SEPWATCHED"
)

// trial is one run of the suite, as it concerns one cluster.
type trial struct {
	scale
	t *testing.T
	// ctx ends at the first violation.
	ctx     context.Context
	seed    uint64
	cluster string
	token   string // of the cluster's clients
	// neighbour is the second cluster's part of the run. It has no neighbour itself.
	neighbour *trial
	history   *history.History
	// ledger is kept only for the neighbour, which changes slowly enough.
	ledger  history.Ledger
	cucm    *cucm
	doors   doors
	fleet   *fleet
	clients *clients
	// receivers are those of the first cluster's destinations.
	receivers []*receiver
	// database is nil unless replicas share one.
	database *database
	faults   []fault
	events   tally // what CUCM and the clients have met, by name
	fired    tally // by fault
	bit      tally
}

// TestRobustness checks every guarantee over what clients see while things
// break. docs/internals/robustness.md describes it. It is not parallel, since a gateway
// that is starved of CPU meets nothing but overflows.
func TestRobustness(t *testing.T) {
	runTrial(t, nil, slices.Concat(commonFaults, sqliteFaults))
}

func runTrial(t *testing.T, db *database, faults []fault) {
	ctx, stop := context.WithCancel(t.Context())
	r := &trial{scale: shortRun, t: t, ctx: ctx, seed: *robustSeed, database: db, faults: faults, cluster: "default", token: readerToken}
	if r.seed == 0 {
		r.seed = rand.Uint64N(1e9) + 1
	}
	again := fmt.Sprintf("go test ./internal/e2e -run '^%s$' -v -timeout 0 -robust.seed %d", t.Name(), r.seed)
	if *robustLong {
		r.scale = longRun
		again += " -robust.long"
	}
	if *robustFaults > 0 {
		r.bites = *robustFaults
		r.limit += time.Duration(r.bites) * 2 * time.Second
		again += fmt.Sprintf(" -robust.faults %d", r.bites)
	}
	t.Logf("seed %d", r.seed)
	r.history = history.New(history.Config{Retention: r.retention, PollInterval: robustInterval, FetchRate: robustFetchRate, Replicas: r.size(), PhoneName: watchedName})
	r.neighbour = r.newNeighbour()
	t.Cleanup(func() { // runs last, so that the cause ends the output
		for _, v := range r.violations() {
			t.Errorf("%s: %s", v.Guarantee, v.Detail)
		}
		if t.Failed() {
			t.Logf("seed %d; run it again with:\n\t%s", r.seed, again)
		}
	})
	r.startCUCM()
	r.startReceivers()
	r.fleet = startFleet(r)
	r.neighbour.fleet = r.fleet
	began := time.Now()

	var running sync.WaitGroup
	defer func() {
		stop()
		running.Wait()
		r.report(time.Since(began))
	}()
	r.clients = startClients(r, &running, clientKinds, keeperKinds)
	r.neighbour.clients = startClients(r.neighbour, &running, neighbourKinds, neighbourKeeperKinds)
	// Faults could hold the load up until most of them were over.
	eventually(t, "the first snapshots", func() bool {
		return !slices.ContainsFunc(r.clients.keepers, func(c *client) bool { return c.record.Mark().Cursor == "" })
	})
	running.Go(func() { r.askForPolls() })
	running.Go(func() { r.askForWhatIsBarred() })
	running.Go(func() {
		for logged := began; !t.Failed() && len(r.violations()) == 0 && pause(ctx, 50*time.Millisecond); {
			if time.Since(logged) > 30*time.Second {
				logged = time.Now()
				t.Logf("%d faults have bitten, and %d changes were served", r.bit.total(), r.history.Counts()[history.CountServed])
			}
			if time.Since(began) > r.limit {
				t.Errorf("the run took more than %v", r.limit)
			}
		}
		stop()
	})

	busy, quieten := context.WithCancel(ctx)
	var traffic sync.WaitGroup
	traffic.Go(func() { r.makeChanges(busy) })
	traffic.Go(func() { r.neighbour.makeFewChanges(busy) })
	traffic.Go(func() { r.neighbour.judgeCopies(busy) })
	r.inflict(crashing, 0.65)
	// One process now lives on, so that a leak can show.
	judgeGrowth := r.sampleGrowth()
	r.inflict(steady, 1)
	judgeGrowth()
	quieten()
	traffic.Wait()
	r.finish()
}

func (r *trial) violations() []history.Violation {
	all := r.history.Violations()
	for _, v := range r.neighbour.history.Violations() {
		v.Detail = "on the second cluster, " + v.Detail
		all = append(all, v)
	}
	return all
}

// random gives each part of the suite its own stream, so that one's pace does not alter another's choices.
func (r *trial) random(part string) *rand.Rand {
	var key [32]byte
	copy(key[:], fmt.Sprint(r.seed, part))
	return rand.New(rand.NewChaCha8(key))
}

func (r *trial) startCUCM() {
	r.cucm = &cucm{}
	r.cucm.serve(r.t, simulator.Options{
		Seed: r.seed, PageSize: r.page, QueueSize: r.queue,
		OnChange: func(queueID string, c simulator.Change) { r.history.Made(history.Change(fromSimulator(queueID, c))) },
		OnLogin: func(sessions int) {
			r.history.LoggedIn(sessions)
			r.events.add("login")
		},
		OnRead: func(uuid string, outcome simulator.Outcome) {
			r.history.Read(time.Now(), uuid)
			if r.events.add("read " + string(outcome)); outcome == simulator.Hung {
				r.history.SessionLost()
			}
		},
		OnPoll: func(p simulator.Poll) {
			r.history.Polled(history.Poll{
				At: time.Now(), Poller: r.doors.caller(), AskedQueue: p.QueueID, AskedID: p.StartID, QueueID: p.Queue.ID, Last: p.Queue.Last,
				Delivered: p.Outcome == simulator.Delivered, From: p.From, Next: p.Next,
			})
			r.events.add(string(p.Outcome))
			switch {
			case p.Outcome == simulator.Hung:
				r.history.SessionLost()
			case p.Outcome == simulator.WrongVersion:
				r.events.add("refused " + p.Version)
			case p.Outcome == simulator.Faulted && p.QueueID != p.Queue.ID:
				r.events.add("wrong queue")
			case p.Outcome == simulator.Faulted:
				r.events.add("too old")
			case p.Outcome == simulator.Delivered && p.Next > p.Queue.Last:
				r.events.add("caught up")
			}
		},
	})
}

// makeChanges keeps CUCM busy, but leaves most overflows to the fault of that name.
func (r *trial) makeChanges(ctx context.Context) {
	const step = 20 * time.Millisecond
	random := r.random("changes")
	for unread, polls := 0, 0; pause(ctx, step); {
		if n := r.events.get("caught up"); n != polls {
			unread, polls = 0, n
		}
		if unread > r.queue && random.IntN(5) > 0 {
			continue // or a slow machine would never catch up
		}
		n := 1 + random.IntN(2*r.perSecond/int(time.Second/step))
		if unread > r.queue*3/4 {
			n = 1
		}
		unread += n
		r.cucm.Burst(n - n/4)
		r.cucm.Churn(random.IntN(3) / 2)
		r.cucm.Emit(madeUpChanges(random, n/4, 0)...)
		if random.IntN(15) == 0 {
			r.passName()
		}
	}
}

func (r *trial) passName() { r.fleet.check(r.cucm.PassPhoneName(watchedName)) }

var (
	changeTypes   = []string{"Phone", "User", "Line"}
	changeActions = []string{"a", "u", "r"}
)

// madeUpChanges has every type with every action in each nine. They are of a few
// objects that do not exist, since each costs a get.
func madeUpChanges(random *rand.Rand, n, padding int) []simulator.Change {
	changes, first := make([]simulator.Change, n), random.IntN(9)
	for i := range changes {
		changes[i] = simulator.Change{
			Type: changeTypes[(first+i)%3], Action: changeActions[(first+i)/3%3], DoGet: random.IntN(2) == 0,
			UUID: fmt.Sprintf("%08x-0000-4000-8000-000000000000", random.IntN(4)),
			Tags: []simulator.Tag{{Name: "description", Value: " Zoë <&> \"desk\"" + strings.Repeat("x", padding)}},
		}
	}
	return changes
}

// finish mends everything, and wants every client to reach the end.
func (r *trial) finish() {
	r.cucm.Mend()
	r.neighbour.judgeDetails()
	r.awaitWindows()
	// No later change covers these up, so only healing can bring them to the tables.
	r.loseChanges()
	r.judgeEnd()
	r.renameDuringLongPolls()
	r.neighbour.judgeEnd()
	if r.ctx.Err() == nil {
		r.wantEverythingMet()
	}
}

// judgeEnd wants a cluster's clients to get its last change, and its tables to be true.
func (r *trial) judgeEnd() {
	random, snapshots := r.random("end"), -1
	r.await(patience, func() bool {
		// A snapshot carries its client past changes, so it needs new ones to show that it lives.
		if n := r.history.Counts()[history.CountSnapshots]; n != snapshots {
			snapshots = n
			r.cucm.Emit(madeUpChanges(random, 9, 0)...)
			r.passName()
		}
		return r.history.CaughtUp()
	})
	if r.ctx.Err() != nil {
		return
	}
	r.history.Ends()
	r.judgeTables()
}

// renameDuringLongPolls needs CUCM to be at rest, so that the clients that filter by
// name are waiting. It takes new phones, since by now most others have had the name,
// and so match from the start of a request.
func (r *trial) renameDuringLongPolls() {
	for range 3 {
		r.fleet.check(r.cucm.PassPhoneNameToNewPhone(watchedName))
		r.await(biteTime, r.history.CaughtUp)
	}
	r.await(patience, r.history.CaughtUp)
	if r.ctx.Err() == nil {
		r.history.Ends()
	}
}

// wantEverythingMet fails a run that left a checker with nothing to judge.
func (r *trial) wantEverythingMet() {
	for _, f := range r.faults {
		if r.bit.get(f.name) == 0 {
			r.t.Errorf("%q fired %d times and never bit", f.name, r.fired.get(f.name))
		}
	}
	counts := r.history.Counts()
	if r.events.get(cutSnapshot) == 0 || counts[history.CountResnapshots] == 0 {
		r.t.Error("no client cut a snapshot off, or none got one in place of its cursor")
	}
	for _, reason := range []history.Reason{history.Restart, history.Overflow, history.Expired, history.Unknown, history.SOAPFault} {
		if counts[string(reason)] == 0 {
			r.t.Errorf("clients met no %s", reason)
		}
	}
	for _, name := range []string{
		history.CountReadByName, history.CountPastWindows, history.CountOpenWindows,
		askWithoutToken, askWithWrongToken, askWithWrongPlace,
	} {
		if counts[name] == 0 {
			r.t.Errorf("there were no %s to judge", name)
		}
	}
	for _, to := range r.receivers {
		if counts[to.record.CountOf(history.CountTaken)] == 0 {
			r.t.Errorf("the %s destination got no changes to judge", to.name)
		}
	}
	for _, name := range []string{history.CountUnmarked, history.CountDetails} {
		if r.neighbour.history.Counts()[name] == 0 {
			r.t.Errorf("there were no %s to judge", name)
		}
	}
}

func (r *trial) report(took time.Duration) {
	if len(r.violations()) > 0 {
		r.t.Fail()
	}
	var table strings.Builder
	for _, f := range r.faults {
		fmt.Fprintf(&table, "\n%-24s fired %4d, bit %4d", f.name, r.fired.get(f.name), r.bit.get(f.name))
	}
	counts := r.history.Counts()
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		fmt.Fprintf(&table, "\n%-24s %d", name, counts[name])
	}
	for _, name := range []string{history.CountServed, history.CountUnmarked, history.CountDetails} {
		fmt.Fprintf(&table, "\n%-24s %d", "neighbour's "+name, r.neighbour.history.Counts()[name])
	}
	r.t.Logf("%d faults, of which %d bit, in %v:%s", r.fired.total(), r.bit.total(), took.Round(time.Second), &table)
}

// await reports whether a condition came to hold in time.
func (r *trial) await(limit time.Duration, holds func() bool) bool {
	for deadline := time.Now().Add(limit); !holds(); {
		if time.Now().After(deadline) || !pause(r.ctx, 5*time.Millisecond) {
			return false
		}
	}
	return true
}

// pause sets a pace. It reports whether ctx goes on.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// tally is counters that goroutines share.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *tally) add(name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[string]int{}
	}
	t.counts[name]++
}

func (t *tally) get(name string) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts[name]
}

func (t *tally) total() (n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, count := range t.counts {
		n += count
	}
	return n
}

// rises returns a condition that holds once a counter is higher than it is now.
func (t *tally) rises(name string) func() bool {
	before := t.get(name)
	return func() bool { return t.get(name) > before }
}
