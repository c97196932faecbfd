package queue

import (
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/cnfgw/cnfgw/internal/fair"
)

const (
	// maxFollowed is how many new entries one refresh reads into the tail. A log
	// that is further behind starts an empty tail, and its readers use the store.
	maxFollowed = 100_000
	// sampleSize is how many entries of a backlog are read to judge its size.
	sampleSize = 100
)

// Refresh brings the log up to date with all that its store held when it was called.
// From a shared store it reads what other gateways have written, once for all of this
// log's readers.
func (l *Log) Refresh(ctx context.Context) error {
	if !l.shared {
		// Only this log writes, but a write shows in the store before it is published.
		l.mu.Lock()
		defer l.mu.Unlock()
		return nil
	}
	begunBefore := l.refreshes.Load()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.refreshes.Load() != begunBefore {
		// Another caller began a refresh while this one waited for the lock. That
		// refresh is recent enough, so share its result.
		return l.refreshErr
	}
	l.refreshes.Add(1)

	// ctx may belong to one client, but the poller and other readers wait for the
	// lock too. So the refresh must not queue behind that client's other reads of
	// the store, and must not end when that client goes away.
	ctx = fair.WithoutCaller(context.WithoutCancel(ctx))
	l.refreshErr = l.refresh(ctx)
	return l.refreshErr
}

// refresh must be called with l.mu held.
func (l *Log) refresh(ctx context.Context) error {
	state, err := l.store.Load(ctx)
	if err != nil {
		return fmt.Errorf("refresh log: %w", err)
	}
	v := l.view.Load()
	added, err := l.readForTail(ctx, v, state)
	if err != nil {
		return fmt.Errorf("refresh log: %w", err)
	}
	l.publish(v.advance(state, added, l.tailBytes))
	return nil
}

// readForTail returns the entries that were appended between v and state. The
// tail must have no holes, so it can use either all of those entries or none.
// readForTail returns none as soon as they seem unlikely to fit.
func (l *Log) readForTail(ctx context.Context, v *view, state State) ([]*Entry, error) {
	if !v.leadsTo(state) || state.Head-v.Head > maxFollowed {
		return nil, nil
	}
	missing := int(state.Head - v.Head)
	next := view{State: state}
	var added []*Entry
	var size int
	for len(added) < missing {
		span := Span{After: v.Head + uint64(len(added)), Through: state.Head, Limit: scanStep}
		if len(added) == 0 && missing > scanStep {
			span.Limit = sampleSize
		}
		// Give up if the average entry so far is larger than its share of the tail.
		if len(added) > 0 && size/len(added) > l.tailBytes/missing {
			return nil, nil
		}
		got, err := l.store.Scan(ctx, span)
		if err != nil {
			return nil, err
		}
		if got.Trimmed > span.After || len(got.Entries) == 0 {
			return nil, nil // Some of the entries are already gone from the store.
		}
		for _, e := range got.Entries {
			e.Cursor = next.cursor(atEntry, e.Seq)
			size += e.Size()
		}
		added = append(added, got.Entries...)
	}
	return added, nil
}

// TakeOver prepares the log to write after another gateway has been the writer.
// It begins a new epoch, because a database failover may have lost entries that
// this gateway wrote in its old epoch.
func (l *Log) TakeOver(ctx context.Context) error {
	// Turn any failure that Doubt set into the log's own health, so that the
	// failure shows until the first good poll.
	l.SetHealth(l.Info().Health)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.epoch = rand.Uint32()
	return l.refresh(ctx)
}
