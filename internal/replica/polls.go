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
	if n.leading() {
		n.Poller.Poke()
	} else {
		raise(n.ask)
	}
}

// Sync returns once this replica's log holds all that CUCM had when it was called.
func (n *Node) Sync(ctx context.Context) error {
	if n.leading() {
		// A poller that has stopped, or is yet to start, says nothing of CUCM.
		if err := n.poll(ctx); err == nil || ctx.Err() != nil || n.leading() && !n.Log.Info().Connected {
			return err
		}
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

// poll waits for this replica's own poller, for as long as it leads.
func (n *Node) poll(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(*n.term.Load(), cancel)()
	return n.Poller.Sync(ctx)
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
		sleep(ctx, askSpacing)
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
// Only a good poll answers a request. Of a failure, the health tells.
func (n *Node) report(ctx context.Context) {
	var (
		polling sync.WaitGroup
		polled  = make(chan error, 1)
		busy    bool
		// tried is the last request that a poll was begun for.
		tried, answered uint64
		// told is nil until this leader has reported.
		told         *queue.Health
		toldAnswered uint64
	)
	defer polling.Wait()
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
		h := n.Log.Info().Health
		// A request that has failed waits for polls to work, so as not to cut their backoff short.
		if state.Asked > max(answered, state.Answered) && !busy && (state.Asked > tried || h.Connected) {
			busy, tried = true, state.Asked
			polling.Go(func() {
				err := n.Poller.Sync(ctx)
				if err != nil {
					sleep(ctx, askSpacing)
				}
				polled <- err
			})
		}
		if err == nil && (told == nil || h != *told || answered != toldAnswered) && n.Lease.Report(ctx, h, answered) == nil {
			told, toldAnswered = &h, answered
		}
		n.answer(max(answered, state.Answered), nil) // this replica's own
		select {
		case <-ctx.Done():
			return
		case err := <-polled:
			if busy = false; err == nil {
				answered = tried
			}
		case <-changed:
		case <-n.wake:
		case <-time.After(lookEvery):
		}
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
