package ingest

import (
	"context"
	"errors"
	"fmt"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

// margins are how far past the oldest change each try for a backlog starts.
// On a full queue that is moving, the oldest expires between two calls.
var margins = []uint64{0, 0, 4, 32, 256, 2048, 16384}

var errUnsteady = oddReply("CUCM's replies name different change queues: check that --axl-url names one node, not a load balancer")

// oddReply is a reply that parses but makes no sense.
type oddReply string

func (e oddReply) Error() string { return string(e) }

// storeError marks a failure that is not CUCM's.
type storeError struct{ error }

func (e storeError) Unwrap() error { return e.error }

// follower keeps a log in step with CUCM's queue. The log holds the position,
// so a poll that fails at any point is simply made again.
type follower struct {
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
	baseline bool
	givenUp  *blockedError // what a detour passed over to get here
}

// emptyStep records a good poll that found nothing.
func emptyStep(at axl.Position) step {
	return step{page: page{new(axl.Page)}, from: at}
}

// poll follows CUCM's pages to the end.
func (f *follower) poll(ctx context.Context) error {
	err := f.followPages(ctx)
	if !isBlocked(err) {
		f.blockage = blockage{}
	}
	return err
}

func (f *follower) followPages(ctx context.Context) error {
	for {
		info := f.log.Info()
		s, err := f.fetch(ctx, axl.Position{QueueID: info.QueueID, ChangeID: info.NextChangeID})
		if blocked, ok := errors.AsType[*blockedError](err); ok && f.blockage.lasts(blocked) {
			s, err = f.detour(ctx, blocked)
		}
		if err != nil {
			return err
		}
		if more, err := f.commit(ctx, s); err != nil || !more {
			return err
		}
	}
}

// commit stores a page, and reports whether another waits.
func (f *follower) commit(ctx context.Context, s step) (more bool, err error) {
	f.metrics.behind(s.page, s.from.ChangeID)
	batches, found := s.batches(f.names)
	next := batches[len(batches)-1].NextID
	if err := f.checkProgress(s, next > s.from.ChangeID); err != nil {
		return false, err
	}
	for i, batch := range batches {
		before := f.log.Info()
		if err := f.log.Append(ctx, batch); err != nil {
			return false, storeError{err}
		}
		f.blockage = blockage{}
		f.metrics.committed(batch)
		if i == 0 { // the gaps between batches are logged as defects
			f.report.committed(before, batch, f.client.Version())
		}
	}
	f.metrics.found(found)
	f.metrics.behind(s.page, next)
	f.report.found(s.from.QueueID, found)
	if s.gap == queue.GapRestart {
		f.client.RecheckVersion()
	}
	return next > s.from.ChangeID && s.page.continuesAt(next), nil
}

// checkProgress fails the second page running that withholds changes, so that
// a stuck CUCM does not pass for a quiet one. One such page may be a race, and
// a lastChangeId equal to the position may be CUCM's way to say "none".
func (f *follower) checkProgress(s step, moved bool) error {
	switch {
	case moved || s.gap != queue.NoGap || s.page.Last <= s.from.ChangeID:
		f.stuckAt = axl.Position{}
	case f.stuckAt != s.from:
		f.stuckAt = s.from
	default:
		return oddReply(fmt.Sprintf("CUCM has changes up to %d but returns none from %d: if this goes on, restart Cisco AXL Web Service",
			s.page.Last, s.from.ChangeID))
	}
	return nil
}

// fetch returns what comes after at, which is zero in a new log.
func (f *follower) fetch(ctx context.Context, at axl.Position) (step, error) {
	if at.QueueID == "" {
		head, err := f.firstCall(ctx)
		if err != nil {
			return step{}, err
		}
		return f.backlog(ctx, head, 0, queue.NoGap)
	}
	reply, err := f.list(ctx, at)
	if err == nil && !reply.contradicts(at) && reply.First <= at.ChangeID {
		return step{page: reply, from: at}, nil
	}
	if err != nil && !isFault(err) && !isBlocked(err) {
		return step{}, err
	}
	return f.judge(ctx, at, reply, err)
}

// judge explains a fault, or else a reply that looks wrong, by what a first
// call says of the queue. A fault's own code and text prove nothing.
func (f *follower) judge(ctx context.Context, at axl.Position, odd page, fault error) (step, error) {
	head, err := f.firstCall(ctx)
	if err != nil {
		return step{}, err
	}
	usable := fault == nil && odd.isOfQueue(at.QueueID)
	switch {
	case head.QueueID != at.QueueID:
		resume, err := f.log.ResumeID(ctx, head.QueueID)
		if err != nil {
			return step{}, storeError{fmt.Errorf("look up queue: %w", err)}
		}
		if head.endsBefore(resume) {
			resume = 0
		}
		return f.backlog(ctx, head, resume, queue.GapRestart)
	case head.endsBefore(at.ChangeID):
		return f.backlog(ctx, head, 0, queue.GapRestart)
	case head.oldest() > at.ChangeID:
		f.metrics.sawFull(head)
		return f.backlog(ctx, head, 0, queue.GapOverflow)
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
	return step{}, errUnsteady
}

// backlog returns the first page of the queue that head describes, from resume
// if CUCM still has it. The gap is committed only with that page, so that no
// number of tries makes a second one.
func (f *follower) backlog(ctx context.Context, head page, resume uint64, gap queue.GapReason) (step, error) {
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

		reply, fault := f.list(ctx, from)
		if fault == nil {
			if reply.contradicts(from) {
				return step{}, errUnsteady
			}
			from.ChangeID = max(from.ChangeID, reply.startsAt())
			f.report.outrun(from, wanted)
			skipped := head.Short == nil && len(head.Changes) == 0 && len(reply.Changes) > 0 && reply.Changes[0].ID < head.end()
			return step{page: reply, from: from, gap: gap, baseline: skipped}, nil
		}
		if blocked, ok := errors.AsType[*blockedError](fault); ok {
			blocked.gap = gap
		}
		if !isFault(fault) || isBlocked(fault) {
			return step{}, fault
		}
		var err error
		if head, err = f.firstCall(ctx); err != nil {
			return step{}, err
		}
		if head.QueueID != from.QueueID || head.oldest() <= from.ChangeID {
			return step{}, fault // nothing expired, so the next poll judges afresh
		}
	}
	return step{}, oddReply("CUCM's change queue overflows faster than it can be read: raise its size in the service parameters of Cisco Database Layer Monitor")
}

func (f *follower) firstCall(ctx context.Context) (page, error) {
	const hint = "check that AXL Change Notification is on, in the service parameters of Cisco Database Layer Monitor"
	head, err := f.client.ListChange(ctx, axl.Position{})
	if axl.IsTooLarge(err) {
		head, err = f.client.QueueInfo(ctx)
	}
	switch {
	case isFault(err):
		return page{}, fmt.Errorf("%w (if this goes on, %s)", err, hint)
	case err != nil:
		return page{}, err
	case head.QueueID == "":
		return page{}, oddReply("CUCM's reply has no queueId: " + hint)
	}
	return f.accept(head, axl.Position{}), nil
}

func (f *follower) list(ctx context.Context, from axl.Position) (page, error) {
	reply, err := f.client.ListChange(ctx, from)
	switch {
	case axl.IsTooLarge(err):
		return page{}, &blockedError{cause: err, at: from}
	case err != nil:
		return page{}, err
	}
	p := f.accept(reply, from)
	if n := len(p.Changes); p.Short != nil && (n == 0 || p.Changes[n-1].ID < from.ChangeID) {
		return page{}, &blockedError{cause: p.Short, at: from}
	}
	return p, nil
}

func (f *follower) accept(reply *axl.Page, from axl.Position) page {
	p := page{reply}
	p.order(max(from.ChangeID, p.First, 1))
	f.metrics.sawQueue(p, from)
	return p
}

func isFault(err error) bool {
	return errors.As(err, new(*axl.Fault))
}
