package store

import (
	"context"
	"database/sql"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/store/sqldb"
)

// Thousands of records hold the same reference, such as the one to a device pool. The
// table labels has each distinct reference once, for as long as a record holds it. The
// table record_labels pairs the ids of records with the ids of their labels.

// newID returns an id for a record or a label. Ids are random, so that the logs' writers
// need not agree on a counter. A unique index refuses the commit that would repeat one.
func newID() int64 { return rand.Int64() }

// recordID selects the id of the record with the type $2 and the uuid $3.
const recordID = `(SELECT id FROM records WHERE log = $1 AND type = $2 AND uuid = $3)`

// referrers is the condition for the records that refer to the target $2 by the label $3.
const referrers = `id IN (
	SELECT record_id FROM record_labels WHERE label_id = (SELECT id FROM labels WHERE log = $1 AND target = $2 AND label = $3))`

func (s objectStore) Labels(ctx context.Context, targets []string) (map[string][]string, error) {
	labels := map[string][]string{}
	for some := range slices.Chunk(targets, listStep) {
		list, args := inList([]any{s.key}, some)
		refs, err := readAll(ctx, s.db, func(r *sql.Rows, ref *object.Reference) error { return r.Scan(&ref.Target, &ref.Label) },
			`SELECT target, label FROM labels WHERE log = $1 AND target IN `+list, args...)
		if err != nil {
			return nil, err
		}
		for _, ref := range refs {
			labels[ref.Target] = append(labels[ref.Target], ref.Label)
		}
	}
	return labels, nil
}

// referenceEdit changes the references of some records in one commit. It writes only the
// differences, since most fetches find the references as they were.
type referenceEdit struct {
	// held has each record's references, as the edit has left them so far.
	held map[object.Key]referenceSet
	// dropped has the references that lost a holder, and so may have none left.
	dropped referenceSet
}

type referenceSet map[object.Reference]bool

// editReferences reads the references of the records that an update deletes or gives a body.
func (l *logStore) editReferences(ctx context.Context, tx *sql.Tx, u *object.Update) (*referenceEdit, error) {
	keys := slices.Clone(u.Delete)
	for _, r := range u.Put {
		if r.Body != nil {
			keys = append(keys, r.Key)
		}
	}
	edit := &referenceEdit{held: map[object.Key]referenceSet{}, dropped: referenceSet{}}

	type holding struct {
		uuid string
		object.Reference
	}
	scan := func(rows *sql.Rows, h *holding) error { return rows.Scan(&h.uuid, &h.Target, &h.Label) }
	for objectType, uuids := range uuidsByType(keys) {
		for some := range slices.Chunk(uuids, listStep) {
			list, args := inList([]any{l.key, objectType}, some)
			holdings, err := sqldb.Collect(ctx, tx, scan, selectHoldings(list), args...)
			if err != nil {
				return nil, err
			}
			for _, h := range holdings {
				key := object.Key{Type: objectType, UUID: h.uuid}
				if edit.held[key] == nil {
					edit.held[key] = referenceSet{}
				}
				edit.held[key][h.Reference] = true
			}
		}
	}
	return edit, nil
}

// selectHoldings selects the references of some records of the type $2. CROSS JOIN makes
// SQLite read the tables in this order.
func selectHoldings(uuids string) string {
	return `
		SELECT uuid, target, label FROM records CROSS JOIN record_labels CROSS JOIN labels
		WHERE records.log = $1 AND type = $2 AND uuid IN ` + uuids + ` AND record_id = records.id AND labels.id = label_id`
}

// replace must follow the write of the record.
func (e *referenceEdit) replace(b logBatch, key object.Key, references []object.Reference) {
	const labelID = `(SELECT id FROM labels WHERE log = $1 AND target = $4 AND label = $5)`
	before := e.held[key]
	after := referenceSet{}
	for _, ref := range references {
		// No name in CUCM is nearly this long, so the reference is not worth failing a poll for.
		isTooLong := max(len(ref.Target), len(ref.Label)) > maxKeyText
		if isTooLong || after[ref] {
			continue
		}
		after[ref] = true
		if before[ref] {
			continue
		}
		b.exec(`INSERT INTO labels (log, target, label, id) VALUES ($1, $2, $3, $4) ON CONFLICT (log, target, label) DO NOTHING`,
			ref.Target, ref.Label, newID())
		b.exec(`INSERT INTO record_labels (record_id, label_id) VALUES (`+recordID+`, `+labelID+`)`,
			key.Type, key.UUID, ref.Target, ref.Label)
	}
	for ref := range before {
		if !after[ref] {
			b.exec(`DELETE FROM record_labels WHERE record_id = `+recordID+` AND label_id = `+labelID,
				key.Type, key.UUID, ref.Target, ref.Label)
			e.dropped[ref] = true
		}
	}
	e.held[key] = after
}

// deleteAll must come before the record is deleted.
func (e *referenceEdit) deleteAll(b logBatch, key object.Key) {
	b.exec(`DELETE FROM record_labels WHERE record_id = `+recordID, key.Type, key.UUID)
	maps.Copy(e.dropped, e.held[key])
}

// isUnheld is the condition for a label that no record holds.
const isUnheld = `NOT EXISTS (SELECT 1 FROM record_labels WHERE label_id = labels.id)`

// finish deletes the labels that have lost their last holder.
func (e *referenceEdit) finish(b logBatch) {
	for ref := range e.dropped {
		b.exec(`DELETE FROM labels WHERE log = $1 AND target = $2 AND label = $3 AND `+isUnheld, ref.Target, ref.Label)
	}
}

// deleteReferencesOfType must come before the type's records are deleted.
func (b logBatch) deleteReferencesOfType(objectType string) {
	b.exec(`DELETE FROM record_labels WHERE record_id IN (SELECT id FROM records WHERE log = $1 AND type = $2)`, objectType)
	b.exec(`DELETE FROM labels WHERE log = $1 AND ` + isUnheld)
}
