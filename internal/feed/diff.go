package feed

import (
	"cmp"
	"context"
	"errors"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/history"
	"github.com/cnfgw/cnfgw/internal/object"
)

// maxCompared bounds the objects that one page looks at, since all may turn out unchanged.
const maxCompared = 2000

// Diff builds one page of the differences that objects have between two times.
type Diff struct {
	selection Selection
	// windows has each of the selection's types that has a history of the time.
	windows  map[string]*history.Window
	response *cnfv1.DiffObjectsResponse
}

// OpenDiff prepares a page for the objects that req's Types, UUIDs and Names stand for.
// A type without a history of the time is an error if req names it, or if no type has one.
func OpenDiff(ctx context.Context, c Cluster, scope Scope, req Request, since, until time.Time) (*Diff, error) {
	selection, err := Select(ctx, c, scope, req)
	if err != nil {
		return nil, err
	}
	d := &Diff{
		selection: selection,
		windows:   map[string]*history.Window{},
		response:  &cnfv1.DiffObjectsResponse{UntilTime: Timestamp(until)},
	}

	var leftOut error
	for _, objectType := range selection.Types {
		window, err := c.History().Between(ctx, objectType, since, until)
		if _, isAboutType := errors.AsType[*object.Error](err); isAboutType && len(req.Types) == 0 {
			leftOut = cmp.Or(leftOut, err)
			d.response.Warnings = append(d.response.Warnings, objectType+" is left out: "+err.Error())
			continue
		}
		if err != nil {
			return nil, err
		}
		d.windows[objectType] = window
	}
	if len(d.windows) == 0 {
		return nil, leftOut
	}
	return d, d.noteDoubts(ctx)
}

// noteDoubts says what the whole difference may lack, and not only this page.
func (d *Diff) noteDoubts(ctx context.Context) error {
	pending := 0
	for _, window := range d.windows {
		mayLack, waiting, err := window.Doubts(ctx)
		if err != nil {
			return err
		}
		if mayLack {
			d.response.Stale = new(true)
		}
		pending += waiting
	}
	if pending > 0 {
		d.response.PendingCount = new(int32(pending))
	}
	return nil
}

// Read returns the page that follows the object after. The page ends at limit differences,
// or at the first that fits refuses. next is the after of the next page, or nil if this
// one is the last. Read may be called once.
func (d *Diff) Read(ctx context.Context, after object.Key, limit int, fits func(*cnfv1.Difference) bool) (page *cnfv1.DiffObjectsResponse, next *object.Key, err error) {
	budget := maxCompared
	for _, objectType := range d.selection.Types {
		window := d.windows[objectType]
		if window == nil || objectType < after.Type {
			continue
		}
		afterUUID := ""
		if objectType == after.Type {
			afterUUID = after.UUID
		}
		// One more than the budget shows whether another page follows.
		uuids, err := d.selection.Changed(ctx, window, afterUUID, budget+1)
		if err != nil {
			return nil, nil, err
		}
		done, err := d.compare(ctx, window, uuids[:min(budget, len(uuids))], limit, fits)
		if err != nil {
			return nil, nil, err
		}
		if done > 0 {
			after = object.Key{Type: objectType, UUID: uuids[done-1]}
		}
		if done < len(uuids) {
			return d.response, &after, nil
		}
		budget -= done
	}
	return d.response, nil, nil
}

// compare adds the differences of some objects until the page is full. It reads no more
// objects at a time than the page has room for.
func (d *Diff) compare(ctx context.Context, window *history.Window, uuids []string, limit int, fits func(*cnfv1.Difference) bool) (done int, err error) {
	add := func(difference history.Difference) bool {
		m := DifferenceMessage(difference)
		if !fits(m) {
			return false
		}
		d.response.Differences = append(d.response.Differences, m)
		return true
	}
	for done < len(uuids) && len(d.response.Differences) < limit {
		room := limit - len(d.response.Differences)
		batch := uuids[done:min(done+room, len(uuids))]
		compared, err := window.Compare(ctx, batch, add)
		done += compared
		if err != nil || compared < len(batch) {
			return done, err
		}
	}
	return done, nil
}
