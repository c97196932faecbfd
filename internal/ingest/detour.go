package ingest

import (
	"context"
	"errors"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

// A page must stay unreadable for this long, and for this many polls, before any
// of its changes are skipped. A reply that was only damaged in transit must not
// cause a gap.
const (
	minBlockedTime  = time.Minute
	minBlockedPolls = 5
)

// singleProbes is how many ids a detour tries one at a time.
const singleProbes = 16

// blockedError says that CUCM answers for a position, but with no change that
// can be read: the page is too large, or its first change is malformed.
type blockedError struct {
	cause error
	at    axl.Position
	gap   queue.GapReason // the gap that was to be committed with this page, if any
}

func (e *blockedError) Error() string {
	return e.cause.Error() + " (if this goes on for a minute, the changes in the way are passed over, with a gap)"
}

func (e *blockedError) Unwrap() error { return e.cause }

func isBlocked(err error) bool {
	return errors.As(err, new(*blockedError))
}

// sameAs reports whether two polls were blocked by the same thing. Two pages of
// one queue that are too large count as the same wherever they start, because
// the start of a full queue moves with every poll.
func (e *blockedError) sameAs(other *blockedError) bool {
	bothTooLarge := axl.IsTooLarge(e.cause) && axl.IsTooLarge(other.cause)
	return e.at == other.at || (bothTooLarge && e.at.QueueID == other.at.QueueID)
}

// blockage counts the consecutive polls that were blocked by the same thing.
type blockage struct {
	first *blockedError
	since time.Time
	polls int
}

// countPoll counts a blocked poll, and reports whether it is time for a detour.
func (b *blockage) countPoll(blocked *blockedError) bool {
	if b.first == nil || !b.first.sameAs(blocked) {
		*b = blockage{first: blocked, since: time.Now()}
	}
	b.polls++
	return b.polls >= minBlockedPolls && time.Since(b.since) >= minBlockedTime
}

// detour searches for a readable page after a blocked position. It tries the next
// singleProbes ids one by one, and so finds the nearest page among those. After
// that it doubles its stride until a page is readable, and then bisects. That
// part of the search can skip readable changes that lie between bad ones.
func (q *queueReader) detour(ctx context.Context, blocked *blockedError) (step, error) {
	head, err := q.firstCall(ctx)
	if err != nil {
		return step{}, err
	}
	bad := blocked.at.ChangeID
	if head.QueueID != blocked.at.QueueID || head.end() <= bad {
		return step{}, blocked
	}
	best := emptyStep(axl.Position{QueueID: head.QueueID, ChangeID: head.end()})
	stride := uint64(1)
	for best.from.ChangeID > bad+1 {
		halfway := (best.from.ChangeID - bad) / 2
		from := axl.Position{QueueID: head.QueueID, ChangeID: bad + min(stride, halfway)}
		reply, err := q.list(ctx, from)
		switch {
		case err == nil && reply.contradicts(from):
			return step{}, errMixedQueues
		case err == nil:
			best = step{page: reply, from: from}
		case isBlocked(err), isFault(err) && q.hasExpired(ctx, from):
			bad = from.ChangeID
			if bad-blocked.at.ChangeID >= singleProbes {
				stride *= 2
			}
		default:
			return step{}, err
		}
	}
	best.gap = blocked.gap
	if best.gap == queue.NoGap && q.log.Info().QueueID != "" {
		best.gap = queue.GapOverflow
	}
	best.givenUp = blocked
	return best, nil
}

// hasExpired reports that the change at a position has left CUCM's queue.
func (q *queueReader) hasExpired(ctx context.Context, at axl.Position) bool {
	head, err := q.firstCall(ctx)
	return err == nil && head.QueueID == at.QueueID && head.oldest() > at.ChangeID
}
