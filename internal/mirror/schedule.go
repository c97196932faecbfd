package mirror

import (
	"context"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/scheduler"
)

const (
	// scheduleBatch is how many records one read of the store takes from a queue.
	scheduleBatch = 100
	// recheckShare limits the periodic check to one call in so many.
	recheckShare = 5
)

// schedule gives fetchLoop its records. Package scheduler chooses the queue, and the
// schedule reads the front of that queue from the store. Only fetchLoop uses it.
type schedule struct {
	mirror    *Mirror
	scheduler scheduler.Scheduler
	// queues are those in the store that may have a record that is due.
	queues []scheduler.Queue
	// fronts has the records that have been read from each queue, and not yet taken.
	fronts map[scheduler.Queue][]*object.Record
	// allFresh is set if the last reload found no stale record, whether due or not.
	allFresh bool
}

// wait blocks until a record is due. It returns false once ctx has ended.
func (s *schedule) wait(ctx context.Context) bool {
	for ctx.Err() == nil {
		if len(s.queues) == 0 {
			s.reload(ctx)
		}
		if s.canFetch() && (s.mirror.asks.any() || s.anyDue(ctx)) {
			return true
		}
		timeout := idleTime
		if s.allFresh && !s.mirror.asks.any() {
			timeout = restTime
		}
		s.mirror.wakeFetcher.wait(ctx, timeout)
		s.queues = nil
	}
	return false
}

// canFetch is false while polls fail or results pile up, since no more could be committed.
func (s *schedule) canFetch() bool {
	return s.mirror.log.Info().Connected && s.mirror.pending.isOpen()
}

func (s *schedule) anyDue(ctx context.Context) bool {
	for len(s.queues) > 0 {
		if len(s.front(ctx, s.queues[0])) > 0 {
			return true
		}
	}
	return false
}

// next takes the record to fetch now. It returns nil if none is due any more.
func (s *schedule) next(ctx context.Context) (*object.Record, object.Priority) {
	// More urgent records may have been marked while the caller waited for its turn.
	if s.mirror.wakeFetcher.take() {
		s.reload(ctx)
	}
	for s.canFetch() && ctx.Err() == nil {
		waiting := slices.Concat(s.queues, s.mirror.asks.queues())
		if len(waiting) == 0 {
			break
		}
		q := s.scheduler.Next(waiting)
		r := s.take(ctx, q)
		// A record may have been started from another queue since this one was read.
		if r != nil && !s.mirror.pending.has(r.Key) {
			return r, q.Priority
		}
	}
	return nil, object.Fresh
}

func (s *schedule) take(ctx context.Context, q scheduler.Queue) *object.Record {
	if q.Priority == object.Asked {
		return s.takeAsked(ctx, q.Owner)
	}
	front := s.front(ctx, q)
	if len(front) == 0 {
		return nil
	}
	s.fronts[q] = front[1:]
	return front[0]
}

// takeAsked returns the record of a caller's oldest ask, unless it no longer needs a fetch.
func (s *schedule) takeAsked(ctx context.Context, caller string) *object.Record {
	key := s.mirror.asks.take(caller)
	r, err := s.mirror.readRecord(ctx, key)
	s.mirror.errors.report(ctx, allTypes, "plan", err)
	// Asking does not shorten the wait after a failure.
	if r == nil || !r.MayBeBehind() || r.RetryAt.After(time.Now()) {
		return nil
	}
	return r
}

// front returns the records at the front of a queue. It forgets a queue that has none.
func (s *schedule) front(ctx context.Context, q scheduler.Queue) []*object.Record {
	if len(s.fronts[q]) > 0 {
		return s.fronts[q]
	}
	m := s.mirror
	// The pending fetches are read before the store. In the other order, a fetch that
	// is committed in between would be made again.
	pending := m.pending.ofType(q.Owner)
	due, err := m.store.Due(ctx, object.Queue{Priority: q.Priority, Type: q.Owner}, time.Now(), scheduleBatch+len(pending))
	m.errors.report(ctx, allTypes, "plan", err)
	due = slices.DeleteFunc(due, func(r *object.Record) bool { return pending[r.Key] })

	s.fronts[q] = due
	if len(due) == 0 {
		s.queues = slices.DeleteFunc(s.queues, func(other scheduler.Queue) bool { return other == q })
	}
	return due
}

// pace is called after each fetch has started. If only the periodic check is left, it
// pauses, unless other work comes up.
func (s *schedule) pace(ctx context.Context, f *fetch) {
	isOtherWork := func(q scheduler.Queue) bool { return q.Priority != object.Recheck }
	if f.priority != object.Recheck || slices.ContainsFunc(s.queues, isOtherWork) || s.mirror.asks.any() {
		return
	}
	woken := s.mirror.wakeFetcher.wait(ctx, recheckShare*s.mirror.source.spacing())
	if woken {
		s.queues = nil
	}
}

// reload asks the store which queues have records.
func (s *schedule) reload(ctx context.Context) {
	m := s.mirror
	s.queues = nil
	s.allFresh = false
	s.fronts = map[scheduler.Queue][]*object.Record{}
	if !s.canFetch() {
		return
	}
	m.awaitCommit(ctx)
	stored, err := m.store.Queues(ctx)
	m.errors.report(ctx, allTypes, "plan", err)
	for _, q := range stored {
		if !m.isParked(q.Type) {
			s.queues = append(s.queues, scheduler.Queue{Priority: q.Priority, Owner: q.Type})
		}
	}
	s.allFresh = err == nil && len(s.queues) == 0
}
