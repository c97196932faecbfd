package query

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cnfgw/cnfgw/internal/fair"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// sweepInterval is the least time between two sweeps.
	sweepInterval = 2 * time.Second
	// maxBehind is how many entries an index catches up on. Past that it is built anew.
	maxBehind = 200_000
)

// errNoRoom means that an index does not fit in the engine's memory.
var errNoRoom = errors.New("the index does not fit in memory")

// index is a table of all objects of one type, which each query first brings up to date.
type index struct {
	engine     *Engine
	source     Source
	objectType string

	// table is nil while it is being built, and if it does not fit. Only the running
	// update writes to it.
	table atomic.Pointer[table]

	// These belong to the running update. The table has every change up to cursor, and
	// progress is from just before the last build or sweep.
	cursor   queue.Cursor
	progress object.Progress
	sweptAt  time.Time

	// Engine.mu guards these.
	running *update
	size    int
	// usedAt is zero until a query needs the index.
	usedAt time.Time
	// retryAt is when an index that did not fit is tried again.
	retryAt time.Time
}

// update is one run of index.update, which all queries that need it wait for. It has a
// goroutine of its own, so that a client that gives up does not cancel it for the others.
type update struct {
	done chan struct{}
	err  error
}

// refresh returns once the table has every change that was logged before the call.
func (ix *index) refresh(ctx context.Context) error {
	// An update that was already running may have read the log too early. The one after
	// it cannot have.
	for attempt := 0; ; attempt++ {
		u, isNew := ix.startUpdate()
		select {
		case <-u.done:
		case <-ctx.Done():
			return object.Errorf(object.Unavailable, "the index of %s is still being built: try again shortly", ix.objectType)
		}
		if isNew || attempt > 0 || u.err != nil {
			return u.err
		}
	}
}

func (ix *index) startUpdate() (u *update, isNew bool) {
	e := ix.engine
	e.mu.Lock()
	defer e.mu.Unlock()
	if ix.running != nil {
		return ix.running, false
	}
	u = &update{done: make(chan struct{})}
	if time.Now().Before(ix.retryAt) {
		u.err = errNoRoom
		close(u.done)
		return u, true
	}

	ix.running = u
	go func() {
		// Its reads take turns with those of clients, and leave the poller's connections alone.
		u.err = ix.update(fair.WithCaller(e.ctx, "query index"))
		e.mu.Lock()
		defer e.mu.Unlock()
		ix.running = nil
		close(u.done)
	}()
	return u, true
}

func (ix *index) update(ctx context.Context) error {
	progress := ix.source.progress(ix.objectType)
	// Once a copy is whole, every difference has an entry, unless its tracking starts over.
	startedOver := progress.Resumed != ix.progress.Resumed || (ix.progress.Loaded && progress.WholeAfter != ix.progress.WholeAfter)
	if ix.table.Load() == nil || startedOver || ix.source.Log.Behind(ix.cursor) > maxBehind {
		return ix.build(ctx, progress)
	}

	err := ix.followLog(ctx)
	if _, missed := errors.AsType[*queue.MissedError](err); missed {
		return ix.build(ctx, progress)
	}
	if err != nil {
		return err
	}

	// No entry tells of a first load's fetches, or of an object that is shown because
	// its fetches keep failing.
	hasJustLoaded := progress.Loaded && !ix.progress.Loaded
	mayLackEntries := !progress.Loaded || progress.Failing != ix.progress.Failing
	if hasJustLoaded || (mayLackEntries && time.Since(ix.sweptAt) >= sweepInterval) {
		return ix.sweep(ctx, progress)
	}
	return nil
}

// build reads every object into a new table.
func (ix *index) build(ctx context.Context, progress object.Progress) error {
	ix.table.Store(nil)
	// The cursor is taken first, so whatever changes meanwhile is read again.
	cursor := ix.source.Log.Latest()
	t := newTable(ix.objectType)
	err := ix.source.readAll(ctx, ix.objectType, true, func(items []item) error {
		t.putAll(items)
		return ix.engine.reserve(ix, t.size())
	})
	if err != nil {
		return errors.Join(err, ix.engine.reserve(ix, 0))
	}
	ix.table.Store(t)
	ix.cursor = cursor
	ix.progress = progress
	ix.sweptAt = time.Now()
	return nil
}

// followLog reads again each object that has an entry after the cursor.
func (ix *index) followLog(ctx context.Context) error {
	reader, err := ix.source.Log.NewReader(ctx, queue.Query{
		Cursor:    ix.cursor.String(),
		Filter:    queue.Filter{Types: []string{ix.objectType}, Derived: true},
		AllowGaps: true,
	})
	if err != nil {
		return err
	}
	changed := map[string]bool{}
	for more := true; more; {
		more, err = reader.Read(ctx, 1000, func(e *queue.Entry) bool {
			if e.Gap == nil {
				changed[e.UUID] = true
			}
			return true
		})
		if err != nil {
			return err
		}
	}
	if err := ix.readAgain(ctx, slices.Sorted(maps.Keys(changed))); err != nil {
		return err
	}
	ix.cursor = reader.Cursor()
	return nil
}

// sweep compares each record with its row, and reads again the objects that differ.
func (ix *index) sweep(ctx context.Context, progress object.Progress) error {
	var changed []string
	t := ix.table.Load()
	seen := make([]bool, len(t.rows))
	for records, err := range ix.source.pages(ctx, ix.objectType, false) {
		if err != nil {
			return err
		}
		for _, r := range records {
			i, known := t.byUUID[r.UUID]
			if known {
				seen[i] = true
			}
			if !known || t.rows[i].stamp != stampOf(r) {
				changed = append(changed, r.UUID)
			}
		}
	}
	for i, r := range t.rows {
		if !seen[i] && (r.state == present || r.state == listed) {
			changed = append(changed, r.uuid)
		}
	}
	if err := ix.readAgain(ctx, changed); err != nil {
		return err
	}
	ix.progress = progress
	ix.sweptAt = time.Now()
	return nil
}

func (ix *index) readAgain(ctx context.Context, uuids []string) error {
	t := ix.table.Load()
	for batch := range slices.Chunk(uuids, readBatch) {
		items, err := ix.source.readSome(ctx, ix.objectType, batch)
		if err != nil {
			return err
		}
		t.replace(batch, items)
		if err := ix.engine.reserve(ix, t.size()); err != nil {
			ix.table.Store(nil)
			return err
		}
	}
	return nil
}
