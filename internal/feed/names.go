package feed

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// nameWait is how long after a change a subscription waits to learn the object's name.
	nameWait = 5 * time.Second
	// nameCheckInterval is how often it looks meanwhile.
	nameCheckInterval = 100 * time.Millisecond
)

// nameFilter selects the objects that have or had one of some names. The log can
// only filter by uuid, and an object may gain a name at any time, so the names are
// looked up again whenever the log has grown.
type nameFilter struct {
	cluster Cluster
	names   []string
	// asked is the request's own filter, which the names narrow further.
	asked queue.Filter
	// uuids are the objects that had one of the names when the log ended at head.
	// They are sorted.
	uuids []string
	head  queue.Cursor
	// isWaiting is set while a change waits for the fetch that will tell its name.
	isWaiting bool
}

func newNameFilter(ctx context.Context, c Cluster, req Request, asked queue.Filter) (*nameFilter, error) {
	if len(c.Tracked()) == 0 {
		return nil, object.Errorf(object.Unsupported, "only tracked objects have names: start the gateway with --track")
	}
	n := &nameFilter{cluster: c, names: slices.Concat(req.Names, req.OtherSpellings), asked: asked}
	_, err := n.lookUp(ctx, c.Log.Latest())
	return n, err
}

// lookUp finds the objects that have had the names, and reports whether they are
// others than before. The log must have reached head before the call.
func (n *nameFilter) lookUp(ctx context.Context, head queue.Cursor) (changed bool, err error) {
	uuids, err := n.cluster.Objects.Named(ctx, n.names)
	if err != nil {
		return false, err
	}
	if len(n.asked.UUIDs) > 0 {
		asked := slices.Sorted(slices.Values(n.asked.UUIDs))
		uuids = slices.DeleteFunc(uuids, func(uuid string) bool { return !holds(asked, uuid) })
	}
	slices.Sort(uuids)
	changed = !slices.Equal(uuids, n.uuids)
	n.uuids = uuids
	n.head = head
	return changed, nil
}

func holds(sorted []string, value string) bool {
	_, found := slices.BinarySearch(sorted, value)
	return found
}

// filter returns the log's filter for the objects that were last looked up.
func (n *nameFilter) filter() queue.Filter {
	f := n.asked
	f.UUIDs = n.uuids
	if len(n.uuids) == 0 {
		// An empty list would select everything. Gaps have the empty uuid.
		f.UUIDs = []string{""}
		f.Actions = []queue.Action{queue.ActionGap}
	}
	return f
}

// namedThrough returns how far a subscription at position from may read, which is
// head unless it has to wait for a name.
//
// CUCM's add says only "get this uuid", and a rename may say no more. The raw view has
// no entry for the fetch that tells the name, so a cursor that passed such a change at
// once would never hear of it. The subscription stops before the change until it has
// been fetched, but for no longer than nameWait.
func (n *nameFilter) namedThrough(ctx context.Context, from string, until time.Time, head queue.Cursor) (queue.Cursor, error) {
	const mostEntries = 10_000
	since := time.Now().Add(-nameWait)
	windowIsOver := !until.IsZero() && until.Before(since)
	if windowIsOver || !n.cluster.Log.Info().Connected {
		return head, nil
	}
	filter := queue.Filter{Types: n.asked.Types, UUIDs: n.asked.UUIDs}
	recent, err := n.cluster.Log.NewReader(ctx, queue.Query{Cursor: from, Since: since, Until: until, Filter: filter, AllowGaps: true})
	if err != nil {
		return head, ignoreMissed(err)
	}

	var fetchErr error
	stopped, err := recent.Read(ctx, mostEntries, func(e *queue.Entry) bool {
		var waits bool
		waits, fetchErr = n.waitsForName(ctx, e)
		return !waits && fetchErr == nil
	})
	if stopped && recent.Cursor().Seq() < head.Seq() {
		return recent.Cursor(), fetchErr
	}
	return head, ignoreMissed(err)
}

