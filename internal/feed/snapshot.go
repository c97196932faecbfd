package feed

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// loadCheckInterval is how often a snapshot that waits for a load looks at it.
	loadCheckInterval = 100 * time.Millisecond
	// recordsPerQuery bounds how long one read holds the store, and how many records a
	// database sends in vain when a page is full.
	recordsPerQuery = 100
)

// snapshot is a subscription's way through the current objects. The subscription
// takes its place in the log before the first object is read, so whatever changes
// meanwhile is sent afterwards.
type snapshot struct {
	started bool
	// types are those still to send. The first has been sent up to afterUUID.
	types     []string
	afterUUID string
}

// startWithObjects resumes from the request's cursor if the log has every
// difference since then. Otherwise it begins with a snapshot.
func (s *Subscription) startWithObjects(ctx context.Context, req Request) error {
	if err := s.checkSnapshotRequest(req); err != nil {
		return err
	}
	// A gap that tracking does not heal must lead to a new snapshot.
	s.query.AllowGaps = false

	switch strings.ToLower(s.query.Cursor) {
	case "", queue.Oldest, queue.Latest:
		s.beginSnapshot()
		return nil
	}
	err := s.openReader(ctx, s.query)
	if err != nil && !isMissed(err) {
		return err
	}
	if err != nil || !s.cluster.loadedBy(s.query.Filter.Types, s.reader.Cursor().Seq()) {
		s.beginSnapshot()
	}
	return nil
}

func (s *Subscription) checkSnapshotRequest(req Request) error {
	if len(req.Types) == 0 {
		return object.Errorf(object.Unsupported, "send_initial needs types, each of them tracked")
	}
	for _, objectType := range s.query.Filter.Types {
		if _, tracked := s.cluster.Tracking(objectType); !tracked {
			return object.Errorf(object.Unsupported, "send_initial needs tracked types, and %.64q is not: add it to --track", objectType)
		}
	}
	if s.query.QueueID != "" || !s.query.Since.IsZero() {
		return invalid("send_initial goes on from a cursor, not from since or queue_id")
	}
	return nil
}

func (s *Subscription) beginSnapshot() {
	s.snapshot = &snapshot{types: sortedSet(s.query.Filter.Types)}
}

func (s *Subscription) readSnapshot(ctx context.Context, limit int, take func(Item) bool) (Progress, error) {
	if !s.snapshot.started {
		return s.startSnapshot(ctx)
	}
	// The objects are as they are now, which may be ahead of the reader's place.
	defer s.reader.SawLatest()

	for len(s.snapshot.types) > 0 {
		taken, err := s.readObjects(ctx, limit, take)
		if taken > 0 {
			return Progress{Stage: InSnapshot, More: true}, nil
		}
		if err != nil {
			return Progress{}, err
		}
	}
	s.snapshot = nil
	return Progress{Stage: SnapshotDone, More: true}, nil
}

func (s *Subscription) startSnapshot(ctx context.Context) (Progress, error) {
	if !s.cluster.loadedBy(s.snapshot.types, math.MaxUint64) {
		return Progress{Stage: Loading}, nil
	}
	query := s.query
	query.Cursor = queue.Latest
	if s.names != nil {
		// Objects may have gained a name during the wait. The names are looked up after
		// the place in the log is chosen, so that a later one has an entry to come.
		head := s.cluster.Log.Latest()
		if _, err := s.names.lookUp(ctx, head); err != nil {
			return Progress{}, err
		}
		s.query.Filter = s.names.filter()
		query.Filter = s.query.Filter
		query.Cursor = head.String()
	}
	if err := s.openReader(ctx, query); err != nil {
		return Progress{}, err
	}
	s.snapshot.started = true
	return Progress{Stage: SnapshotStart, More: true}, nil
}

// readObjects goes on through the snapshot's first type, and moves to the next
// type when that one is finished.
func (s *Subscription) readObjects(ctx context.Context, limit int, take func(Item) bool) (taken int, err error) {
	snap := s.snapshot
	takeObject := func(o *object.Object, flat object.FlatFields) bool {
		add := &queue.Entry{Type: o.Type, UUID: o.UUID, Name: o.Name, Action: queue.ActionAdd, Derived: true}
		if taken == limit || !take(Item{entry: add, object: o, flat: flat}) {
			return false
		}
		taken++
		snap.afterUUID = o.UUID
		return true
	}

	var more bool
	if len(s.query.Filter.UUIDs) > 0 {
		more, err = s.readChosenObjects(ctx, takeObject)
	} else {
		more, err = s.readAllObjects(ctx, takeObject)
	}
	if err == nil && !more {
		snap.types = snap.types[1:]
		snap.afterUUID = ""
	}
	return taken, err
}

// takeObjectFunc gets an object as an Item holds it, and returns false to leave it.
type takeObjectFunc func(*object.Object, object.FlatFields) bool

// readAllObjects passes on the first type's objects until take leaves one. They are those
// that Catalog.ListCopy has, which would spend most of its time on building their maps.
func (s *Subscription) readAllObjects(ctx context.Context, take takeObjectFunc) (more bool, err error) {
	var (
		after   = s.snapshot.afterUUID
		flat    object.FlatFields
		bodyErr error
	)
	for {
		visited := 0
		err := s.cluster.Objects.Copies().Page(ctx, s.snapshot.types[0], after, recordsPerQuery, true, func(r *object.Record) bool {
			visited++
			after = r.UUID
			if !r.IsShown() {
				return true
			}
			flat, bodyErr = r.FlatFields(flat)
			more = bodyErr != nil || !take(r.ObjectWithoutFields(), flat)
			return !more
		})
		if err != nil {
			return false, err
		}
		if more || visited < recordsPerQuery {
			return more, bodyErr
		}
	}
}

// readChosenObjects is readAllObjects for a request that names its uuids.
func (s *Subscription) readChosenObjects(ctx context.Context, take takeObjectFunc) (more bool, err error) {
	for _, uuid := range sortedSet(s.query.Filter.UUIDs) {
		if uuid <= s.snapshot.afterUUID {
			continue
		}
		o, err := s.cluster.Objects.Copy(ctx, object.Key{Type: s.snapshot.types[0], UUID: uuid})
		if err != nil {
			return false, err
		}
		if o != nil && !take(o, nil) {
			return true, nil
		}
	}
	return false, nil
}

func sortedSet(values []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(values)))
}
