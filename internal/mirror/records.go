package mirror

import (
	"context"
	"slices"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// recordBatch bounds the records of one read or write, so that neither holds the
// store for long.
const recordBatch = 1000

// readRecords returns the records of the keys that have one.
func (m *Mirror) readRecords(ctx context.Context, keys []object.Key, withBodies bool) (map[object.Key]*object.Record, error) {
	records := map[object.Key]*object.Record{}
	err := m.store.Records(ctx, keys, withBodies, func(r *object.Record) error {
		records[r.Key] = r
		return nil
	})
	return records, err
}

// readRecord returns a record with its body, or nil if there is none.
func (m *Mirror) readRecord(ctx context.Context, key object.Key) (*object.Record, error) {
	records, err := m.readRecords(ctx, []object.Key{key}, true)
	return records[key], err
}

// eachRecord calls visit for every record of a type, without its body.
func (m *Mirror) eachRecord(ctx context.Context, objectType string, visit func(*object.Record)) error {
	for records, err := range object.Pages(ctx, m.store, objectType, "", recordBatch, false) {
		if err != nil {
			return err
		}
		for _, r := range records {
			visit(r)
		}
	}
	return nil
}

// recordChange returns the record to write for a key, or nil to write nothing. It gets
// the stored record, which is nil if there is none, and the mark of the commit.
type recordChange func(key object.Key, r *object.Record, mark uint64) *object.Record

// changeRecords commits a change to records of one type in batches, and wakes the
// fetcher after each batch.
func (m *Mirror) changeRecords(ctx context.Context, objectType string, uuids []string, change recordChange) error {
	for keys := range slices.Chunk(object.Keys(objectType, uuids), recordBatch) {
		err := m.log.Derive(ctx, func(head uint64) ([]*queue.Entry, *object.Update, error) {
			records, err := m.readRecords(ctx, keys, false)
			if err != nil {
				return nil, nil, err
			}
			update := &object.Update{}
			for _, key := range keys {
				r := change(key, records[key], head+1)
				if r != nil {
					update.Put = append(update.Put, r)
				}
			}
			return nil, update, nil
		})
		if err != nil {
			return err
		}
		m.wakeFetcher.raise()
	}
	return nil
}