// ignoreMissed leaves it to the subscription's own reader to say what it missed.
func ignoreMissed(err error) error {
	if isMissed(err) {
		return nil
	}
	return err
}

// waitsForName reports whether a change may have given its object one of the names,
// and the fetch that would tell is still to come.
func (n *nameFilter) waitsForName(ctx context.Context, e *queue.Entry) (bool, error) {
	tellsName := !e.DoGet && len(e.Tags) > 0 && e.Name != ""
	// An entry from the future, after the clock stepped back, must not hold for long.
	isFromFuture := time.Until(e.Observed) > nameWait
	if tellsName || isFromFuture || e.Gap != nil || e.Action == queue.ActionRemove || holds(n.uuids, e.UUID) {
		return false, nil
	}
	if _, tracked := n.cluster.Tracking(e.Type); !tracked {
		return false, nil
	}
	o, err := n.cluster.Objects.Copy(ctx, object.Key{Type: e.Type, UUID: e.UUID})
	return o == nil || o.Fetched.Before(e.Observed), err
}

// readByName is Reader.Read for a subscription with a nameFilter. It reads only as
// far as names are known, because beyond that an object may have gained one.
func (s *Subscription) readByName(ctx context.Context, limit int, take func(*queue.Entry) bool) (Progress, error) {
	end, err := s.followNames(ctx)
	if err != nil {
		return Progress{}, err
	}
	if s.query.Backward {
		more, err := s.reader.Read(ctx, limit, take)
		return Progress{More: more}, err
	}

	before := s.reader.Clone()
	reachedEnd := false
	more, err := s.reader.Read(ctx, limit, func(entry *queue.Entry) bool {
		reachedEnd = entry.Seq > end.Seq()
		return !reachedEnd && take(entry)
	})
	// A gap further on must not be reported before the changes that precede it.
	gapIsEarly := s.names.isWaiting && isGapAfter(err, end)
	if !reachedEnd && !gapIsEarly && s.reader.Cursor().Seq() <= end.Seq() {
		return Progress{More: more}, err
	}
	before.SkipTo(end)
	s.reader = before
	return Progress{Withheld: end.Seq() < s.headAtOpen.Seq()}, nil
}

func isGapAfter(err error, position queue.Cursor) bool {
	missed, ok := errors.AsType[*queue.MissedError](err)
	return ok && missed.Gap != nil && missed.Resume.Seq() > position.Seq()
}

// followNames brings the subscription's filter up to date, and returns the position
// up to which it is right.
func (s *Subscription) followNames(ctx context.Context) (end queue.Cursor, err error) {
	head := s.cluster.Log.Latest()
	end = head
	// Asking a clone leaves a reader of the oldest entry free to move with retention.
	position := s.reader.Clone()
	hasNews := position.Cursor().Seq() < head.Seq()
	if hasNews && !s.query.Filter.Derived && !s.query.Backward {
		end, err = s.names.namedThrough(ctx, position.Bookmark(), s.query.Until, head)
		if err != nil {
			return end, err
		}
	}

	// The filter is replaced only once its reader is open, so that a failure changes nothing.
	names := *s.names
	names.isWaiting = end != head
	if hasNews || head != names.head {
		changed, err := names.lookUp(ctx, head)
		if err == nil && hasNews {
			// Retention drops former names with their entries. A log that has yet to
			// hear of that would serve those entries from memory, and miss the names.
			err = s.cluster.Log.Refresh(ctx)
		}
		if err == nil && changed {
			err = s.setFilter(ctx, names.filter())
		}
		if err != nil {
			return end, err
		}
	}
	s.names = &names
	return end, nil
}

// setFilter goes on from the same place with another filter.
func (s *Subscription) setFilter(ctx context.Context, filter queue.Filter) error {
	query := s.query
	query.Filter = filter
	query.Cursor = s.reader.Bookmark()
	query.QueueID = ""
	if err := s.openReader(ctx, query); err != nil {
		return err
	}
	s.query.Filter = filter
	return nil
}
