package feed

import (
	"context"
	"errors"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// minWindowWait keeps a reader from spinning when its time window has ended by
// this machine's clock, but not yet by the log's.
const minWindowWait = 20 * time.Millisecond

// Subscription is one request's place in a cluster's changes. It holds no
// resources, and is for one goroutine.
type Subscription struct {
	cluster Cluster
	query   queue.Query
	// names is nil unless the request filters by name.
	names *nameFilter
	// withObjects adds to each entry the copy of its object.
	withObjects bool
	// withLastObjects gives each removal the object as it last was.
	withLastObjects bool
	// sendInitial makes up for missed changes with a snapshot.
	sendInitial bool
	// snapshot is nil except while one is being sent.
	snapshot *snapshot
	// reader is nil while the first snapshot waits for its types to load.
	reader     *queue.Reader
	headAtOpen queue.Cursor
	// filterHash is zero until PageKey needs it.
	filterHash filterHash
	warnings   []string
}

// Stage says what a Read was about.
type Stage int

// The stages. A snapshot goes through the last four in order, and the log follows.
const (
	// InLog is a read of the log's entries.
	InLog Stage = iota
	// Loading means that a snapshot waits for the first load of its types.
	Loading
	// SnapshotStart tells the client to drop the objects that it holds.
	SnapshotStart
	// InSnapshot is a read of the current objects.
	InSnapshot
	// SnapshotDone means that all objects have been read.
	SnapshotDone
)

// Progress is how far a Read came.
type Progress struct {
	Stage Stage
	// More is set if another Read may find items without a Wait.
	More bool
	// Done is set once the subscription has passed the end of its time window.
	Done bool
	// Withheld is set if entries that the log held at Open are kept back for a moment,
	// until it is known whether they pass the filter. Wait returns when to read again.
	Withheld bool
	// SawGap is set if the read came to a gap.
	SawGap bool
}

// Read passes up to limit items to take, which returns false to leave an item for
// the next call. A call that has passed on items never fails: the next one meets
// the error.
//
// take may run inside a read of the store, so it must neither wait nor use the store.
// It must not keep the item.
func (s *Subscription) Read(ctx context.Context, limit int, take func(Item) bool) (Progress, error) {
	if s.snapshot != nil {
		return s.readSnapshot(ctx, limit, take)
	}
	progress, err := s.readLog(ctx, limit, take)
	if s.sendInitial && isMissed(err) {
		s.beginSnapshot()
		return s.readSnapshot(ctx, limit, take)
	}
	return progress, err
}

func isMissed(err error) bool {
	return errors.As(err, new(*queue.MissedError))
}

func (s *Subscription) readLog(ctx context.Context, limit int, take func(Item) bool) (Progress, error) {
	var (
		progress Progress
		sawGap   bool
		taken    int
		copyErr  error
		err      error
	)
	removed := removedObjects{subscription: s}
	takeEntry := func(entry *queue.Entry) bool {
		sawGap = sawGap || entry.Gap != nil
		item := Item{entry: entry}
		switch {
		case item.isRemoval():
			item.object, item.flat, copyErr = removed.lastObject(ctx, entry, limit-taken)
		case s.withObjects && entry.Gap == nil:
			item.object, copyErr = s.cluster.Objects.Copy(ctx, object.Key{Type: entry.Type, UUID: entry.UUID})
		}
		if copyErr != nil || !take(item) {
			return false
		}
		taken++
		return true
	}

	if s.names == nil {
		progress.More, err = s.reader.Read(ctx, limit, takeEntry)
	} else {
		progress, err = s.readByName(ctx, limit, takeEntry)
	}
	if err != nil {
		return Progress{}, err
	}
	if taken == 0 && copyErr != nil {
		return Progress{}, copyErr
	}
	if taken > 0 && s.withObjects {
		s.reader.SawLatest()
	}
	progress.SawGap = sawGap
	progress.Done = s.reader.Done()
	return progress, nil
}

// openReader replaces the subscription's reader, unless it fails.
func (s *Subscription) openReader(ctx context.Context, query queue.Query) error {
	reader, err := s.cluster.Log.NewReader(ctx, query)
	if err != nil {
		return err
	}
	s.reader = reader
	return nil
}

// Wait returns once another Read may find something, or the link to CUCM has come
// or gone. It reports whether it was the timeout that ended the wait.
func (s *Subscription) Wait(ctx context.Context, timeout <-chan time.Time) (timedOut bool, err error) {
	// These two come first, because a busy log is always ready too.
	select {
	case <-timeout:
		return true, nil
	case <-ctx.Done():
		return false, context.Cause(ctx)
	default:
	}

	var (
		logChanged <-chan struct{}
		lookAgain  <-chan time.Time
	)
	switch {
	case s.snapshot != nil:
		lookAgain = time.After(loadCheckInterval)
	case s.names != nil && s.names.isWaiting:
		lookAgain = time.After(nameCheckInterval)
	case !s.query.Until.IsZero():
		logChanged = s.reader.Changed()
		lookAgain = time.After(max(time.Until(s.query.Until), minWindowWait))
	default:
		logChanged = s.reader.Changed()
	}

	select {
	case <-logChanged:
		return false, nil
	case <-lookAgain:
		return false, nil
	case <-timeout:
		return true, nil
	case <-ctx.Done():
		return false, context.Cause(ctx)
	}
}

// Filter returns what the subscription's view and filters select from the log.
func (s *Subscription) Filter() queue.Filter {
	return s.query.Filter
}

// Cursor returns the text from which a client can go on after all that it has
// been passed. It is empty during a snapshot, which cannot be resumed.
func (s *Subscription) Cursor() string {
	if s.snapshot != nil {
		return ""
	}
	return s.reader.Bookmark()
}

// Position returns the subscription's place in the log. It has none during a snapshot.
func (s *Subscription) Position() (position queue.Cursor, ok bool) {
	if s.snapshot != nil {
		return queue.Cursor{}, false
	}
	return s.reader.Cursor(), true
}

// HeadAtOpen returns where the log ended when the subscription was opened. A
// client that reads history backwards watches from there.
func (s *Subscription) HeadAtOpen() queue.Cursor {
	return s.headAtOpen
}
