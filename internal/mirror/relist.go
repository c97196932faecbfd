package mirror

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
)

// relistShare limits a type's extra lists to one call in so many.
const relistShare = 5

// listRequests holds the types that have records which wait for a list.
type listRequests struct {
	mu    sync.Mutex
	types map[string]bool
}

func (l *listRequests) add(objectType string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.types == nil {
		l.types = map[string]bool{}
	}
	l.types[objectType] = true
}

func (l *listRequests) has(objectType string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.types[objectType]
}

// take reports whether a list of the type is wanted, and forgets the request.
func (l *listRequests) take(objectType string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	wanted := l.types[objectType]
	delete(l.types, objectType)
	return wanted
}

// relist lists a type for the sake of records that no get could find. The list says
// whether their objects are gone, or else by which name to ask. It returns how long
// to pause before the next one.
func (m *Mirror) relist(ctx context.Context, objectType string) (pause time.Duration, err error) {
	// The request was made during a commit, which may not have reached the store yet.
	m.awaitCommit(ctx)
	// The records are read first, since the list may lack an object that is added meanwhile.
	staleNames := map[string]string{}
	awaiting := map[string]bool{}
	err = m.eachRecord(ctx, objectType, func(r *object.Record) {
		if r.IsStale() {
			staleNames[r.UUID] = r.LikelyName()
		}
		if r.AwaitsList {
			awaiting[r.UUID] = true
		}
	})
	if err != nil || len(awaiting) == 0 {
		return 0, err
	}
	listed, calls, err := m.listPages(ctx, objectType, false, nil)
	if err != nil {
		return 0, err
	}

	// Other stale records learn their names too, which spares each a failed fetch.
	affected := maps.Clone(awaiting)
	for uuid, name := range staleNames {
		if listedName, isListed := listed[uuid]; isListed && listedName != name {
			affected[uuid] = true
		}
	}
	uuids := slices.Sorted(maps.Keys(affected))
	err = m.changeRecords(ctx, objectType, uuids, func(_ object.Key, r *object.Record, _ uint64) *object.Record {
		if r == nil || !r.IsStale() {
			return nil // The object was removed or fetched meanwhile.
		}
		applyList(r, listed)
		return r
	})
	if err != nil {
		return 0, err
	}
	return time.Duration(calls*relistShare) * m.source.spacing(), nil
}

// applyList tells a record what a list says of its object. If the list lacks the
// object, the record must be older than the list.
func applyList(r *object.Record, listed map[string]string) {
	if name, ok := listed[r.UUID]; ok {
		r.MarkListed(name, time.Now())
	} else {
		r.MarkUnlisted()
	}
}
