package mirror

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/sleep"
	"github.com/cnfgw/cnfgw/queue"
)

// upkeepInterval is how often parked copies are checked against the retention period,
// and types that CUCM lacked are tried again.
const upkeepInterval = time.Hour

// updateTrackedTypes makes the store track the types that this gateway does.
//
// The copy of any other type is parked: it is kept, but neither served nor updated. One
// start with a forgotten flag would otherwise cost hours of fetches.
func (m *Mirror) updateTrackedTypes(ctx context.Context) error {
	if err := m.parkUntracked(ctx); err != nil {
		return err
	}
	return m.log.Derive(ctx, func(head uint64) ([]*queue.Entry, *object.Update, error) {
		active, err := m.store.Trackings(ctx)
		if err != nil {
			return nil, nil, err
		}
		parked, err := m.store.Parked(ctx)
		if err != nil {
			return nil, nil, err
		}

		update := &object.Update{}
		var stillParked []string
		for _, t := range parked {
			_, isBack := m.tracked[t.Type]
			switch {
			case isBack:
				m.logger.Info("a type is tracked again, so its kept copy is being checked", "type", t.Type)
				update.Trackings = append(update.Trackings, resumed(t, head+1))
			case m.retention > 0 && time.Since(t.ParkedAt) > m.retention:
				m.logger.Info("dropping the copy of a type that has not been tracked for the retention period", "type", t.Type)
				update.Untrack = append(update.Untrack, t.Type)
			default:
				stillParked = append(stillParked, t.Type)
			}
		}
		m.parked.Store(&stillParked)

		for name := range m.tracked {
			isType := func(t object.Tracking) bool { return t.Type == name }
			if !slices.ContainsFunc(active, isType) && !slices.ContainsFunc(parked, isType) && !m.versionLacks(name) {
				// Probes may have left records of the type, so those are deleted first.
				update.Untrack = append(update.Untrack, name)
				update.Trackings = append(update.Trackings, object.Tracking{Type: name, Invalidated: head + 1})
			}
		}
		if len(update.Untrack) == 0 && len(update.Trackings) == 0 {
			return nil, nil, nil
		}
		return nil, update, nil
	})
}

// resumed returns a parked type's state once it is tracked again. Its copy has missed
// changes, so it heals as it would after a gap.
func resumed(t object.Tracking, mark uint64) object.Tracking {
	t.ParkedAt = time.Time{}
	t.Invalidated = mark
	t.Resumed = mark
	t.Gaps.To = time.Now()
	return t
}

func (m *Mirror) parkUntracked(ctx context.Context) error {
	active, err := m.store.Trackings(ctx)
	if err != nil {
		return err
	}
	for _, t := range active {
		if _, tracked := m.tracked[t.Type]; tracked {
			continue
		}
		t.ParkedAt = time.Now()
		t.BeginGap(m.log.Info().SyncedTime)
		if err := m.stopTracking(ctx, t.Type, &object.Update{Trackings: []object.Tracking{t}}); err != nil {
			return err
		}
		m.logger.Warn("a type is no longer tracked: its copy is kept unserved for the retention period, unless `cnfgw drop` removes it", "type", t.Type)
	}
	return nil
}

// stopTracking commits an update after which no record of a type is fetched. It also logs
// a stand-in for each change that was still waiting for its fetch.
func (m *Mirror) stopTracking(ctx context.Context, objectType string, update *object.Update) error {
	return m.log.Derive(ctx, func(uint64) ([]*queue.Entry, *object.Update, error) {
		var standIns []*queue.Entry
		err := m.eachRecord(ctx, objectType, func(r *object.Record) {
			if r.Deferred == object.NothingDeferred {
				return
			}
			standIns = appendStandIn(standIns, r)
			if len(update.Untrack) == 0 {
				update.Put = append(update.Put, r)
			}
		})
		return standIns, update, err
	})
}

func (m *Mirror) isParked(objectType string) bool {
	parked := m.parked.Load()
	return parked != nil && slices.Contains(*parked, objectType)
}

// probePrefix sets the probes of a parked type apart from its kept records.
const probePrefix = "probe:"

// probeKey returns the key of the record that probes an untracked object.
func (m *Mirror) probeKey(key object.Key) object.Key {
	if m.isParked(key.Type) {
		key.Type = probePrefix + key.Type
	}
	return key
}

// typeOf returns the type of the object that a record stands for.
func typeOf(key object.Key) string {
	return strings.TrimPrefix(key.Type, probePrefix)
}

// versionLacks reports whether an optional type is newer than CUCM's schema.
func (m *Mirror) versionLacks(objectType string) bool {
	return m.optional[objectType] && !m.tracked[objectType].ExistsIn(m.source.client.Version())
}

// leaveOut stops tracking an optional type that this CUCM does not have. It is tried
// again at the next start, and every upkeepInterval.
func (m *Mirror) leaveOut(ctx context.Context, objectType string, reason error) error {
	if err := m.stopTracking(ctx, objectType, &object.Update{Untrack: []string{objectType}}); err != nil {
		return err
	}
	if _, warned := m.leftOut.LoadOrStore(objectType, true); !warned {
		m.logger.Warn("a type of a tracked group is left out, since this CUCM seems not to have it", "type", objectType, "reason", reason)
	}
	return m.advance(ctx)
}

func (m *Mirror) upkeepLoop(ctx context.Context) {
	for sleep.For(ctx, upkeepInterval) {
		m.errors.report(ctx, allTypes, "upkeep", m.updateTrackedTypes(ctx))
		m.wakeLister.raise()
	}
}
