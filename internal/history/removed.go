package history

import (
	"context"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// lateEnd is how long after its removal a version may end, to keep its order among others.
const lateEnd = time.Millisecond

// Last returns an object as it was before a removal that the log has at some time. It
// returns nil if nothing is known of it.
func (r Reader) Last(ctx context.Context, key object.Key, removed time.Time) (*object.Object, error) {
	v, _, err := r.Store.LastRemoval(ctx, key, removed.Add(lateEnd))
	if err != nil {
		return nil, err
	}
	o, flat, err := FlatLast(v, nil)
	if o != nil {
		o.Fields = flat.Map()
	}
	return o, err
}

// EndedBy returns, by seq, the version that each of some removals ended. It is the zero
// Version if there is none. Reading many at once costs far less than Last does for each.
func (r Reader) EndedBy(ctx context.Context, removals []*queue.Entry) (map[uint64]object.Version, error) {
	keys := make([]object.Key, len(removals))
	for i, removal := range removals {
		keys[i] = object.Key{Type: removal.Type, UUID: removal.UUID}
	}
	latest, err := r.Store.LastRemovals(ctx, keys)
	if err != nil {
		return nil, err
	}

	ended := make(map[uint64]object.Version, len(removals))
	for i, removal := range removals {
		v := latest[keys[i]]
		by := removal.Observed.Add(lateEnd)
		if v.Ended.After(by) {
			// The object has since come back, and been removed again.
			v, _, err = r.Store.LastRemoval(ctx, keys[i], by)
			if err != nil {
				return nil, err
			}
		}
		ended[removal.Seq] = v
	}
	return ended, nil
}

// FlatLast returns the object in a version that a removal ended, or nil if nothing is known
// of it. It returns the fields separately, in the memory of reused, which may be nil.
func FlatLast(v object.Version, reused object.FlatFields) (*object.Object, object.FlatFields, error) {
	if v.Body == nil {
		return nil, nil, nil
	}
	o, flat, err := flatObjectIn(v, reused)
	// A change that came before the removal was never fetched.
	o.Stale = v.Changed.Before(v.Ended)
	return o, flat, err
}
