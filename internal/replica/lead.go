package replica

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/cnfgw/cnfgw/internal/sleep"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

var errNotRenewed = errors.New("the lease could not be renewed in time")

// leadership is one stretch of time for which a replica leads.
type leadership struct {
	// ctx ends when the lease is lost or given up, and stop ends it.
	ctx  context.Context
	stop context.CancelCauseFunc
}

// handover is the cause that ends a leadership in favour of another replica.
type handover struct{ successor int64 }

func (handover) Error() string { return "the cluster is being handed over to another replica" }

// handOver has a leader stop as cleanly as at the gateway's end, and then reserve the
// lease for its successor. It does not wait for that.
func (n *Node) handOver(successor int64) {
	n.leadership.Load().stop(handover{successor: successor})
}

// safeTimeLeft returns how much longer a lease is surely held, if the call that
// took or renewed it began at the given time.
func safeTimeLeft(began time.Time) time.Duration {
	return time.Until(began.Add(leaseTerm - leaseMargin))
}

// lead runs the writers for as long as the lease is surely held, and then gives it
// up. began is when the call that took the lease began.
func (n *Node) lead(parent context.Context, began time.Time) error {
	ctx, stop := context.WithCancelCause(parent)
	defer stop(nil)
	expiry := time.AfterFunc(safeTimeLeft(began), func() { stop(errNotRenewed) })
	defer expiry.Stop()

	// What this replica knew as a follower is out of date once it has led.
	n.extent = ""
	n.heldUntil = time.Time{}

	var working sync.WaitGroup
	working.Go(func() { stop(n.renew(ctx, expiry)) })
	if err := n.Log.TakeOver(ctx); err != nil {
		stop(err)
	} else {
		n.Logger.Info("this replica now polls CUCM")
		n.leadership.Store(&leadership{ctx: ctx, stop: stop})
		working.Go(func() {
			n.serveFollowers(ctx)
			isHandover := errors.As(context.Cause(ctx), new(handover))
			if parent.Err() == nil && !isHandover {
				// Tell clients without waiting for the writers, which may be stuck in the store.
				n.Log.Doubt(errNoLeader)
			}
		})
		stop(n.Lead(ctx))
	}
	working.Wait()

	// If giving up the lease fails, it runs out by itself.
	cleanupCtx := context.WithoutCancel(ctx)
	cause := context.Cause(ctx)
	if h, ok := errors.AsType[handover](cause); ok {
		n.Logger.Info("this replica hands the cluster over to one that leads fewer")
		return n.Lease.HandOver(cleanupCtx, h.successor, reserveFor)
	}
	defer func() { _ = n.Lease.Release(cleanupCtx) }()
	if parent.Err() != nil {
		return nil
	}
	// A released lease passes its health on to the next leader. Report the failure
	// first, or leaders that fail one after another would all pass on the good health
	// of the last one that polled.
	n.Log.Doubt(errNoLeader)
	_ = n.Lease.Report(cleanupCtx, n.Log.Info().Health, 0)

	n.Logger.Warn("this replica no longer polls CUCM", "reason", cause)
	if errors.Is(cause, store.ErrNotLeader) {
		return nil
	}
	return fmt.Errorf("lead: %w", cause)
}

// renew extends the lease until ctx ends or another replica has taken it. After
// each renewal it postpones expiry, the timer that stops the leader.
func (n *Node) renew(ctx context.Context, expiry *time.Timer) error {
	pause := untilNextTick(renewEvery)
	for sleep.For(ctx, pause) {
		began := time.Now()
		held, err := n.Lease.Renew(ctx, leaseTerm)
		switch {
		case err != nil:
			// Retry sooner, with no backoff, since the lease is running out.
			pause = renewEvery / 3
		case !held:
			return store.ErrNotLeader
		default:
			pause = untilNextTick(renewEvery)
			expiry.Reset(safeTimeLeft(began))
		}
	}
	return nil
}

// leaderReport is what a leader tells the followers through the lease.
type leaderReport struct {
	health   queue.Health
	answered uint64
}

// serveFollowers polls when a replica asks for it, and reports the leader's health,
// until ctx ends. Only a poll that succeeds answers a request. Followers learn of a
// failed poll from the health.
func (n *Node) serveFollowers(ctx context.Context) {
	var (
		poll       sync.WaitGroup
		pollResult = make(chan error, 1)
		polling    bool
		// tried is the newest ticket that a poll was begun for, and answered is the
		// newest whose poll succeeded.
		tried, answered uint64
		// reported is nil until this leader has made a report.
		reported *leaderReport
	)
	defer poll.Wait()
	for {
		changed := n.Log.Changed()
		state, err := n.Lease.Read(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			n.Log.Doubt(errNoStore)
		default:
			n.Log.Doubt(nil)
		}
		health := n.Log.Info().Health

		// A request whose poll has failed is not tried again until polls work. Otherwise
		// it would cut the poller's backoff short.
		unanswered := state.Asked > max(answered, state.Answered)
		mayTry := state.Asked > tried || health.Connected
		if unanswered && mayTry && !polling {
			polling = true
			tried = state.Asked
			poll.Go(func() { pollResult <- n.pollOnRequest(ctx) })
		}

		report := leaderReport{health: health, answered: answered}
		isNews := reported == nil || report != *reported
		if err == nil && isNews {
			if err := n.Lease.Report(ctx, health, answered); err == nil {
				reported = &report
			}
		}
		// This replica may have requests of its own, such as from before it led.
		n.answer(max(answered, state.Answered), nil)

		select {
		case <-ctx.Done():
			return
		case err := <-pollResult:
			polling = false
			if err == nil {
				answered = tried
			}
		case <-changed:
		case <-n.wake:
		case <-time.After(untilNextTick(refreshEvery)):
		}
	}
}

// pollOnRequest waits for one poll. It pauses after a failure, so that a poller that
// fails at once is not called in a tight loop.
func (n *Node) pollOnRequest(ctx context.Context) error {
	err := n.Poller.Sync(ctx)
	if err != nil {
		sleep.For(ctx, askSpacing)
	}
	return err
}
