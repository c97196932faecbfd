package query

import (
	"context"
	"fmt"
	"hash/fnv"
	"iter"

	"github.com/cnfgw/cnfgw/internal/history"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// readBatch is how many objects are read at once, so that no read holds the store for long.
const readBatch = 100

// Source is one cluster's copies, and the log that tells when they change.
type Source struct {
	Log     *queue.Log
	Objects object.Catalog
}

func (s Source) history() history.Reader {
	return history.Reader{Log: s.Log, Store: s.Objects.Copies()}
}

// progress returns the zero value for a type that is not tracked.
func (s Source) progress(objectType string) object.Progress {
	for _, p := range s.Objects.Progress() {
		if p.Type == objectType {
			return p
		}
	}
	return object.Progress{}
}

// item is an object that is ready for a table.
type item struct {
	row    row
	fields map[string]any
}

// records returns those of some objects' records that exist, with their bodies.
func (s Source) records(ctx context.Context, objectType string, uuids []string) ([]*object.Record, error) {
	var records []*object.Record
	err := s.Objects.Copies().Records(ctx, object.Keys(objectType, uuids), true, func(r *object.Record) error {
		records = append(records, r)
		return nil
	})
	return records, err
}

// pages yields every record of a type, a batch at a time.
func (s Source) pages(ctx context.Context, objectType string, withBodies bool) iter.Seq2[[]*object.Record, error] {
	return object.Pages(ctx, s.Objects.Copies(), objectType, "", readBatch, withBodies)
}

// readAll passes visit every object of a type, a batch at a time. Removed ones come last.
func (s Source) readAll(ctx context.Context, objectType string, withRemoved bool, visit func([]item) error) error {
	// An object can come back under its uuid, and is then no longer a removed one.
	exists := map[string]bool{}
	for records, err := range s.pages(ctx, objectType, true) {
		if err != nil {
			return err
		}
		items, err := itemsOf(records)
		if err != nil {
			return err
		}
		for _, it := range items {
			exists[it.row.uuid] = true
		}
		if err := visit(items); err != nil {
			return err
		}
	}
	if !withRemoved {
		return nil
	}

	after := ""
	for {
		versions, err := s.Objects.Copies().Removals(ctx, objectType, after, readBatch)
		if err != nil || len(versions) == 0 {
			return err
		}
		var items []item
		for _, v := range versions {
			after = v.UUID
			if exists[v.UUID] || v.Body == nil {
				continue
			}
			it, err := removedItem(v)
			if err != nil {
				return err
			}
			items = append(items, it)
		}
		if err := visit(items); err != nil {
			return err
		}
	}
}

// readSome returns what is known now of some objects, whether they exist or were removed.
func (s Source) readSome(ctx context.Context, objectType string, uuids []string) ([]item, error) {
	records, err := s.records(ctx, objectType, uuids)
	if err != nil {
		return nil, err
	}
	items, err := itemsOf(records)
	if err != nil {
		return nil, err
	}
	exists := map[string]bool{}
	for _, it := range items {
		exists[it.row.uuid] = true
	}
	for _, uuid := range uuids {
		if exists[uuid] {
			continue
		}
		v, found, err := s.Objects.Copies().LastRemoval(ctx, object.Key{Type: objectType, UUID: uuid}, object.Forever)
		if err != nil {
			return nil, err
		}
		if !found || v.Body == nil {
			continue
		}
		it, err := removedItem(v)
		if err != nil {
			return nil, err
		}
		items = append(items, it)
	}
	return items, nil
}

// itemsOf leaves out the records of which nothing is known but their uuids.
func itemsOf(records []*object.Record) ([]item, error) {
	var items []item
	for _, r := range records {
		state := stateOf(r)
		if state == listed && r.Body == nil {
			continue
		}
		o, err := r.Object()
		if err != nil {
			return nil, err
		}
		items = append(items, item{row: row{uuid: r.UUID, state: state, stamp: stampOf(r)}, fields: visibleFields(o)})
	}
	return items, nil
}

func removedItem(v object.Version) (item, error) {
	o, err := v.Record().Object()
	return item{row: row{uuid: v.UUID, state: removed, removedAt: v.Ended.UnixMicro()}, fields: visibleFields(o)}, err
}

// stateOf returns present for the records that a plain list shows, and otherwise listed.
func stateOf(r *object.Record) rowState {
	if r.IsShown() {
		return present
	}
	return listed
}

// stampOf sums up a record without its body, which changes together with Fetched.
func stampOf(r *object.Record) uint64 {
	hash := fnv.New64a()
	_, _ = fmt.Fprintln(hash, r.Fetched.UnixMicro(), stateOf(r), r.Name, r.ListedName, r.Overlay)
	return hash.Sum64()
}
