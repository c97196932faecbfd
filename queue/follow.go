package queue

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	// maxFollowed is how many new entries one refresh reads into the tail. A log
	// that is further behind leaves them in the store, for whoever wants them.
	maxFollowed = 100_000
	// commitMargin is how long another gateway's commit is taken to last at most.
	commitMargin = 5 * time.Second
)

// Refresh takes in what other gateways had written to a shared store when it was
// called. New entries are read once, for all of this log's readers.
func (l *Log) Refresh(ctx context.Context) error {
	if !l.shared {
		return nil
	}
	asked := l.refreshes.Load()
	l.mu.Lock()
	defer l.mu.Unlock()
	// Callers that wait together share the next refresh, and its failure.
	if l.refreshes.Load() == asked {
		l.refreshes.Add(1)
		l.refreshErr = l.refresh(context.WithoutCancel(ctx))
	}
	return l.refreshErr
}

func (l *Log) refresh(ctx context.Context) error {
	state, err := l.store.Load(ctx)
	if err != nil {
		return fmt.Errorf("refresh log: %w", err)
	}
	v, next := l.view.Load(), &view{State: state}
	var added []*Entry
	if after := v.Head; v.leadsTo(state) && state.Head-after <= maxFollowed {
		for size := 0; after < state.Head && size < l.tailBytes; {
			got, err := l.store.Scan(ctx, Span{After: after, Through: state.Head, Limit: scanStep})
			if err != nil {
				return fmt.Errorf("refresh log: %w", err)
			}
			if got.Trimmed > after || len(got.Entries) == 0 {
				break
			}
			for _, e := range got.Entries {
				e.Cursor, after, size = next.cursor(atEntry, e.Seq), e.Seq, size+e.Size()
			}
			added = append(added, got.Entries...)
		}
	}
	l.publish(v.advance(state, added, l.tailBytes))
	return nil
}

// SetHealth says how the polls of the gateway that writes a shared log go.
func (l *Log) SetHealth(h Health) {
	l.mu.Lock()
	defer l.mu.Unlock()
	next := *l.view.Load()
	next.health = h
	l.publish(&next)
}

// TakeOver readies the log to write after another gateway has. It begins a new
// epoch, since what this one wrote before may have been lost with a database.
func (l *Log) TakeOver(ctx context.Context) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.epoch = rand.Uint32()
	return l.refresh(ctx)
}
