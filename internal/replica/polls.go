package replica

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	// askSpacing keeps the store's load apart from the number of callers.
	askSpacing = 100 * time.Millisecond
	// failingPatience is how long Sync waits for a recovery while polls fail.
	failingPatience = 2 * time.Second
	// maxSent bounds the requests that wait for a leader.
	maxSent = 100
)

// request is one request for a poll, which all who asked before it was sent share.
type request struct {
	ticket uint64
	done   chan struct{}
	err    error
}

func newRequest() *request { return &request{done: make(chan struct{})} }

func (r *request) finish(err error) {
	r.err = err
	close(r.done)
}

// Poke asks for a poll, by whichever replica leads, without waiting for it.
func (n *Node) Poke() {
	if n.leading.Load() {
		n.Poller.Poke()
	} else {
		raise(n.ask)
	}
}

// Sync returns once this replica's log holds all that CUCM had when it was called.
func (n *Node) Sync(ctx context.Context) error {
	if n.leading.Load() {
		return n.Poller.Sync(ctx)
	}
	n.mu.Lock()
	r := n.next
	n.mu.Unlock()
	raise(n.ask)
	for {
		select {
		case <-r.done:
			return r.err
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(failingPatience):
			if err := failureOf(n.Log.Info().Health); err != nil {
				return err
			}
		}
	}
}

func (n *Node) sendRequests(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.ask:
		}
		n.mu.Lock()
		r := n.next
		n.next = newRequest()
		n.mu.Unlock()

		var err error
		if r.ticket, err = n.Lease.Ask(ctx); err != nil {
			r.finish(errNoStore)
		} else {
			n.mu.Lock()
			if n.sent = append(n.sent, r); len(n.sent) > maxSent {
				n.sent[0].finish(errNoLeader)
				n.sent = slices.Delete(n.sent, 0, 1)
			}
			n.mu.Unlock()
			n.Wake() // the answer may have come already
		}
		select {
		case <-ctx.Done():
		case <-time.After(askSpacing):
		}
	}
}

// answer ends the requests up to a ticket. The log has their polls by now.
func (n *Node) answer(through uint64, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.sent = slices.DeleteFunc(n.sent, func(r *request) bool {
		if r.ticket <= through {
			r.finish(err)
		}
		return r.ticket <= through
	})
}

// report is the leader's side: it polls for the others, and tells them its health.
func (n *Node) report(ctx context.Context) {
	var (
		polling  sync.WaitGroup
		polled   = make(chan uint64, 1)
		busy     bool
		answered uint64
		// told is nil until this leader has reported.
		told         *queue.Health
		toldAnswered uint64
	)
	defer polling.Wait()
	for {
		changed := n.Log.Changed()
		if state, err := n.Lease.Read(ctx); err == nil && state.Asked > max(answered, state.Answered) && !busy {
			busy = true
			polling.Go(func() {
				_ = n.Poller.Sync(ctx) // the health says how it went
				polled <- state.Asked
			})
		}
		if h := n.Log.Info().Health; told == nil || h != *told || answered != toldAnswered {
			if n.Lease.Report(ctx, h, answered) == nil {
				told, toldAnswered = &h, answered
			}
		}
		n.answer(answered, failureOf(n.Log.Info().Health)) // those sent before this replica led
		select {
		case <-ctx.Done():
			return
		case ticket := <-polled:
			if ctx.Err() != nil {
				return // that was no poll
			}
			answered, busy = ticket, false
		case <-changed:
		case <-n.wake:
		case <-time.After(lookEvery):
		}
	}
}
