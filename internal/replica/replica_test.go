package replica_test

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

// wantSync has CUCM make a change, which must be in m's log when Sync returns.
func (m *member) wantSync() {
	t := m.c.t
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	before := m.Log.Info().LastChangeID
	m.c.cucm.Burst(1)
	if err := m.Log.Sync(ctx); err != nil || m.Log.Info().LastChangeID <= before {
		t.Errorf("Sync returned %v with the log at %d, from %d", err, m.Log.Info().LastChangeID, before)
	}
}

func (c *cluster) failPolls() *atomic.Int32 {
	var polls atomic.Int32
	c.cucm.SetHook(func(w http.ResponseWriter, _ string, _ func()) {
		polls.Add(1)
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	return &polls
}

func TestAFollowerPreparesItsPollerBeforeItLeads(t *testing.T) {
	inCluster(t, func(t *testing.T, c *cluster) {
		leader := c.join(0)
		follower := c.join(0)
		fakeclock.Sleep(time.Minute)
		if tries := follower.prepares.Load(); tries != 2 || c.leader() != leader {
			t.Errorf("the follower tried %d times, want 2: one that failed, and one that worked", tries)
		}
	})
}

func TestSyncWaitsAcrossAHandover(t *testing.T) {
	for name, end := range map[string]func(*member){"clean": func(m *member) { m.stop() }, "crash": func(m *member) { m.cut.Store(true); m.stop() }} {
		t.Run(name, func(t *testing.T) {
			inCluster(t, func(t *testing.T, c *cluster) {
				leader, follower := c.join(0), c.join(0)
				follower.wantSync()
				// The leader ends in the middle of the poll that was asked for.
				c.cucm.SetHook(func(http.ResponseWriter, string, func()) { time.Sleep(time.Second) })
				var waiting sync.WaitGroup
				waiting.Go(follower.wantSync)
				fakeclock.Sleep(1500 * time.Millisecond)
				c.cucm.SetHook(nil)
				end(leader)
				waiting.Wait()
				if c.leader() != follower {
					t.Error("the follower does not lead")
				}
			})
		})
	}
}

func TestAPollerThatIsYetToRestartAnswersNobody(t *testing.T) {
	inCluster(t, func(_ *testing.T, c *cluster) {
		first := c.join(time.Second)
		fakeclock.Sleep(time.Second)
		second := c.join(0)
		first.cut.Store(true)
		fakeclock.Sleep(10 * time.Second)
		first.cut.Store(false)
		fakeclock.Sleep(2 * time.Second)
		second.stop()
		synctest.Wait()
		third := c.join(0)
		var waiting sync.WaitGroup
		waiting.Go(first.wantSync)
		waiting.Go(third.wantSync)
		waiting.Wait()
	})
}

func TestANewLeaderIsConnectedBeforeItsFirstPollOnlyAfterACleanStop(t *testing.T) {
	for _, crash := range []bool{false, true} {
		inCluster(t, func(t *testing.T, c *cluster) {
			leader, others := c.join(0), []*member{c.join(time.Minute), c.join(time.Minute)}
			leader.cut.Store(crash)
			leader.stop()
			fakeclock.Sleep(10 * time.Second)
			for _, m := range others {
				if h := m.Log.Info().Health; h.Connected == crash || h.FailingSince.IsZero() == crash {
					t.Errorf("crash: %t, and the health is %+v", crash, h)
				}
			}
			fakeclock.Sleep(time.Minute)
			if !others[0].Log.Info().Connected || !others[1].Log.Info().Connected {
				t.Error("not connected after the first poll")
			}
		})
	}
}

func TestAnOutageOfCUCMOutlastsItsLeader(t *testing.T) {
	inCluster(t, func(t *testing.T, c *cluster) {
		leader := c.join(0)
		c.failPolls()
		leader.Poke()
		fakeclock.Sleep(time.Minute)
		since := leader.Log.Info().FailingSince
		leader.stop()
		next := c.join(0)
		fakeclock.Sleep(time.Second)
		if got := next.Log.Info().FailingSince; since.IsZero() || !got.Equal(since) {
			t.Errorf("failing since %v, want %v", got, since)
		}
	})
}

func TestAFailedRequestLeavesTheBackoffAlone(t *testing.T) {
	inCluster(t, func(t *testing.T, c *cluster) {
		c.join(0)
		follower, polls := c.join(0), c.failPolls()
		if err := follower.Log.Sync(t.Context()); err == nil {
			t.Error("Sync passed while CUCM was down")
		}
		fakeclock.Sleep(time.Minute)
		if polls.Load() > 10 {
			t.Errorf("%d polls in a minute", polls.Load())
		}
		c.cucm.SetHook(nil)
		follower.wantSync()
	})
}

func TestAStoreThatHangsNeitherPassesForConnectedNorHoldsUpAStop(t *testing.T) {
	inCluster(t, func(t *testing.T, c *cluster) {
		leader, follower := c.join(0), c.join(0)
		leader.hung.Store(true)
		leader.Poke()
		synctest.Wait()
		leader.cut.Store(true)
		follower.cut.Store(true)
		fakeclock.Sleep(time.Second)
		if leader.Log.Info().Connected || follower.Log.Info().Connected || follower.Log.Sync(t.Context()) == nil {
			t.Error("a replica passes for up to date")
		}
		began := time.Now()
		if leader.stop(); time.Since(began) > 2*time.Second {
			t.Errorf("the stop took %v", time.Since(began))
		}
	})
}

func TestAFollowerThatIsStuckInTheStoreStopsSayingConnected(t *testing.T) {
	inCluster(t, func(t *testing.T, c *cluster) {
		leader, follower := c.join(0), c.join(0)
		fakeclock.Sleep(time.Minute)
		if !follower.Log.Info().Connected {
			t.Fatal("not connected to begin with")
		}
		follower.deaf.Store(true)
		fakeclock.Sleep(8 * time.Second)
		if follower.Log.Info().Connected || !leader.Log.Info().Connected {
			t.Errorf("follower %+v, leader %+v", follower.Log.Info().Health, leader.Log.Info().Health)
		}
	})
}
