package mirror

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	listPageSize = 2000
	// maxListed bounds the memory that a survey takes.
	maxListed  = 2_000_000
	surveyStep = 1000
	// maxSurveyBackoff is the longest wait after a list has failed.
	maxSurveyBackoff = 5 * time.Minute
)

// surveyLoop lists each type at its start, after a gap, and periodically. A list
// only marks records: what is added or removed is for a fetch to say.
func (m *Mirror) surveyLoop(ctx context.Context) {
	type retry struct {
		at      time.Time
		backoff time.Duration
		doubted uint64
	}
	retries := map[string]retry{}
	for ; ctx.Err() == nil; m.doubted.wait(ctx, idleTime) {
		m.awaitCommit(ctx)
		trackings, err := m.store.Trackings(ctx)
		m.troubles.note(ctx, storeTrouble, "survey", err)
		for _, t := range trackings {
			// A gap mostly means that AXL was restarted, which is how its faults get mended.
			if retries[t.Type].doubted != t.Doubted {
				delete(retries, t.Type)
			}
			due := t.Surveyed < t.Doubted || m.recheck > 0 && time.Since(t.SurveyTime).Abs() >= m.recheck
			if !due || !m.log.Info().Connected || time.Now().Before(retries[t.Type].at) {
				continue
			}
			err := m.survey(ctx, t)
			m.troubles.note(ctx, t.Type, "list", err)
			if err == nil {
				delete(retries, t.Type)
				continue
			}
			backoff := min(max(2*retries[t.Type].backoff, firstBackoff), maxSurveyBackoff)
			retries[t.Type] = retry{time.Now().Add(backoff), backoff, t.Doubted}
		}
	}
}

func (m *Mirror) survey(ctx context.Context, t object.Tracking) error {
	listed, err := listAll(func(skip, first int) ([]*axl.Object, int, error) {
		return m.source.list(ctx, m.tracked[t.Type], axl.ListQuery{Skip: skip, First: first, KeysOnly: true})
	})
	if err != nil {
		return fmt.Errorf("list %s: %w", t.Type, err)
	}
	uuids := slices.Collect(maps.Keys(listed))
	for after := ""; ; {
		last := after
		err := m.store.Page(ctx, t.Type, after, surveyStep, false, func(r *object.Record) bool {
			if _, ok := listed[r.UUID]; !ok {
				uuids = append(uuids, r.UUID)
			}
			last = r.UUID
			return true
		})
		if err != nil {
			return err
		}
		if last == after {
			break
		}
		after = last
	}
	slices.Sort(uuids)

	for some := range slices.Chunk(uuids, surveyStep) {
		err := m.log.Derive(ctx, func(head uint64) ([]*queue.Entry, *object.Update, error) {
			u, err := m.markSurveyed(ctx, t, some, listed, head+1)
			return nil, u, err
		})
		if err != nil {
			return err
		}
		m.marked.raise()
	}
	err = m.changeTracking(ctx, t.Type, func(now *object.Tracking, _ uint64) {
		now.Surveyed, now.SurveyTime = t.Doubted, time.Now() // a gap since then needs a survey of its own
	})
	return errors.Join(err, m.advance(ctx))
}

func (m *Mirror) markSurveyed(ctx context.Context, t object.Tracking, uuids []string, listed map[string]string, mark uint64) (*object.Update, error) {
	keys, records := make([]object.Key, len(uuids)), map[string]*object.Record{}
	for i, uuid := range uuids {
		keys[i] = object.Key{Type: t.Type, UUID: uuid}
	}
	if err := m.store.Records(ctx, keys, false, func(r *object.Record) error { records[r.UUID] = r; return nil }); err != nil {
		return nil, err
	}
	u := &object.Update{}
	for _, key := range keys {
		r := records[key.UUID]
		name, isListed := listed[key.UUID]
		switch {
		case r == nil && !isListed: // removed meanwhile
			continue
		case r == nil && t.Surveyed == 0:
			r = &object.Record{Key: key, Name: name}
			markStale(r, object.Bulk, 0) // ahead of a healing that comes before the load is done
		case r == nil:
			r = &object.Record{Key: key, Name: name, Detail: object.Detail{Origin: object.Listed}}
			markStale(r, object.Referrer, mark)
		case !isListed:
			markStale(r, object.Referrer, mark)
		case r.Checked < t.Doubted:
			markStale(r, object.Bulk, max(r.Checked, 1))
		case t.Surveyed == t.Doubted:
			markStale(r, object.Recheck, mark)
		default: // fetched since the gap
			continue
		}
		if r.Unlisted = !isListed; t.Surveyed < t.Doubted {
			r.RetryAt = time.Time{} // a gap ends the wait after failed gets too
		}
		u.Put = append(u.Put, r)
	}
	return u, nil
}

// listAll returns the name of each object by its uuid, and misses none that is
// there all along. Rows move up when an earlier one is removed, so a page counts
// only if it overlaps what has been read.
func listAll(list func(skip, first int) (rows []*axl.Object, asked int, err error)) (map[string]string, error) {
	names := map[string]string{}
	size, back, idle := listPageSize, 0, 0
	for skip := 0; len(names) < maxListed; {
		rows, asked, err := list(skip, size)
		if err != nil {
			return nil, err
		}
		size = asked
		overlap := max(size/10, min(size-1, 1)) // a page of one row has none to spare
		known := len(names)
		if skip > 0 && overlap > 0 && !slices.ContainsFunc(rows, func(o *axl.Object) bool { _, seen := names[o.UUID]; return seen }) {
			back = max(2*back, overlap)
			skip = max(skip-back, 0)
		} else {
			for _, o := range rows {
				if o.UUID != "" {
					names[o.UUID] = o.Name
				}
			}
			if len(rows) != size { // more than was asked for is all there is, too
				return names, nil
			}
			skip, back = skip+size-overlap, 0
		}
		if idle++; len(names) > known {
			idle = 0
		} else if idle > 20+2*known/size {
			return nil, errors.New("CUCM's pages do not lead on from each other")
		}
	}
	return nil, fmt.Errorf("there are more than %d", maxListed)
}
