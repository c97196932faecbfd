package replica_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/replica"
	"github.com/cnfgw/cnfgw/internal/store"
)

// fleet is several clusters on one store. Each cluster's name is one letter.
type fleet struct {
	t        *testing.T
	db       *store.DB
	clusters map[string]*cluster
	lastID   int64
	// busy is what every leader says of every cluster.
	busy atomic.Bool
}

// gateway is one replica, with a member in each cluster that it serves.
type gateway struct {
	members []*member
	stop    func()
	// reaches counts its tests of the way to a CUCM.
	reaches atomic.Int32
	// cutOff fails all those tests.
	cutOff atomic.Bool
	// log may be read once the gateway has stopped.
	log strings.Builder
}

func inFleet(t *testing.T, test func(*fleet)) {
	synctest.Test(t, func(t *testing.T) {
		test(&fleet{t: t, db: openStore(t), clusters: map[string]*cluster{}})
	})
}

// start runs a replica that serves some clusters, and cannot reach the CUCMs of some.
func (f *fleet) start(serves, cannotReach string) *gateway {
	f.lastID++
	g := &gateway{}
	config := replica.SpreadConfig{
		ID:       f.lastID,
		Board:    f.db.Note("replicas"),
		Clusters: map[string]replica.Cluster{},
		Logger:   slog.New(slog.NewTextHandler(&g.log, nil)),
	}
	for name := range strings.SplitSeq(serves, "") {
		if f.clusters[name] == nil {
			f.clusters[name] = newCluster(f.t, f.db, name)
		}
		m := f.clusters[name].joinAs(f.lastID, 0)
		g.members = append(g.members, m)
		config.Clusters[name] = replica.Cluster{
			Node: m.Node,
			Busy: func(context.Context) bool { return f.busy.Load() },
			Reach: func(context.Context) error {
				g.reaches.Add(1)
				if g.cutOff.Load() || strings.Contains(cannotReach, name) {
					return errors.New("no route")
				}
				return nil
			},
		}
	}
	ctx, cancel := context.WithCancel(context.Background())
	var spreading sync.WaitGroup
	spreading.Go(func() { replica.Spread(ctx, config) })
	g.stop = func() {
		cancel()
		spreading.Wait()
		for _, m := range g.members {
			m.stop()
		}
	}
	f.t.Cleanup(g.stop)
	return g
}

func (g *gateway) leads() int {
	count := 0
	for _, m := range g.members {
		if m.c.leader() == m {
			count++
		}
	}
	return count
}

func (f *fleet) wantLeads(want []int, gateways ...*gateway) {
	f.t.Helper()
	var got []int
	for _, g := range gateways {
		got = append(got, g.leads())
	}
	if !slices.Equal(got, want) {
		f.t.Errorf("the replicas lead %v clusters, want %v", got, want)
	}
}

// wantMoves counts the times that a lease was taken, after the first.
func (f *fleet) wantMoves(want int) {
	f.t.Helper()
	moves := 0
	for _, c := range f.clusters {
		c.mu.Lock()
		moves += c.takeovers - 1
		c.mu.Unlock()
	}
	if moves != want {
		f.t.Errorf("%d moves, want %d", moves, want)
	}
}

func TestLeasesSpreadInTheFewestMovesAndThenRest(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.start("abcdef", "")
		b := f.start("abcdef", "")
		c := f.start("abcdef", "")
		fakeclock.Sleep(9 * time.Second)
		f.wantMoves(0)
		for range 100 {
			fakeclock.Sleep(100 * time.Millisecond)
			for _, m := range slices.Concat(a.members, b.members, c.members) {
				if m.c.leader() == nil || !m.Log.Info().Connected {
					t.Fatalf("a handover shows: the leader is %p, and the health %+v", m.c.leader(), m.Log.Info().Health)
				}
			}
		}
		f.wantLeads([]int{2, 2, 2}, a, b, c)
		fakeclock.Sleep(70 * time.Second)
		f.wantMoves(4)

		c.stop()
		c = f.start("abcdef", "")
		fakeclock.Sleep(30 * time.Second)
		f.wantLeads([]int{2, 2, 2}, a, b, c)
	})
}

func TestALoneOrOddClusterStays(t *testing.T) {
	for clusters, moves := range map[string]int{"a": 0, "abc": 1} {
		inFleet(t, func(f *fleet) {
			f.start(clusters, "")
			f.start(clusters, "")
			fakeclock.Sleep(90 * time.Second)
			f.wantMoves(moves)
		})
	}
}

func TestAReplicaTakesOnlyWhatItServesAndReaches(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.start("abcdef", "")
		b := f.start("adef", "def")
		fakeclock.Sleep(50 * time.Second)
		f.wantLeads([]int{5, 1}, a, b)
		f.wantMoves(1)
		if f.clusters["a"].leader() != b.members[0] || b.reaches.Load() != 4 {
			t.Errorf("want cluster a to move, after one call to each of 4 CUCMs: made %d", b.reaches.Load())
		}
	})
}

func TestABusyOrFailingClusterStays(t *testing.T) {
	inFleet(t, func(f *fleet) {
		f.busy.Store(true)
		a := f.start("ab", "")
		b := f.start("ab", "")
		fakeclock.Sleep(30 * time.Second)
		f.wantMoves(0)

		for _, m := range a.members {
			m.c.failPolls()
			m.Poke()
		}
		f.busy.Store(false)
		fakeclock.Sleep(70 * time.Second)
		f.wantMoves(0)

		for _, c := range f.clusters {
			c.cucm.SetHook(nil)
		}
		fakeclock.Sleep(40 * time.Second)
		f.wantLeads([]int{1, 1}, a, b)
	})
}

func TestALeaseWhoseSuccessorFailsIsSoonTakenBack(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.start("ab", "")
		b := f.start("ab", "")
		// The successor is stuck on the leases from just after it has chosen one.
		fakeclock.Sleep(10100 * time.Millisecond)
		for _, m := range b.members {
			m.deaf.Store(true)
		}
		var leaderless time.Duration
		for range 50 {
			fakeclock.Sleep(100 * time.Millisecond)
			if a.leads() < 2 {
				leaderless += 100 * time.Millisecond
			}
		}
		if leaderless == 0 || leaderless > time.Second {
			t.Errorf("without a leader for %v, want less than a second", leaderless)
		}
		f.wantMoves(1)
	})
}

func TestACUCMOutOfReachIsLoggedOnceAlsoAfterAnAskInVain(t *testing.T) {
	inFleet(t, func(f *fleet) {
		f.busy.Store(true)
		f.start("ab", "")
		b := f.start("ab", "")
		fakeclock.Sleep(30 * time.Second)

		b.cutOff.Store(true)
		fakeclock.Sleep(130 * time.Second)
		b.stop()
		for _, name := range []string{"a", "b"} {
			if count := strings.Count(b.log.String(), "cluster="+name+` error="no route"`); count != 1 {
				t.Errorf("%d warnings of cluster %s, want 1:\n%s", count, name, &b.log)
			}
		}
		if reaches := b.reaches.Load(); reaches != 6 {
			t.Errorf("%d calls to the two CUCMs, want one to each in each of 3 minutes", reaches)
		}
	})
}
