package queue

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// DefaultTailBytes holds a full CUCM queue of 100,000 typical changes.
const DefaultTailBytes = 48 << 20

// Options tune a Log. The zero value is ready to use.
type Options struct {
	// TailBytes bounds the recent entries kept in memory.
	TailBytes int
	// Now is the clock that stamps entries. It may step backwards.
	Now func() time.Time
	// Shared says that other gateways write to the store too. See Refresh.
	Shared bool
}

// Source is what feeds a log.
type Source interface {
	// Sync returns once the log holds all that CUCM had when Sync was called.
	Sync(ctx context.Context) error
}

// Log is one cluster's changes. It is safe for concurrent use.
type Log struct {
	store     Store
	tailBytes int
	now       func() time.Time
	shared    bool
	source    atomic.Pointer[Source]
	view      atomic.Pointer[view]

	// mu is held across each write to the store and the view that follows from
	// it. It is taken before any lock of the store.
	mu sync.Mutex
	// floor is the earliest time that a new entry may be stamped with.
	floor  time.Time
	keeper Keeper
	epoch  uint32
	// refreshes counts those that have begun, and refreshErr is the last one's.
	refreshes  atomic.Uint64
	refreshErr error

	// publishing guards the swap of the view. It is never held across the store.
	publishing sync.Mutex
}

// Open loads the log that store holds.
func Open(ctx context.Context, store Store, opts Options) (*Log, error) {
	state, err := store.Load(ctx)
	if err != nil {
		return nil, fmt.Errorf("load log: %w", err)
	}
	l := &Log{
		store:     store,
		tailBytes: cmp.Or(opts.TailBytes, DefaultTailBytes),
		now:       opts.Now,
		shared:    opts.Shared,
		epoch:     rand.Uint32(),
	}
	if l.now == nil {
		l.now = time.Now
	}
	l.view.Store(&view{State: state, changed: make(chan struct{})})
	return l, nil
}

// SetSource names whom to ask when a reader's position is ahead of the log.
func (l *Log) SetSource(s Source) {
	l.source.Store(&s)
}

// Info describes a log and its link to CUCM.
type Info struct {
	// QueueID is CUCM's current queue. It is empty until CUCM has replied once.
	QueueID string
	// The log holds FirstChangeID to LastChangeID of that queue, or 0 and 0.
	FirstChangeID, LastChangeID uint64
	// NextChangeID is where the next poll starts.
	NextChangeID uint64
	OldestTime   time.Time
	SyncedTime   time.Time
	Health
	// Baseline is set once CUCM was seen to answer a first call with no changes.
	Baseline bool
	// Healing is set while a copy of objects is yet to be checked.
	Healing bool
}

// Health is the state of the link to CUCM.
type Health struct {
	// Connected is true from a good poll to the next failed one.
	Connected bool
	// FailingSince is the first of the failed polls since the last good one.
	FailingSince time.Time
	// LastError and ErrorTime describe the latest failed poll, while polls fail.
	LastError string
	ErrorTime time.Time
}

// Changed is closed when the log next has more entries, or its link to CUCM comes or goes.
func (l *Log) Changed() <-chan struct{} {
	return l.view.Load().changed
}

// Info returns the log's present state.
func (l *Log) Info() Info {
	v := l.view.Load()
	info := Info{
		QueueID:       v.Run.QueueID,
		FirstChangeID: v.FirstChangeID,
		NextChangeID:  v.Run.NextID,
		OldestTime:    v.OldestTime,
		SyncedTime:    v.SyncedTime,
		Health:        v.shownHealth(),
		Baseline:      v.Baseline,
		Healing:       v.Healing,
	}
	if v.FirstChangeID != 0 {
		info.LastChangeID = v.Run.NextID - 1
	}
	return info
}

// Types returns the object types that the log holds, which may include some
// that no schema has.
func (l *Log) Types(ctx context.Context) ([]string, error) {
	return l.store.Types(ctx)
}

// HoldsUUID reports whether the log holds a change to an object.
func (l *Log) HoldsUUID(ctx context.Context, uuid string) (bool, error) {
	v := l.view.Load()
	span := Span{After: v.Trimmed, Through: v.Head, Limit: scanStep, Filter: Filter{UUIDs: []string{uuid}}}
	for {
		got, err := l.store.Scan(ctx, span)
		held := slices.ContainsFunc(got.Entries, func(e *Entry) bool { return e.Gap == nil && e.UUID == uuid })
		if held || err != nil || !got.More {
			return held, err
		}
		span.After = got.Reach
	}
}

// Ping reports whether the store can be read.
func (l *Log) Ping(ctx context.Context) error {
	_, err := l.store.Load(ctx)
	return err
}

// publish makes next the current view. It wakes readers only for news: idle
// ones would otherwise all run after every empty poll. The caller holds mu.
func (l *Log) publish(next *view) {
	l.publishing.Lock()
	defer l.publishing.Unlock()
	next.doubt = l.view.Load().doubt // it may have changed since next was copied
	l.swap(next)
}

// swap needs publishing.
func (l *Log) swap(next *view) {
	prev := l.view.Load()
	if next.cursor(afterEntry, next.Head) == prev.cursor(afterEntry, prev.Head) &&
		next.shownHealth().Connected == prev.shownHealth().Connected && next.Healing == prev.Healing {
		next.changed = prev.changed
		l.view.Store(next)
		return
	}
	next.changed = make(chan struct{})
	l.view.Store(next)
	close(prev.changed)
}

// reload follows a failed write, which may yet have reached the disk. The
// caller holds mu.
func (l *Log) reload(ctx context.Context) {
	l.epoch = rand.Uint32() // the store may also have lost commits, whose places must not be used again
	if state, err := l.store.Load(ctx); err == nil {
		l.publish(l.view.Load().advance(state, nil, l.tailBytes))
	}
}

// stamp returns the time for new entries, which never decreases. Stores keep
// microseconds. The caller holds mu.
func (l *Log) stamp() time.Time {
	for _, t := range []time.Time{l.view.Load().SyncedTime, l.now().Truncate(time.Microsecond)} {
		if t.After(l.floor) {
			l.floor = t.UTC()
		}
	}
	return l.floor
}

// sealed reports whether every entry observed before t is already in the log.
func (l *Log) sealed(ctx context.Context, t time.Time) bool {
	if !l.view.Load().SyncedTime.Before(t) {
		return true
	}
	if l.now().Before(t) {
		return false
	}
	if l.shared {
		// The writer is out of reach of the lock, but a later poll follows its commit.
		return (l.Sync(ctx) == nil || !l.Info().Connected) && l.Refresh(ctx) == nil
	}
	l.mu.Lock() // waits out a commit that was stamped before t
	defer l.mu.Unlock()
	return !l.stamp().Before(t)
}
