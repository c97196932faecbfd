package ingest

import (
	"context"
	"errors"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

// A page must stay unreadable for this long, and for this many polls, before
// any of it is given up. A reply that was damaged on its way must make no gap.
const (
	blockedPatience = time.Minute
	blockedPolls    = 5
)

// blockedError says that CUCM answers for a position, but with no change that
// can be read: the page is too large, or its first change is malformed.
type blockedError struct {
	cause error
	at    axl.Position
	gap   queue.GapReason // one that waits for this page
}

func (e *blockedError) Error() string {
	return e.cause.Error() + " (if this goes on for a minute, the changes in the way are passed over, with a gap)"
}

func (e *blockedError) Unwrap() error { return e.cause }

func isBlocked(err error) bool {
	return errors.As(err, new(*blockedError))
}

// blockage is the blocked polls since the last stored page.
type blockage struct {
	since time.Time
	polls int
}

// lasts counts a poll, and reports whether to give up.
func (b *blockage) lasts() bool {
	if b.polls++; b.polls == 1 {
		b.since = time.Now()
	}
	return b.polls >= blockedPolls && time.Since(b.since) >= blockedPatience
}

// detour returns the nearest page past a blockage. Strides double until one
// lands on a readable page and then halve, so one bad change costs one call.
func (f *follower) detour(ctx context.Context, blocked *blockedError) (step, error) {
	head, err := f.firstCall(ctx)
	if err != nil {
		return step{}, err
	}
	bad := blocked.at.ChangeID
	if head.QueueID != blocked.at.QueueID || head.end() <= bad {
		return step{}, blocked
	}
	best := emptyStep(axl.Position{QueueID: head.QueueID, ChangeID: head.end()})
	for stride := uint64(1); best.from.ChangeID > bad+1; {
		from := axl.Position{QueueID: head.QueueID, ChangeID: bad + min(stride, (best.from.ChangeID-bad)/2)}
		reply, err := f.list(ctx, from)
		switch {
		case err == nil && reply.contradicts(from):
			return step{}, errUnsteady
		case err == nil:
			best = step{page: reply, from: from}
		case isBlocked(err), isFault(err) && f.hasExpired(ctx, from):
			bad, stride = from.ChangeID, 2*stride
		default:
			return step{}, err
		}
	}
	if best.gap = blocked.gap; best.gap == queue.NoGap && f.log.Info().QueueID != "" {
		best.gap = queue.GapOverflow
	}
	best.givenUp = blocked
	return best, nil
}

func (f *follower) hasExpired(ctx context.Context, at axl.Position) bool {
	head, err := f.firstCall(ctx)
	return err == nil && head.QueueID == at.QueueID && head.oldest() > at.ChangeID
}
