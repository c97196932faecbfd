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
	stuckAt axl.Position
}

// step is a page, and where it belongs in the log.
type step struct {
	page     page
	from     axl.Position
	gap      queue.GapReason
	baseline bool
}

// emptyStep records a good poll that found nothing.
func emptyStep(at axl.Position) step {
	return step{page: page{new(axl.Page)}, from: at}
}

// poll follows CUCM's pages to the end.
func (f *follower) poll(ctx context.Context) error {
	for {
		info := f.log.Info()
		s, err := f.fetch(ctx, axl.Position{QueueID: info.QueueID, ChangeID: info.NextChangeID})
		if err != nil {
			return err
		}
		batch, omitted := s.batch(f.names)
		f.metrics.behind(s.page, batch.FirstID)
		moved, more := batch.NextID > batch.FirstID, s.page.continuesAt(batch.NextID)
		if err := f.checkProgress(s, moved); err != nil {
			return err
		}
		if err := f.log.Append(ctx, batch); err != nil {
			return storeError{err}
		}
		f.metrics.committed(batch, omitted)
		f.metrics.behind(s.page, batch.NextID)
		f.report.committed(info, batch, f.client.Version())
		f.report.omitted(batch, omitted)
		if s.gap == queue.GapRestart {
			f.client.RecheckVersion()
		}
		if !moved || !more {
			return nil
		}
	}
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
	if err != nil && !isFault(err) {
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
			skipped := len(head.Changes) == 0 && len(reply.Changes) > 0 && reply.Changes[0].ID < head.end()
			return step{page: reply, from: from, gap: gap, baseline: skipped}, nil
		}
		if !isFault(fault) {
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
	head, err := f.list(ctx, axl.Position{})
	switch {
	case isFault(err):
		return page{}, fmt.Errorf("%w (if this goes on, %s)", err, hint)
	case err == nil && head.QueueID == "":
		return page{}, oddReply("CUCM's reply has no queueId: " + hint)
	}
	return head, err
}

func (f *follower) list(ctx context.Context, from axl.Position) (page, error) {
	reply, err := f.client.ListChange(ctx, from)
	if err != nil {
		return page{}, err
	}
	orderChanges(reply.Changes, max(from.ChangeID, reply.First, 1))
	f.metrics.sawQueue(page{reply}, from)
	return page{reply}, nil
}

func isFault(err error) bool {
	return errors.As(err, new(*axl.Fault))
}
