package queue

import (
	"context"
	"fmt"
	"time"

	"github.com/cnfgw/cnfgw/internal/fair"
	"github.com/cnfgw/cnfgw/internal/object"
)

const (
	// countSlots is how many counts of one log run at once. Callers take turns at them.
	countSlots = 4
	// maxWaitingCounts is how many more counts one caller may have waiting.
	maxWaitingCounts = 32
	// countTimeout bounds a count, with its wait for a slot.
	countTimeout = 10 * time.Second
)

var errSlowCount = object.Errorf(object.Busy,
	"the count did not finish in %v: ask for a shorter time or fewer uuids, or try again later "+
		"(after an upgrade, counts are slow until the gateway has summarized its log)", countTimeout)

// tallier is a Store that can count changes without reading them.
type tallier interface {
	// Tally is a forward Scan that passes some of the matching changes to add instead
	// of returning them. See Log.Count for bucketEnd and add.
	Tally(ctx context.Context, s Span, bucketEnd func(time.Time) time.Time, add func(sample *Entry, n uint64)) (Scanned, error)
}

// Count passes add the entries that a reader of q's Since, Until and Filter would get,
// with the gaps, in no particular order. It ignores the rest of q.
//
// One call of add may stand for n changes of one type and action, all in one bucket.
// sample then has only their Type and Action, the Observed time of one, and one of the
// filter's Tags if they list any of those. It is valid only during the call.
// bucketEnd returns the end of the bucket that has a time. A gap is passed whole. An error
// from add ends the count.
//
// If retention has dropped entries of the window, Count passes the rest, and returns
// the time of the last dropped entry. A count that waits or runs for too long fails
// with an *object.Error.
func (l *Log) Count(ctx context.Context, q Query, bucketEnd func(time.Time) time.Time, add func(sample *Entry, n uint64) error) (expired time.Time, err error) {
	caller, _ := fair.Caller(ctx)
	if waiting, _ := l.counts.Waiting(caller); waiting >= maxWaitingCounts {
		return time.Time{}, object.Errorf(object.Busy, "%d of your counts are already waiting: try again when they have ended", waiting)
	}
	ctx, cancel := context.WithTimeoutCause(ctx, countTimeout, errSlowCount)
	defer cancel()
	if err := l.counts.Acquire(ctx, caller); err != nil {
		return time.Time{}, context.Cause(ctx)
	}
	defer l.counts.Release()

	expired, err = l.count(asLongRead(ctx), q, bucketEnd, add)
	if err != nil && ctx.Err() != nil {
		return time.Time{}, context.Cause(ctx)
	}
	return expired, err
}

func (l *Log) count(ctx context.Context, q Query, bucketEnd func(time.Time) time.Time, add func(*Entry, uint64) error) (expired time.Time, err error) {
	if !q.Until.IsZero() {
		// As a reader does, wait for a commit under way that belongs to the window.
		l.completeBefore(ctx, q.Until)
	}
	span := Span{Limit: scanStep, Filter: q.Filter}
	var v *view
	err = l.withView(ctx, func(current *view) (err error) {
		v = current
		span.After, span.Through, err = l.window(ctx, v, q.Since, q.Until)
		return err
	})
	if err != nil {
		return time.Time{}, err
	}
	if v.hasTrimmedSince(q.Since) {
		expired = v.TrimmedTime
	}

	var addErr error
	addUnlessFailed := func(e *Entry, n uint64) {
		if addErr == nil {
			addErr = add(e, n)
		}
	}
	matcher := newMatcher(q.Filter)
	// Without a start, a count begins at whatever is the oldest entry by then.
	floating := q.Since.IsZero()
	for span.After < span.Through && addErr == nil {
		if err := ctx.Err(); err != nil {
			return time.Time{}, err
		}
		var got Scanned
		if store, ok := l.store.(tallier); ok {
			got, err = store.Tally(ctx, span, bucketEnd, addUnlessFailed)
		} else {
			got, err = l.store.Scan(ctx, span)
		}
		if err != nil {
			return time.Time{}, fmt.Errorf("read log: %w", err)
		}
		if got.Trimmed > span.After && !floating {
			expired = l.freshView(ctx).TrimmedTime
		}
		for _, e := range got.Entries {
			if matcher.match(e) {
				e.Cursor = v.cursor(atEntry, e.Seq)
				addUnlessFailed(e, 1)
			}
		}
		span.After = got.Reach
		floating = false
	}
	return expired, addErr
}

// window returns the positions between which the entries of a time window lie.
func (l *Log) window(ctx context.Context, v *view, since, until time.Time) (after, through uint64, err error) {
	after = v.Trimmed
	through = v.Head
	if !since.IsZero() {
		after, err = l.seekTime(ctx, v, since)
	}
	if err == nil && !until.IsZero() {
		through, err = l.seek(ctx, v, after, through, func(e *Entry) bool { return startsAfter(e, until) })
	}
	return after, through, err
}
