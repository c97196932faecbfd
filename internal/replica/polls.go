package replica

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/internal/sleep"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// askSpacing is the least time between requests for a poll. It keeps the load on
	// the store from growing with the number of callers.
	askSpacing = 100 * time.Millisecond
	// recoveryWait is how long Sync waits for a recovery while polls fail.
	recoveryWait = 2 * time.Second
	// maxSent bounds the requests that wait for a leader.
	maxSent = 100
)

// request is one request for a poll. All callers that asked before it was sent share it.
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
		signal(n.ask)
	}
}

// Sync returns once this replica's log holds all that CUCM had when it was called.
func (n *Node) Sync(ctx context.Context) error {
	if n.leading() {
		err := n.poll(ctx)
		if err == nil || ctx.Err() != nil {
			return err
		}
		// The poll may have failed only because the poller has stopped or is yet to
		// start. That says nothing about CUCM, so such a call asks through the store.
		cucmIsFailing := n.leading() && !n.Log.Info().Connected
		if cucmIsFailing {
			return err
		}
	}
	n.mu.Lock()
	r := n.next
	n.mu.Unlock()
	signal(n.ask)
	for {
		select {
		case <-r.done:
			return r.err
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(recoveryWait):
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
	stopWatching := context.AfterFunc(n.leadership.Load().ctx, cancel)
	defer stopWatching()
	return n.Poller.Sync(ctx)
}

// sendRequests passes this replica's requests for polls to the store, until ctx ends.
func (n *Node) sendRequests(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.ask:
		}
		n.sendNext(ctx)
		sleep.For(ctx, askSpacing)
	}
}

// sendNext sends the pending request. Callers that come later share a new one.
func (n *Node) sendNext(ctx context.Context) {
	n.mu.Lock()
	r := n.next
	n.next = newRequest()
	n.mu.Unlock()

	ticket, err := n.Lease.Ask(ctx)
	if err != nil {
		r.finish(errNoStore)
		return
	}
	r.ticket = ticket

	n.mu.Lock()
	n.sent = append(n.sent, r)
	if len(n.sent) > maxSent {
		n.sent[0].finish(errNoLeader)
		n.sent = slices.Delete(n.sent, 0, 1)
	}
	n.mu.Unlock()
	n.Wake() // the answer may have come already
}

// answer finishes the requests up to a ticket with err. If err is nil, the log
// must already hold what their polls found.
func (n *Node) answer(through uint64, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.sent = slices.DeleteFunc(n.sent, func(r *request) bool {
		if r.ticket > through {
			return false
		}
		r.finish(err)
		return true
	})
}

// failureOf returns why polls fail, or nil if they work.
func failureOf(h queue.Health) error {
	switch {
	case h.Connected:
		return nil
	case h.LastError == "":
		return errNoLeader
	default:
		return errors.New(h.LastError)
	}
}
