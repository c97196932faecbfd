package history

import (
	"context"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// diffBatch is how many objects are read at once.
const diffBatch = 100

// Difference is how one object differs between two times.
type Difference struct {
	object.Key
	Name   string
	Action queue.Action
	// Fields may be empty for an update that is Stale.
	Fields []object.FieldChange
	// Stale means that one of the two states is not known for sure.
	Stale bool
}

// Window is one tracked type between two times.
type Window struct {
	since, until *Moment
}

// Between returns a type between two times. It fails as At does.
func (r Reader) Between(ctx context.Context, objectType string, since, until time.Time) (*Window, error) {
	start, err := r.At(ctx, objectType, since)
	if err != nil {
		return nil, err
	}
	end, err := r.At(ctx, objectType, until)
	return &Window{since: start, until: end}, err
}

// Changed returns, in order, up to limit uuids after afterUUID of the objects that may
// differ. A limit of 0 asks for all the rest.
func (w *Window) Changed(ctx context.Context, afterUUID string, limit int) ([]string, error) {
	return w.since.store.Changed(ctx, object.ChangedQuery{
		Type:      w.since.tracking.Type,
		Since:     w.since.at,
		Until:     w.until.at,
		AfterUUID: afterUUID,
		Limit:     limit,
	})
}

// Doubts reports whether differences may be missing, and how many objects have changed
// by the window's end and still wait for a fetch.
//
// An unsure state at the start hides nothing, since the change that ends it makes its
// object one of Changed. A gap there does, as it may hide a change that was undone.
func (w *Window) Doubts(ctx context.Context) (mayLack bool, pending int, err error) {
	doubts, err := w.until.Doubts(ctx)
	return doubts.State || w.since.blind, doubts.Pending, err
}

// Compare passes take the difference of each of some objects, in their order, until take
// refuses one. It returns how many of the objects it is done with.
func (w *Window) Compare(ctx context.Context, uuids []string, take func(Difference) bool) (done int, err error) {
	for batch := range slices.Chunk(uuids, diffBatch) {
		before, err := w.since.states(ctx, batch)
		if err != nil {
			return done, err
		}
		after, err := w.until.states(ctx, batch)
		if err != nil {
			return done, err
		}
		for _, uuid := range batch {
			d, differs := compare(before[uuid], after[uuid])
			if differs && !take(d) {
				return done, nil
			}
			done++
		}
	}
	return done, nil
}

func compare(before, after state) (d Difference, differs bool) {
	d.Stale = before.unsure || after.unsure
	var oldFields, newFields map[string]any
	if before.object != nil {
		d.Key = before.object.Key
		d.Name = before.object.Name
		oldFields = before.object.Fields
	}
	if after.object != nil {
		d.Key = after.object.Key
		d.Name = after.object.Name
		newFields = after.object.Fields
	}
	d.Fields = object.Difference(oldFields, newFields)

	switch {
	case before.object == nil:
		d.Action = queue.ActionAdd
		return d, after.object != nil
	case after.object == nil:
		d.Action = queue.ActionRemove
		return d, true
	case before.object.Partial || after.object.Partial:
		// The fields that a list row lacks have not come or gone.
		d.Fields = nil
		d.Action = queue.ActionUpdate
		return d, true
	default:
		d.Action = queue.ActionUpdate
		return d, len(d.Fields) > 0 || after.unexplained
	}
}
