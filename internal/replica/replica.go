// Package replica lets gateways that share a store take turns at polling a
// cluster, while each of them serves all of it.
//
// The store's lease picks the one that polls. That replica is the leader. The
// others are followers: they read the log from the store, and ask the leader through
// the store for a poll when a client needs one.
//
// A [Node] is a replica's part in one cluster. [Spread] moves leases between replicas,
// so that each leads about as many clusters as the others.
//
// A replica that may be behind says so with [queue.Log.Doubt], which marks its log
// as not connected and gives the reason.
package replica

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// A crashed leader is replaced within leaseTerm. It renews several times a term,
	// and stops polling a margin before the lease could pass to another.
	leaseTerm   = 6 * time.Second
	renewEvery  = 1500 * time.Millisecond
	leaseMargin = 500 * time.Millisecond
	// reserveFor is how long a lease that was handed over waits for its successor.
	reserveFor = 750 * time.Millisecond
	// refreshEvery is how often the store is read if no notification comes.
	refreshEvery = time.Second
	// prepareEvery is the pause between tries to prepare the poller.
	prepareEvery = 5 * time.Second
	// stopTimeout is how long a stop waits for a store that hangs.
	stopTimeout = 1500 * time.Millisecond
)

var (
	errNoStore  = errors.New("the gateway cannot reach its store, so its changes may be behind")
	errNoLeader = errors.New("no replica is polling CUCM just now")
)

// Poller is the part of the gateway that polls while it leads.
type Poller interface {
	queue.Source
	Poke()
	// Prepare makes the first poll cheap, and reports whether it has.
	Prepare(ctx context.Context) bool
}

// Lease is what a Node needs of a [store.Lease].
type Lease interface {
	Key() int64
	Read(ctx context.Context) (store.LeaseState, error)
	Acquire(ctx context.Context, term time.Duration) (won bool, err error)
	Renew(ctx context.Context, term time.Duration) (held bool, err error)
	Release(ctx context.Context) error
	HandOver(ctx context.Context, successor int64, reserveFor time.Duration) error
	Report(ctx context.Context, h queue.Health, answered uint64) error
	Ask(ctx context.Context) (ticket uint64, err error)
}

// Config joins a cluster's parts to its lease.
type Config struct {
	Lease  Lease
	Log    *queue.Log
	Poller Poller
	// Lead runs the poller and whatever else writes, until its context ends.
	Lead func(context.Context) error
	// Follow is called after each refresh from the store while another replica leads.
	Follow  func(context.Context)
	Metrics prometheus.Registerer
	Logger  *slog.Logger
}

// Node is this gateway's part in one cluster.
type Node struct {
	Config
	// wake signals that the log or its lease may have changed.
	wake chan struct{}
	// ask signals that a caller wants a poll by the leader.
	ask chan struct{}
	// leadership is this replica's latest time as the leader, or nil if it has never led.
	leadership atomic.Pointer[leadership]

	// Only Run's goroutine uses the next three fields.

	// extent is the LeaseState.Extent at which the log was last refreshed.
	extent string
	// heldUntil is when another replica's lease was due to end, as last read.
	heldUntil time.Time
	// storeFailing is set while calls to the store fail.
	storeFailing bool

	mu sync.Mutex // guards next and sent
	// next is the request for a poll that has not been sent yet.
	next *request
	// sent holds the requests that wait for an answer, oldest first.
	sent []*request
}

// New returns a Node, and makes it the log's source.
func New(c Config) *Node {
	n := &Node{
		Config: c,
		wake:   make(chan struct{}, 1),
		ask:    make(chan struct{}, 1),
		next:   newRequest(),
	}
	c.Log.SetSource(n)
	gauge := prometheus.GaugeOpts{Name: "cnfgw_leader", Help: "1 while this replica polls the cluster."}
	promauto.With(c.Metrics).NewGaugeFunc(gauge, func() float64 {
		if n.leading() {
			return 1
		}
		return 0
	})
	return n
}

func (n *Node) leading() bool {
	latest := n.leadership.Load()
	return latest != nil && latest.ctx.Err() == nil
}

// Wake says that the log or its lease may have changed.
func (n *Node) Wake() { signal(n.wake) }

// signal wakes the receiver of a channel with room for one, and never blocks.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Run follows, and leads when it can, until ctx ends. It then releases the lease at once.
// If the store hangs, Run returns without waiting for it, and the lease runs out.
func (n *Node) Run(ctx context.Context) {
	runUntilStop(ctx, n.Logger, func() { n.run(ctx) })
}

// runUntilStop runs a loop that ends with ctx, but waits for it no longer than stopTimeout
// after that.
func runUntilStop(ctx context.Context, logger *slog.Logger, loop func()) {
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		loop()
	}()
	<-ctx.Done()
	select {
	case <-stopped:
	case <-time.After(stopTimeout):
		logger.Warn("stopping without waiting for the shared store")
	}
}

// untilNextTick returns the time until the clock next shows a multiple of period. The nodes
// of all clusters wake at those times, so that their calls to the store share round trips.
func untilNextTick(period time.Duration) time.Duration {
	now := time.Now()
	return period - now.Sub(now.Truncate(period))
}
