package ingest

import (
	"context"
	"errors"
	"fmt"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

// margins say how far past the oldest change each attempt to read a backlog
// starts. In a full queue that is busy, the oldest change expires between the call
// that names it and the call that asks for it, so later attempts start further in.
var margins = []uint64{0, 0, 4, 32, 256, 2048, 16384}

var errMixedQueues = oddReply("CUCM's replies name different change queues: check that --axl-url names one node, not a load balancer")

// oddReply is a reply that parses but makes no sense.
type oddReply string

func (e oddReply) Error() string { return string(e) }

// storeError marks a failure that is not CUCM's.
type storeError struct{ error }

func (e storeError) Unwrap() error { return e.error }

// queueReader keeps a log in step with CUCM's queue. The log holds the position,
// so a poll that fails at any point is simply made again.
type queueReader struct {
	client  *axl.Client
	log     *queue.Log
	report  reporter
	metrics *metrics
	names   names
	// stuckAt is where the last page gave nothing although CUCM had more.
	stuckAt  axl.Position
	blockage blockage
}

// step is a page, and where it belongs in the log.
type step struct {
	page     page
	from     axl.Position
	gap      queue.GapReason
	baseline bool          // CUCM's first call left out changes that its queue held
	givenUp  *blockedError // what a detour passed over to get here
}

// emptyStep records a good poll that found nothing.
func emptyStep(at axl.Position) step {
	return step{page: page{new(axl.Page)}, from: at}
}

// poll follows CUCM's pages to the end.
func (q *queueReader) poll(ctx context.Context) error {
	err := q.followPages(ctx)
	if !isBlocked(err) {
		q.blockage = blockage{}
	}
	return err
}

func (q *queueReader) followPages(ctx context.Context) error {
	for {
		info := q.log.Info()
		s, err := q.fetch(ctx, axl.Position{QueueID: info.QueueID, ChangeID: info.NextChangeID})
		if blocked, ok := errors.AsType[*blockedError](err); ok {
			giveUp := q.blockage.countPoll(blocked)
			if giveUp {
				s, err = q.detour(ctx, blocked)
			}
		}
		if err != nil {
			return err
		}
		// A failover of a shared store can move the log during a poll. A gap that was
		// judged from the old position would then be wrong, so ask again.
		now := q.log.Info()
		if now.QueueID != info.QueueID || now.NextChangeID != info.NextChangeID {
			continue
		}
		more, err := q.commit(ctx, s)
		if err != nil || !more {
			return err
		}
	}
}

// commit stores a page, and reports whether another waits.
func (q *queueReader) commit(ctx context.Context, s step) (more bool, err error) {
	q.metrics.behind(s.page, s.from.ChangeID)
	batches, found := s.batches(q.names)
	next := batches[len(batches)-1].NextID
	if err := q.checkProgress(s, next > s.from.ChangeID); err != nil {
		return false, err
	}
	for i, batch := range batches {
		before := q.log.Info()
		if err := q.log.Append(ctx, batch); err != nil {
			return false, storeError{err}
		}
		q.blockage = blockage{}
		q.metrics.committed(batch)
		if i == 0 { // the gaps between batches are logged as defects
			q.report.committed(before, batch, q.client.Version())
		}
	}
	q.metrics.found(found)
	q.metrics.behind(s.page, next)
	q.report.found(s.from.QueueID, found)
	if s.gap == queue.GapRestart {
		q.client.RecheckVersion()
	}
	return next > s.from.ChangeID && s.page.continuesAt(next), nil
}

// checkProgress fails if two pages in a row return no changes although CUCM says
// that it has more, so that a stuck CUCM is not taken for a quiet one. A single
// such page may be a race. A lastChangeId equal to the position does not count,
// because it may be CUCM's way of saying that there is nothing new.
func (q *queueReader) checkProgress(s step, moved bool) error {
	switch {
	case moved || s.gap != queue.NoGap || s.page.Last <= s.from.ChangeID:
		q.stuckAt = axl.Position{}
	case q.stuckAt != s.from:
		q.stuckAt = s.from
	default:
		return oddReply(fmt.Sprintf("CUCM has changes up to %d but returns none from %d: if this goes on, restart Cisco AXL Web Service",
			s.page.Last, s.from.ChangeID))
	}
	return nil
}

// fetch returns what comes after at, which is zero in a new log.
func (q *queueReader) fetch(ctx context.Context, at axl.Position) (step, error) {
	if at.QueueID == "" {
		head, err := q.firstCall(ctx)
		if err != nil {
			return step{}, err
		}
		return q.backlog(ctx, head, 0, queue.NoGap)
	}
	reply, err := q.list(ctx, at)
	if err == nil && !reply.contradicts(at) && reply.First <= at.ChangeID {
		return step{page: reply, from: at}, nil
	}
	if err != nil && !isFault(err) && !isBlocked(err) {
		return step{}, err
	}
	return q.diagnose(ctx, at, reply, err)
}

// diagnose decides how to go on after a fault, or after an odd reply, at a
// position. A fault's code and text do not reliably say what happened, so it
// makes a first call and compares the queue that it describes with the position.
func (q *queueReader) diagnose(ctx context.Context, at axl.Position, odd page, fault error) (step, error) {
	head, err := q.firstCall(ctx)
	if err != nil {
		return step{}, err
	}
	usable := fault == nil && odd.isOfQueue(at.QueueID)
	switch {
	case head.QueueID != at.QueueID:
		resume, err := q.log.ResumeID(ctx, head.QueueID)
		if err != nil {
			return step{}, storeError{fmt.Errorf("look up queue: %w", err)}
		}
		if head.endsBefore(resume) {
			resume = 0
		}
		return q.backlog(ctx, head, resume, queue.GapRestart)
	case head.endsBefore(at.ChangeID):
		return q.backlog(ctx, head, 0, queue.GapRestart)
	case head.oldest() > at.ChangeID:
		q.metrics.sawFull(head)
		return q.backlog(ctx, head, 0, queue.GapOverflow)
	case usable && len(odd.Changes) > 0:
		return step{page: odd, from: at}, nil
	case head.carries(at.ChangeID):
		return step{page: head, from: at}, nil
	case head.hasNothingFrom(at.ChangeID):
		return emptyStep(at), nil
	case usable:
		odd.Last = head.Last // so that checkProgress sees what is waiting
		return step{page: odd, from: at}, nil
	case fault != nil:
		return step{}, fault
	}
	return step{}, errMixedQueues
}

// backlog returns the first page of the queue that head describes, from resume if
// CUCM still has that change. The gap is committed together with the page, so
// failed attempts never record the gap twice.
func (q *queueReader) backlog(ctx context.Context, head page, resume uint64, gap queue.GapReason) (step, error) {
	for _, margin := range margins {
		from := axl.Position{QueueID: head.QueueID, ChangeID: max(resume, head.oldest())}
		switch {
		case head.carries(from.ChangeID):
			return step{page: head, from: from, gap: gap}, nil
		case head.hasNothingFrom(from.ChangeID):
			s := emptyStep(from)
			s.gap = gap
			return s, nil
		}
		wanted := from.ChangeID
		from.ChangeID = max(wanted, min(head.oldest()+margin, head.Last))

		reply, fault := q.list(ctx, from)
		if fault == nil {
			if reply.contradicts(from) {
				return step{}, errMixedQueues
			}
			from.ChangeID = max(from.ChangeID, reply.startsAt())
			q.report.skippedExpiring(from, wanted)
			headWasEmpty := head.Short == nil && len(head.Changes) == 0
			queueHadChanges := len(reply.Changes) > 0 && reply.Changes[0].ID < head.end()
			return step{page: reply, from: from, gap: gap, baseline: headWasEmpty && queueHadChanges}, nil
		}
		if blocked, ok := errors.AsType[*blockedError](fault); ok {
			blocked.gap = gap
		}
		if !isFault(fault) || isBlocked(fault) {
			return step{}, fault
		}
		var err error
		head, err = q.firstCall(ctx)
		if err != nil {
			return step{}, err
		}
		if head.QueueID != from.QueueID || head.oldest() <= from.ChangeID {
			// The fault was not caused by an expired change. The next poll starts over.
			return step{}, fault
		}
	}
	return step{}, oddReply("CUCM's change queue overflows faster than it can be read: raise its size in the service parameters of Cisco Database Layer Monitor")
}

// firstCall calls listChange without a position. The reply, called the head in
// this package, describes CUCM's queue.
func (q *queueReader) firstCall(ctx context.Context) (page, error) {
	const hint = "check that AXL Change Notification is on, in the service parameters of Cisco Database Layer Monitor"
	head, err := q.client.ListChange(ctx, axl.Position{})
	if axl.IsTooLarge(err) {
		head, err = q.client.QueueInfo(ctx)
	}
	switch {
	case isFault(err):
		return page{}, fmt.Errorf("%w (if this goes on, %s)", err, hint)
	case err != nil:
		return page{}, err
	case head.QueueID == "":
		return page{}, oddReply("CUCM's reply has no queueId: " + hint)
	}
	return q.accept(head, axl.Position{}), nil
}

// list returns the page at a position, or a *blockedError if none of its changes
// can be read.
func (q *queueReader) list(ctx context.Context, from axl.Position) (page, error) {
	reply, err := q.client.ListChange(ctx, from)
	switch {
	case axl.IsTooLarge(err):
		return page{}, &blockedError{cause: err, at: from}
	case err != nil:
		return page{}, err
	}
	p := q.accept(reply, from)
	n := len(p.Changes)
	nothingNew := n == 0 || p.Changes[n-1].ID < from.ChangeID
	if p.Short != nil && nothingNew {
		return page{}, &blockedError{cause: p.Short, at: from}
	}
	return p, nil
}

// accept puts a reply's changes in order, and updates the metrics from its ids.
func (q *queueReader) accept(reply *axl.Page, from axl.Position) page {
	p := page{reply}
	p.order(max(from.ChangeID, p.First, 1))
	q.metrics.sawQueue(p, from)
	return p
}

func isFault(err error) bool {
	return errors.As(err, new(*axl.Fault))
}
