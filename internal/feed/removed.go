package feed

import (
	"context"

	"github.com/cnfgw/cnfgw/internal/history"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// A read takes the versions of removed objects in batches. These start small and grow, so that
// a page which is soon full has read few in vain.
const (
	minRemovalBatch    = 8
	maxRemovalBatch    = 64
	removalBatchGrowth = 4
)

// removedObjects gives the removals of one read of the log their objects as they last were.
type removedObjects struct {
	subscription *Subscription
	// batch has, by seq, the versions that the next removals ended.
	batch map[uint64]object.Version
	flat  object.FlatFields
}

// lastObject returns nil unless the view gives the removal an object. The fields are valid
// until the next call. The read may take room more entries, counting this one.
func (r *removedObjects) lastObject(ctx context.Context, removal *queue.Entry, room int) (*object.Object, object.FlatFields, error) {
	if !r.subscription.showsLastObject(removal) {
		return nil, nil, nil
	}
	if _, ok := r.batch[removal.Seq]; !ok {
		if err := r.readBatch(ctx, r.nextBatch(ctx, removal, room)); err != nil {
			return nil, nil, err
		}
	}
	o, flat, err := history.FlatLast(r.batch[removal.Seq], r.flat)
	r.flat = flat
	return o, flat, err
}

func (r *removedObjects) readBatch(ctx context.Context, removals []*queue.Entry) (err error) {
	past := r.subscription.cluster.History()
	r.batch, err = past.EndedBy(ctx, removals)
	if err != nil && len(removals) > 1 {
		// A damaged version must not hold up the removals before it.
		r.batch, err = past.EndedBy(ctx, removals[:1])
	}
	return err
}

// nextBatch returns the removal at which the subscription stands, and some that follow it.
func (r *removedObjects) nextBatch(ctx context.Context, first *queue.Entry, room int) []*queue.Entry {
	size := min(max(removalBatchGrowth*len(r.batch), minRemovalBatch), maxRemovalBatch)
	removals := []*queue.Entry{first}
	// If looking ahead fails, the batch is only shorter. The read itself then meets the error.
	_, _ = r.subscription.reader.Clone().Read(ctx, room, func(e *queue.Entry) bool {
		if e.Seq != first.Seq && r.subscription.showsLastObject(e) {
			removals = append(removals, e)
		}
		return len(removals) < size
	})
	return removals
}

// showsLastObject reports whether the view gives an entry its object as it last was.
func (s *Subscription) showsLastObject(e *queue.Entry) bool {
	if !s.withLastObjects || e.Action != queue.ActionRemove {
		return false
	}
	// An untracked type has no versions, so this spares a read of the store.
	_, tracked := s.cluster.Tracking(e.Type)
	return tracked
}
