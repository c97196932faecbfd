package replica_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/ingest"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/replica"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

// cluster is real logs and pollers on one store, with the lease's row in memory
// so that it runs by synctest's clock. internal/e2e tests the real one.
type cluster struct {
	t     *testing.T
	cucm  *mirrortest.CUCM
	store queue.Store

	mu     sync.Mutex
	row    store.LeaseState
	holder *member
	// successor is the id of the member for which the lease is reserved, or 0.
	successor int64
	// takeovers counts the times that the lease was taken.
	takeovers int
	expires   time.Time
	members   []*member
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func inCluster(t *testing.T, test func(*testing.T, *cluster)) {
	synctest.Test(t, func(t *testing.T) { test(t, newCluster(t, openStore(t), "default")) })
}

func openStore(t *testing.T) *store.DB {
	db, err := store.Open(t.Context(), store.Memory)
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func newCluster(t *testing.T, db *store.DB, name string) *cluster {
	log, err := db.Log(t.Context(), name)
	check(t, err)
	c := &cluster{t: t, cucm: mirrortest.NewCUCM(t, simulator.Options{Phones: 3}), store: log}
	c.cucm.Burst(1)
	return c
}

// member is a replica, and its way to the lease and the store.
type member struct {
	*replica.Node
	queue.Store
	c    *cluster
	id   int64
	stop func()
	// cut fails its calls on the lease, and hung holds its appends until the test ends.
	cut, hung atomic.Bool
	// deaf holds its reads of the lease until the test ends.
	deaf atomic.Bool
	// prepares counts the tries to prepare its poller, of which the first fails.
	prepares atomic.Int32
}

type countingPoller struct {
	*ingest.Poller
	prepares *atomic.Int32
}

func (p countingPoller) Prepare(context.Context) bool { return p.prepares.Add(1) > 1 }

// join starts a replica that polls only when asked, and takes warmUp to begin.
func (c *cluster) join(warmUp time.Duration) *member { return c.joinAs(0, warmUp) }

// joinAs is join for a replica to which leases can be handed over.
func (c *cluster) joinAs(id int64, warmUp time.Duration) *member {
	ctx, cancel := context.WithCancel(context.Background())
	m, logger := &member{c: c, id: id, Store: c.store}, slog.New(slog.DiscardHandler)
	log, err := queue.Open(ctx, m, queue.Options{Shared: true})
	check(c.t, err)
	poller := ingest.New(ingest.Config{Client: c.cucm.Client(true), Log: log, Interval: time.Hour, Logger: logger})
	m.Node = replica.New(replica.Config{
		Lease: m, Log: log, Poller: countingPoller{poller, &m.prepares}, Follow: func(context.Context) {}, Logger: logger,
		Lead: func(ctx context.Context) error {
			select {
			case <-time.After(warmUp):
				poller.Run(ctx)
			case <-ctx.Done():
			}
			return nil
		},
	})
	c.mu.Lock()
	c.members = append(c.members, m)
	c.mu.Unlock()
	var running sync.WaitGroup
	running.Go(func() { m.Run(ctx) })
	m.stop = func() { cancel(); running.Wait() }
	c.t.Cleanup(m.stop)
	synctest.Wait()
	return m
}

func (c *cluster) leader() *member {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.holder
}

var errAway = errors.New("the database is away")

func (m *member) Append(ctx context.Context, commit queue.Commit) (queue.State, error) {
	if m.hung.Load() {
		<-m.c.t.Context().Done()
		return queue.State{}, errAway
	}
	return m.Store.Append(ctx, commit)
}

// onRow runs f, which reports whether to notify.
func (m *member) onRow(f func(c *cluster) bool) error {
	if m.cut.Load() {
		return errAway
	}
	m.c.mu.Lock()
	defer m.c.mu.Unlock()
	if f(m.c) {
		for _, other := range m.c.members {
			other.Wake()
		}
	}
	return nil
}

func (*member) Key() int64 { return 1 }

func (m *member) Read(ctx context.Context) (s store.LeaseState, err error) {
	if m.deaf.Load() {
		<-m.c.t.Context().Done()
	}
	err = m.onRow(func(c *cluster) bool {
		s = c.row
		s.Left = max(time.Until(c.expires), 0)
		s.Reserved = m.isSuccessor()
		return false
	})
	if err != nil {
		return s, err
	}
	state, err := m.Load(ctx)
	s.Extent = fmt.Sprint(state)
	return s, err
}

func (m *member) Acquire(_ context.Context, term time.Duration) (won bool, err error) {
	err = m.onRow(func(c *cluster) bool {
		if won = !time.Now().Before(c.expires) || m.isSuccessor(); won {
			c.successor = 0
			c.takeovers++
			c.holder, c.expires = m, time.Now().Add(term)
		}
		return false
	})
	return won, err
}

func (m *member) Renew(_ context.Context, term time.Duration) (held bool, err error) {
	err = m.onRow(func(c *cluster) bool {
		if held = c.holder == m; held {
			c.expires = time.Now().Add(term)
		}
		return false
	})
	return held, err
}

func (m *member) Release(context.Context) error {
	return m.onRow(func(c *cluster) bool {
		if c.holder == m {
			c.holder, c.expires = nil, time.Now()
		}
		return true
	})
}

func (m *member) isSuccessor() bool { return m.id != 0 && m.id == m.c.successor }

func (m *member) HandOver(_ context.Context, successor int64, reserveFor time.Duration) error {
	return m.onRow(func(c *cluster) bool {
		if c.holder == m {
			c.holder = nil
			c.successor = successor
			c.expires = time.Now().Add(reserveFor)
		}
		return true
	})
}

func (m *member) Report(_ context.Context, h queue.Health, answered uint64) error {
	return m.onRow(func(c *cluster) bool {
		if c.holder == m {
			c.row.Health, c.row.Answered = h, max(c.row.Answered, answered)
		}
		return c.holder == m
	})
}

func (m *member) Ask(context.Context) (ticket uint64, err error) {
	err = m.onRow(func(c *cluster) bool { c.row.Asked++; ticket = c.row.Asked; return true })
	return ticket, err
}
