package mirror

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/object"
)

const (
	// A warning needs minVanished objects to be missing from a list, and one in vanishedShare.
	minVanished   = 5
	vanishedShare = 5
	// A field is ignored if it differs on noisyPercent of a page of at least minNoisyRows.
	minNoisyRows = 10
	noisyPercent = 90
)

// compareWithList lists a type, and marks every record that then needs a fetch. Each page
// takes effect at once. At a first load it gives a partial copy, and after a gap it shows
// which objects to fetch first. It never spares an object its fetch, since a row lacks
// many of the object's fields.
func (m *Mirror) compareWithList(ctx context.Context, t object.Tracking) error {
	// The records are read first. An object that is added during the list may be
	// missing from it, and must not be taken for a removed one.
	var recorded []string
	err := m.eachRecord(ctx, t.Type, func(r *object.Record) { recorded = append(recorded, r.UUID) })
	if err != nil {
		return err
	}
	// The periodic check is in no hurry, so names are enough for it.
	listed, _, err := m.listPages(ctx, t.Type, t.NeedsList(), func(rows []*axl.Object) error { return m.markFromPage(ctx, t, rows) })
	if err != nil {
		return err
	}

	var unlisted []string
	for _, uuid := range recorded {
		if _, ok := listed[uuid]; !ok {
			unlisted = append(unlisted, uuid)
		}
	}
	if err := m.warnIfManyVanished(ctx, t.Type, unlisted, len(recorded)); err != nil {
		return err
	}
	err = m.changeRecords(ctx, t.Type, unlisted, func(_ object.Key, r *object.Record, _ uint64) *object.Record {
		if r == nil {
			return nil // The object was removed meanwhile.
		}
		r.MarkStale(object.Suspect, 0)
		r.MarkUnlisted()
		endRetryWait(r, t)
		return r
	})
	if err != nil {
		return err
	}

	err = m.changeTracking(ctx, t.Type, func(stored *object.Tracking, _ uint64) {
		// This is the mark from before the list, since a later gap needs a list of its own.
		stored.Listed = t.Invalidated
		stored.ListTime = time.Now()
	})
	return errors.Join(err, m.advance(ctx))
}

// lastKnownAbsent returns when an object that a list finds, and no change has announced,
// was last known not to exist.
func lastKnownAbsent(t object.Tracking) time.Time {
	if t.NeedsList() && !t.Gaps.From.IsZero() {
		return t.Gaps.From
	}
	return t.ListTime
}

// endRetryWait lets a gap end the wait after failed gets, since a restart may have mended them.
func endRetryWait(r *object.Record, t object.Tracking) {
	if t.NeedsList() {
		r.RetryNow()
	}
}

// markFromPage marks the records of one page of a full list.
func (m *Mirror) markFromPage(ctx context.Context, t object.Tracking, rows []*axl.Object) error {
	var uuids []string
	names := map[string]string{}
	bodies := map[string]fields{}
	for _, row := range rows {
		uuids = append(uuids, row.UUID)
		names[row.UUID] = row.Name
		bodies[row.UUID] = bodyOf(t.Type, row)
	}
	var suspects map[string]uint64
	if t.NeedsList() {
		var err error
		suspects, err = m.findSuspects(ctx, t.Type, uuids, bodies)
		if err != nil {
			return err
		}
	}

	return m.changeRecords(ctx, t.Type, uuids, func(key object.Key, r *object.Record, mark uint64) *object.Record {
		rank, isSuspect := suspects[key.UUID]
		switch {
		case r == nil && t.Listed == 0:
			r = object.NewFromFirstList(key, names[key.UUID])
		case r == nil:
			r = object.NewFromLaterList(key, names[key.UUID], lastKnownAbsent(t))
		case !r.CheckedSinceGap(&t) && isSuspect:
			r.MarkStale(object.Suspect, rank)
		case !r.CheckedSinceGap(&t):
			r.MarkForHealing(time.Now())
		case !t.NeedsList():
			r.MarkStale(object.Recheck, mark)
		default:
			return nil // The list follows a gap, and the object has been fetched since.
		}
		r.MarkListed(names[key.UUID], time.Now())
		endRetryWait(r, t)
		if t.Loaded == 0 && !r.WasFetched() {
			// The row is the partial copy until the first fetch. Text cannot fail to encode.
			r.Body, _ = json.Marshal(bodies[key.UUID])
			r.References = keyReferences(m.tracked[t.Type], bodies[key.UUID])
		}
		return r
	})
}

// findSuspects returns the objects whose rows differ from their copies, each with a rank.
//
// A list may spell a field otherwise than a get does, and some fields, such as a phone's
// logins, change by themselves. So a field that differs on nearly every row is ignored,
// and the rarer an object's difference is, the lower is its rank.
func (m *Mirror) findSuspects(ctx context.Context, objectType string, uuids []string, rows map[string]fields) (map[string]uint64, error) {
	compared := 0
	differing := map[string][]string{}
	err := m.store.Records(ctx, object.Keys(objectType, uuids), true, func(r *object.Record) error {
		copied, err := r.Fields()
		if err != nil || !r.WasFetched() {
			return nil //nolint:nilerr // The fetch replaces a copy that is unreadable.
		}
		compared++
		for field, value := range rows[r.UUID] {
			listed, isText := value.(string)
			held, isHeld := copied[field].(string)
			if isText && isHeld && listed != held {
				differing[field] = append(differing[field], r.UUID)
			}
		}
		return nil
	})

	ranks := map[string]uint64{}
	for _, uuids := range differing {
		percent := 100 * len(uuids) / compared
		if compared >= minNoisyRows && percent >= noisyPercent {
			continue
		}
		for _, uuid := range uuids {
			if rank, ranked := ranks[uuid]; !ranked || uint64(percent) < rank {
				ranks[uuid] = uint64(percent)
			}
		}
	}
	return ranks, err
}

// warnIfManyVanished warns if a list lacks a large part of a type's records, and no
// change has removed them. CUCM may have been restored, or be another cluster.
func (m *Mirror) warnIfManyVanished(ctx context.Context, objectType string, unlisted []string, total int) error {
	many := max(minVanished, total/vanishedShare)
	if len(unlisted) < many {
		return nil
	}
	// Their removals may still be waiting in CUCM's queue.
	if err := m.log.Sync(ctx); err != nil {
		return err
	}
	vanished := 0
	err := m.store.Records(ctx, object.Keys(objectType, unlisted), false, func(*object.Record) error {
		vanished++
		return nil
	})
	if err == nil && vanished >= many {
		m.logger.Warn("a large part of a type has vanished from CUCM's list with no change to say so: each object that a get cannot find either is reported as removed",
			"type", objectType, "vanished", vanished, "objects", total)
	}
	return err
}
