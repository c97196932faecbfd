package replica

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/cnfgw/cnfgw/internal/sleep"
	"github.com/cnfgw/cnfgw/internal/store"
)

// run is the node's main loop. It follows the store, and leads whenever it wins the lease.
func (n *Node) run(ctx context.Context) {
	var background sync.WaitGroup
	defer background.Wait()
	background.Go(func() { n.sendRequests(ctx) })
	background.Go(func() { n.prepare(ctx) })

	// A call to the store can hang, and a follower must not claim to be connected
	// meanwhile. A leader needs no watchdog, because its lease runs out.
	watchdog := time.AfterFunc(leaseTerm, func() {
		if !n.leading() {
			n.Log.Doubt(errNoStore)
		}
	})
	defer watchdog.Stop()

	for ctx.Err() == nil {
		watchdog.Reset(leaseTerm)
		pause, err := n.followOrLead(ctx)
		n.logStoreHealth(ctx, err)
		if err != nil {
			// Wake-ups are ignored here. A leader that failed would be woken by its own
			// release of the lease, and take the lease again ahead of the other replicas.
			sleep.For(ctx, pause)
			continue
		}
		select {
		case <-ctx.Done():
		case <-n.wake:
		case <-time.After(pause):
		}
	}
}

// followOrLead refreshes the log once. If it can then take the lease, it leads until
// it loses the lease. It returns how long to wait before the next call.
func (n *Node) followOrLead(ctx context.Context) (pause time.Duration, err error) {
	state, err := n.refresh(ctx)
	if err != nil {
		return refreshEvery, err
	}
	if state.Left > 0 && !state.Reserved {
		n.Follow(ctx)
		return min(untilNextTick(refreshEvery), state.Left), nil
	}
	began := time.Now()
	won, err := n.Lease.Acquire(ctx, leaseTerm)
	if !won {
		return refreshEvery, err
	}
	return refreshEvery, n.lead(ctx, began)
}

// prepare readies the poller while another replica leads. A handover brings all of
// that replica's clusters at once, and is the worst time for the work.
func (n *Node) prepare(ctx context.Context) {
	for ctx.Err() == nil {
		if n.Poller.Prepare(ctx) {
			return
		}
		sleep.For(ctx, prepareEvery)
	}
}

// refresh brings the log up to date with the store, gives it the leader's health,
// and finishes the requests that the leader has answered.
func (n *Node) refresh(ctx context.Context) (store.LeaseState, error) {
	began := time.Now()
	state, err := n.Lease.Read(ctx)
	if err == nil {
		err = n.refreshLog(ctx, state.Extent)
	}
	if err != nil {
		n.heldUntil = time.Time{}
		n.Log.Doubt(errNoStore)
		n.answer(math.MaxUint64, errNoStore)
		return state, err
	}
	n.adoptHealth(state, began)
	n.answer(state.Answered, nil)
	return state, nil
}

// refreshLog reloads the log, unless it is already at that extent.
func (n *Node) refreshLog(ctx context.Context, extent string) error {
	if extent == n.extent {
		return nil
	}
	if err := n.Log.Refresh(ctx); err != nil {
		return err
	}
	n.extent = extent
	return nil
}

// adoptHealth sets the log's health from a lease whose read began at readAt.
func (n *Node) adoptHealth(state store.LeaseState, readAt time.Time) {
	if state.Left > 0 {
		n.heldUntil = readAt.Add(state.Left)
		n.Log.SetHealth(state.Health)
		return
	}
	if time.Now().Before(n.heldUntil) {
		// The lease is free before its term was up, so its holder released it. The
		// health that the holder last reported is therefore still fresh.
		n.Log.SetHealth(state.Health)
		return
	}
	if !n.storeFailing && n.Log.Info().QueueID == "" {
		// A new log is only waiting for its first poll, which is no failure.
		return
	}
	if !state.Health.FailingSince.IsZero() {
		// An outage of CUCM goes on when the leader that reported it is gone.
		n.Log.SetHealth(state.Health)
	}
	n.Log.Doubt(errNoLeader)
}

// logStoreHealth logs when the store starts to fail, and when it works again.
func (n *Node) logStoreHealth(ctx context.Context, err error) {
	wasFailing := n.storeFailing
	n.storeFailing = err != nil
	if ctx.Err() != nil || n.storeFailing == wasFailing {
		return
	}
	if n.storeFailing {
		n.Logger.Error("cannot use the shared store", "error", err)
	} else {
		n.Logger.Info("the shared store works again")
	}
}
