package server

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// loadInterval is how often a watch that waits for a load looks at it.
const loadInterval = 100 * time.Millisecond

// snapshot is a watch's way through the current objects. Its reader starts before
// the first of them is read, so whatever changes meanwhile is sent afterwards.
type snapshot struct {
	started bool
	// types are those still to send, the first of them after the uuid after.
	types []string
	after string
}

func (w *watcher) beginSnapshot() {
	w.snapshot = &snapshot{types: slices.Compact(slices.Sorted(slices.Values(w.query.Filter.Types)))}
}

// nextOfSnapshot returns a batch without a cursor, other than the one that ends it.
func (w *watcher) nextOfSnapshot(opening bool) (batch, error) {
	s := w.snapshot
	for !s.started && !w.cluster.isWhole(s.types, math.MaxUint64) {
		if opening {
			return w.withoutCursor(nil), nil
		}
		select {
		case <-time.After(loadInterval):
		case <-w.heartbeat.C:
			return w.withoutCursor(nil), nil
		case <-w.service.draining:
			return batch{}, errDraining
		case <-w.ctx.Done():
			return batch{}, context.Cause(w.ctx)
		}
	}
	if !s.started {
		q := w.query
		q.Cursor = queue.Latest
		if err := w.start(w.ctx, q); err != nil {
			return batch{}, err
		}
		s.started = true
		b := w.withoutCursor(nil)
		b.envelope.InitialStart = new(true)
		return b, nil
	}
	for len(s.types) > 0 {
		if changes, err := w.readObjects(s); err != nil || changes.count() > 0 {
			w.reader.SawLatest()
			return w.withoutCursor(changes), err
		}
	}
	w.snapshot = nil
	w.reader.SawLatest()
	b := w.batch(nil)
	b.envelope.InitialDone = new(true)
	return b, nil
}

func (w *watcher) readObjects(s *snapshot) (changes *pieces, err error) {
	b := w.newPage()
	defer w.page.end()
	take := func(o *object.Object) bool {
		if !b.addOwn(&queue.Entry{Type: o.Type, UUID: o.UUID, Name: o.Name, Action: queue.ActionAdd, Derived: true}, o) {
			return false
		}
		s.after = o.UUID
		return true
	}
	var more bool
	if uuids := w.query.Filter.UUIDs; len(uuids) > 0 {
		more, err = w.readChosen(s, uuids, take)
	} else {
		more, err = w.cluster.Objects.ListCopy(w.ctx, s.types[0], s.after, batchSize, take)
	}
	if !more {
		s.types, s.after = s.types[1:], ""
	}
	return b.finish(), err
}

func (w *watcher) readChosen(s *snapshot, uuids []string, take func(*object.Object) bool) (more bool, err error) {
	for _, uuid := range slices.Sorted(slices.Values(uuids)) {
		if uuid <= s.after {
			continue
		}
		o, err := w.cluster.Objects.Copy(w.ctx, object.Key{Type: s.types[0], UUID: uuid})
		if err != nil || o != nil && !take(o) {
			return true, err
		}
	}
	return false, nil
}
