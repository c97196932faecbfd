// Package query filters, sorts and searches the copies of tracked objects.
//
// It keeps an index of each type in memory, which is built in the background or when a
// query first needs it, and follows the log from then on. An index only picks and orders
// objects. Those that a client gets are read from the store. A type whose index does not fit
// is read from the store for each query, a small table at a time, and gives the same answers.
package query

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// docs/limits.md states these.
const (
	// DefaultMemory is the bound on all indexes together, in bytes.
	DefaultMemory = 128 << 20
	timeLimit     = 30 * time.Second
	// An index is evicted only after minIdle without a query. Otherwise a search of more
	// types than fit would evict each index just before it needs it.
	minIdle = time.Minute
	// noRoomWait is how long a type is scanned before its index is tried again.
	noRoomWait = 10 * time.Minute
	// pastLists is how many lists of a past time are kept for their later pages.
	pastLists = 4
	// pastPositions is how many positions of changed objects are kept. Without them, each
	// page of a sorted list would read every object that has changed since its first.
	pastPositions = 50_000
)

// Engine answers the queries of all clusters. It is safe for concurrent use.
type Engine struct {
	ctx    context.Context
	memory int
	// Scans of the store, lists of a past time and sorted lists have lanes of their own,
	// so that they hold up none that an index alone answers.
	indexLane, storeLane, pastLane, sortLane *lane

	past      *lru.Cache[pastKey, *matches]
	positions *lru.Cache[positionKey, string]

	mu      sync.Mutex
	indexes map[indexKey]*index
}

type indexKey struct {
	log        *queue.Log
	objectType string
}

// NewEngine returns an engine whose indexes take about so many bytes at most. Its work
// in the background stops when ctx ends.
func NewEngine(ctx context.Context, memory int) *Engine {
	// These fail only for a size below 1.
	past, _ := lru.New[pastKey, *matches](pastLists)
	positions, _ := lru.New[positionKey, string](pastPositions)
	return &Engine{
		ctx:       ctx,
		memory:    memory,
		indexLane: newLane(),
		storeLane: newLane(),
		pastLane:  newLane(),
		sortLane:  newLane(),
		past:      past,
		positions: positions,
		indexes:   map[indexKey]*index{},
	}
}

func (e *Engine) index(source Source, objectType string) *index {
	e.mu.Lock()
	defer e.mu.Unlock()
	key := indexKey{log: source.Log, objectType: objectType}
	if e.indexes[key] == nil {
		e.indexes[key] = &index{engine: e, source: source, objectType: objectType}
	}
	return e.indexes[key]
}

// markUsed keeps an index from being evicted for a while.
func (e *Engine) markUsed(ix *index) {
	e.mu.Lock()
	defer e.mu.Unlock()
	ix.usedAt = time.Now()
}

// reserve sets the size of an index, and evicts idle ones to make room, the least
// recently used first. After errNoRoom, the caller must drop its table.
func (e *Engine) reserve(ix *index, size int) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	ix.size = size
	for {
		total := 0
		var idlest *index
		for _, other := range e.indexes {
			total += other.size
			isIdle := other.running == nil && other.size > 0 && time.Since(other.usedAt) >= minIdle
			if isIdle && (idlest == nil || other.usedAt.Before(idlest.usedAt)) {
				idlest = other
			}
		}
		if total <= e.memory {
			return nil
		}
		if ix.usedAt.IsZero() {
			// No query has needed this index, so it gets only the room that is free.
			ix.size = 0
			return errNoRoom
		}
		if idlest == nil {
			ix.size = 0
			ix.retryAt = time.Now().Add(noRoomWait)
			return errNoRoom
		}
		delete(e.indexes, indexKey{log: idlest.source.Log, objectType: idlest.objectType})
	}
}

// scan passes visit one or more tables that together hold each object of a type once.
// They may lack the removed objects unless withRemoved is set. visit must lock them to read.
func (e *Engine) scan(ctx context.Context, source Source, objectType string, withRemoved bool, visit func(*table) error) error {
	ix := e.index(source, objectType)
	e.markUsed(ix)
	err := ix.refresh(ctx)
	if err == nil {
		err = e.indexLane.run(ctx, func() error {
			t := ix.table.Load()
			if t == nil {
				// A later update has just dropped it.
				return errNoRoom
			}
			return visit(t)
		})
	}
	if !errors.Is(err, errNoRoom) {
		return err
	}
	return e.storeLane.run(ctx, func() error {
		return source.readAll(ctx, objectType, withRemoved, func(items []item) error {
			t := newTable(objectType)
			t.putAll(items)
			return visit(t)
		})
	})
}

// withTimeLimit runs a query, and says so if it ran out of time.
func withTimeLimit(ctx context.Context, run func(context.Context) (*Result, error)) (*Result, error) {
	errTooSlow := object.Errorf(object.Busy, "the query took more than %v: try again, or ask about fewer types or a later as_of", timeLimit)
	ctx, cancel := context.WithTimeoutCause(ctx, timeLimit, errTooSlow)
	defer cancel()
	result, err := run(ctx)
	if _, isExplained := errors.AsType[*object.Error](err); err != nil && !isExplained {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	return result, err
}
