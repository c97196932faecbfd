package queue

import (
	"context"
	"errors"
	"time"
)

// errOvertaken means that retention dropped an entry that a search needed.
var errOvertaken = errors.New("retention overtook a search of the log")

// withView calls f with the current view, and again with a newer one for as
// long as retention overtakes it.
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
		if v = l.writtenView(); v.Trimmed == stale.Trimmed && stale.leadsTo(v.State) {
			return errors.New("the store is damaged: an entry is missing")
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

// settledView returns a view that is no older than the store, by waiting for a
// write that has committed to publish its result.
func (l *Log) settledView(ctx context.Context) *view {
	_ = l.Refresh(ctx) // if it fails, so does the caller's next read
	return l.writtenView()
}

func (l *Log) writtenView() *view {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.view.Load()
}

// seek returns the position before the first entry in (after, through] that
// has reached some mark, or through if none has. Times and, within a run,
// change ids only rise, so bisecting does the work of two indexes.
func (l *Log) seek(ctx context.Context, v *view, after, through uint64, reached func(*Entry) bool) (uint64, error) {
	for after < through {
		mid := after + (through-after+1)/2
		// Most positions are recent: try to stay within the tail.
		if first := v.tailAfter() + 1; after < first && first <= through && mid < first {
			mid = first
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

// entry returns nil if seq has been trimmed.
func (l *Log) entry(ctx context.Context, v *view, seq uint64) (*Entry, error) {
	if after := v.tailAfter(); seq > after {
		return v.tail[seq-after-1], nil
	}
	got, err := l.store.Scan(ctx, Span{After: seq - 1, Through: seq, Limit: 1})
	if err != nil || len(got.Entries) == 0 {
		return nil, err
	}
	return got.Entries[0], nil
}
