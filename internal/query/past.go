package query

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/cnfgw/cnfgw/internal/history"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// pastKey names a list of a past time.
type pastKey struct {
	log                         *queue.Log
	objectType, filter, orderBy string
	micros                      int64
}

// matches is what all the pages of such a list hold together.
type matches struct {
	hits     []hit
	warnings []string
}

func (e *Engine) listPast(ctx context.Context, request List, s *selector, result *Result) error {
	moment, err := result.source.history().At(ctx, request.Type, *request.AsOf)
	if err != nil {
		return err
	}
	// The doubts are read first, so they cover any fetch that comes too late for the index.
	doubts, err := moment.Doubts(ctx)
	if err != nil {
		return err
	}
	result.moment = moment
	result.Stale = doubts.Existence || (doubts.State && s.filter != nil)

	// Finding the matches reads every object that has changed since, which is too much
	// work for each page. Matches that were found with no fetch to come do not change.
	key := pastKey{result.source.Log, request.Type, request.Filter, request.OrderBy, request.AsOf.UnixMicro()}
	found, isKept := e.past.Get(key)
	if !isKept || request.After == "" {
		found, err = e.findPast(ctx, result.source, moment, s)
		if err != nil {
			return err
		}
		const maxKeptHits = 100_000
		isSettled := !doubts.Existence && doubts.Pending == 0
		if isSettled && len(found.hits) > request.Limit && len(found.hits) <= maxKeptHits {
			e.past.Add(key, found)
		}
	}
	for _, h := range found.hits {
		result.add(h)
	}
	result.Warnings = found.warnings
	return nil
}

// findPast takes the objects that have not changed since a moment from the index, and
// the others from their past versions.
func (e *Engine) findPast(ctx context.Context, source Source, moment *history.Moment, s *selector) (*matches, error) {
	var hits []hit
	add := func(h hit) { hits = append(hits, h) }
	// The slot is held throughout, which bounds how many such lists are in memory.
	err := e.pastLane.run(ctx, func() error {
		if err := e.findPresent(ctx, source, s, add); err != nil {
			return err
		}
		// This is read after the index, so it has every change that the index had.
		changed, err := moment.Changed(ctx)
		if err != nil {
			return err
		}
		hits = slices.DeleteFunc(hits, func(h hit) bool {
			_, hasChanged := slices.BinarySearch(changed, h.key.UUID)
			return hasChanged
		})
		return s.findAt(ctx, moment, changed, add)
	})
	return &matches{hits: hits, warnings: s.warnings()}, err
}

// findAt passes add each match among some objects, as they were at a moment.
func (s *selector) findAt(ctx context.Context, moment *history.Moment, uuids []string, add func(hit)) error {
	for batch := range slices.Chunk(uuids, readBatch) {
		objects, err := moment.Objects(ctx, batch)
		if err != nil {
			return err
		}
		t := newTable(s.objectType)
		for uuid, o := range objects {
			t.put(row{uuid: uuid, state: present}, visibleFields(o))
		}
		if err := s.find(ctx, t, add); err != nil {
			return err
		}
	}
	return nil
}

// positionKey names an object's position in one order at one time.
type positionKey struct {
	log           *queue.Log
	orderBy, uuid string
	micros        int64
}

// listSorted finds the present matches, in the order that they had at request.SortedAt.
func (e *Engine) listSorted(ctx context.Context, request List, s *selector, result *Result) error {
	// The slot is held throughout, which bounds how many such lists are in memory.
	return e.sortLane.run(ctx, func() error {
		var hits []hit
		if err := e.findPresent(ctx, result.source, s, func(h hit) { hits = append(hits, h) }); err != nil {
			return err
		}
		if err := e.restorePositions(ctx, result.source, request, s, hits); err != nil {
			return err
		}
		for _, h := range hits {
			result.add(h)
		}
		return nil
	})
}

// restorePositions moves each hit whose object has changed since request.SortedAt back to
// where it was then. An object that was added since stays where it is first found.
func (e *Engine) restorePositions(ctx context.Context, source Source, request List, s *selector, hits []hit) error {
	moment, err := source.history().At(ctx, request.Type, request.SortedAt)
	if _, hasNoHistory := errors.AsType[*object.Error](err); hasNoHistory {
		// The type was loading then, or retention has passed that time.
		return nil
	}
	if err != nil {
		return err
	}
	changed, err := moment.Changed(ctx)
	if err != nil {
		return err
	}

	keyOf := func(uuid string) positionKey {
		return positionKey{log: source.Log, orderBy: request.OrderBy, uuid: uuid, micros: request.SortedAt.UnixMicro()}
	}
	unknown := map[string]*hit{}
	for i, h := range hits {
		if _, hasChanged := slices.BinarySearch(changed, h.key.UUID); !hasChanged {
			continue
		}
		if position, isKept := e.positions.Get(keyOf(h.key.UUID)); isKept {
			hits[i].position = position
		} else {
			unknown[h.key.UUID] = &hits[i]
		}
	}

	unfiltered := &selector{objectType: s.objectType, order: s.order, known: map[string]bool{}}
	err = unfiltered.findAt(ctx, moment, slices.Sorted(maps.Keys(unknown)), func(past hit) {
		unknown[past.key.UUID].position = past.position
	})
	if err != nil {
		return err
	}
	for uuid, h := range unknown {
		e.positions.Add(keyOf(uuid), h.position)
	}
	return nil
}
