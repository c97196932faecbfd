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

// singleProbes is how many ids a detour tries one at a time.
const singleProbes = 16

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

// sameAs reports whether two polls met one obstacle. Too many changes are one
// wherever they start, since the start of a full queue moves with every poll.
func (e *blockedError) sameAs(other *blockedError) bool {
	return e.at == other.at || e.at.QueueID == other.at.QueueID && axl.IsTooLarge(e.cause) && axl.IsTooLarge(other.cause)
}

// blockage is the polls in a row that one obstacle has blocked.
type blockage struct {
	first *blockedError
	since time.Time
	polls int
}

// lasts counts a poll, and reports whether to give up.
func (b *blockage) lasts(blocked *blockedError) bool {
	if b.first == nil || !b.first.sameAs(blocked) {
		*b = blockage{first: blocked, since: time.Now()}
	}
	b.polls++
	return b.polls >= blockedPolls && time.Since(b.since) >= blockedPatience
}

// detour returns a page past a blockage: the nearest, if it is within
// singleProbes ids. Further on, strides double until one lands on a readable
// page and then halve, which can pass over readable changes between bad ones.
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
			if bad = from.ChangeID; bad-blocked.at.ChangeID >= singleProbes {
				stride *= 2
			}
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
