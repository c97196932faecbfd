package queue

import (
	"context"
	"errors"
	"time"
)

// errOvertaken means that retention dropped an entry that a search needed.
var errOvertaken = errors.New("retention overtook a search of the log")

// withView calls f with the current view. Whenever f fails because retention
// dropped an entry that it needed, withView calls f again with a newer view.
func (l *Log) withView(ctx context.Context, f func(*view) error) error {
	v := l.view.Load()
	for {
		err := f(v)
		if !errors.Is(err, errOvertaken) {
			return err
		}
		if err := l.Refresh(ctx); err != nil {
			return err
		}
		stale := v
		v = l.view.Load()
		if v.Trimmed == stale.Trimmed && stale.leadsTo(v.State) {
			// Neither retention nor a restore explains why the entry is gone.
			return errors.New("the store is damaged: an entry is missing")
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

// freshView returns a view that is no older than the store.
func (l *Log) freshView(ctx context.Context) *view {
	_ = l.Refresh(ctx) // If the store is failing, the caller's next read reports it.
	return l.view.Load()
}

// seek returns the position before the first entry in (after, through] for which
// reached is true, or through if there is no such entry.
//
// It is a binary search, so reached must stay true for all later entries. Times
// never decrease, and neither do the change ids of one run, so the store needs no
// index on either.
func (l *Log) seek(ctx context.Context, v *view, after, through uint64, reached func(*Entry) bool) (uint64, error) {
	for after < through {
		mid := after + (through-after+1)/2
		// Most positions are recent. So before reading the store, try the oldest
		// entry in the tail, which usually rules out the store altogether.
		tailStart := v.tailAfter() + 1
		if mid < tailStart && tailStart <= through {
			mid = tailStart
		}
		e, err := l.entry(ctx, v, mid)
		if err != nil {
			return 0, err
		}
		if e == nil {
			return 0, errOvertaken
		}
		if reached(e) {
			through = mid - 1
		} else {
			after = mid
		}
	}
	return after, nil
}

// seekTime returns the position before the first entry observed at or after t.
func (l *Log) seekTime(ctx context.Context, v *view, t time.Time) (uint64, error) {
	return l.seek(ctx, v, v.Trimmed, v.Head, func(e *Entry) bool { return !e.Observed.Before(t) })
}

// entry returns entry seq from the tail or the store, or nil if it has been trimmed.
func (l *Log) entry(ctx context.Context, v *view, seq uint64) (*Entry, error) {
	after := v.tailAfter()
	if seq > after {
		return v.tail[seq-after-1], nil
	}
	got, err := l.store.Scan(ctx, Span{After: seq - 1, Through: seq, Limit: 1})
	if err != nil || len(got.Entries) == 0 {
		return nil, err
	}
	return got.Entries[0], nil
}
