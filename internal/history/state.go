package history

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/object"
)

// state is what is known of one object at a moment.
type state struct {
	// object is nil if the object is not known to have existed.
	object *object.Object
	// unsure means that CUCM may have had something else.
	unsure bool
	// unexplained means that the object had changed, and the state does not show how.
	unexplained bool
}

// Objects returns, by uuid, those of some objects that existed at the moment.
func (m *Moment) Objects(ctx context.Context, uuids []string) (map[string]*object.Object, error) {
	states, err := m.states(ctx, uuids)
	objects := map[string]*object.Object{}
	for uuid, s := range states {
		if s.object != nil {
			objects[uuid] = s.object
		}
	}
	return objects, err
}

func (m *Moment) states(ctx context.Context, uuids []string) (map[string]state, error) {
	versions, err := m.versionsAfter(ctx, uuids, m.at)
	if err != nil {
		return nil, err
	}
	states := map[string]state{}
	for _, uuid := range uuids {
		v, known := versions[uuid]
		if !known {
			states[uuid] = state{unsure: m.blind}
			continue
		}
		states[uuid], err = m.stateFrom(ctx, v)
		if err != nil {
			return nil, err
		}
	}
	return states, nil
}

// versionsAfter returns each object's first version that ended after a time, or else its
// present one.
func (m *Moment) versionsAfter(ctx context.Context, uuids []string, after time.Time) (map[string]object.Version, error) {
	// The records are read first. If a commit then ends a state, the second read finds it.
	versions := map[string]object.Version{}
	err := m.store.Records(ctx, object.Keys(m.tracking.Type, uuids), true, func(r *object.Record) error {
		versions[r.UUID] = r.Present(&m.tracking)
		return nil
	})
	if err != nil {
		return nil, err
	}
	past, err := m.store.VersionsAfter(ctx, m.tracking.Type, uuids, after)
	maps.Copy(versions, past)
	return versions, err
}

func (m *Moment) stateFrom(ctx context.Context, v object.Version) (state, error) {
	s := state{
		unsure:      m.blind || m.at.After(v.SureUntil),
		unexplained: !m.at.Before(v.Changed),
	}
	s.unsure = s.unsure || s.unexplained
	if v.Absent && !s.unexplained {
		return s, nil
	}
	if v.Absent && !v.Removed {
		// The object had been added, and changed again before its first fetch. The state
		// from that fetch is the nearest one known.
		next, err := m.versionsAfter(ctx, []string{v.UUID}, v.Ended)
		if err != nil {
			return s, err
		}
		if nearest, known := next[v.UUID]; known {
			v = nearest
			v.Overlay = nil
		}
	}
	if !s.unexplained {
		// The overlay holds the tags of changes that were yet to come.
		v.Overlay = nil
	}

	var err error
	s.object, err = objectIn(v)
	s.object.Stale = s.unsure
	return s, err
}

// objectIn returns a version's object, under the name that its fields give it.
func objectIn(v object.Version) (*object.Object, error) {
	o, flat, err := flatObjectIn(v, nil)
	o.Fields = flat.Map()
	return o, err
}

// flatObjectIn is objectIn, but returns the fields separately, in the memory of reused, which
// may be nil.
func flatObjectIn(v object.Version, reused object.FlatFields) (*object.Object, object.FlatFields, error) {
	record := v.Record()
	flat, err := record.FlatFields(reused)
	o := record.ObjectWithoutFields()
	if !o.Partial {
		// The version's own name may come from a later change. The clone keeps the new one
		// from holding the whole body in memory.
		t, _ := axl.LookupType(v.Type)
		o.Name = cmp.Or(strings.Clone(t.NameFrom(flat.TextAt)), v.Name)
	}
	return o, flat, err
}

// maxNamesakes bounds the objects that have had one name.
const maxNamesakes = 1000

// Find returns the object that had a uuid, or else a name, at the moment. Either may be empty.
func (m *Moment) Find(ctx context.Context, uuid, name string) (*object.Object, error) {
	var candidates []string
	if name != "" {
		var err error
		candidates, err = m.store.Named(ctx, []string{name}, maxNamesakes)
		if err != nil {
			return nil, err
		}
		slices.Sort(candidates)
	}
	if uuid != "" {
		candidates = slices.Insert(candidates, 0, uuid)
	}
	states, err := m.states(ctx, candidates)
	if err != nil {
		return nil, err
	}

	// An object whose rename is not explained may have had the name already.
	var guess *object.Object
	unsure := m.blind
	for _, candidate := range candidates {
		s := states[candidate]
		unsure = unsure || s.unsure
		switch {
		case s.object == nil:
		case candidate == uuid, strings.EqualFold(s.object.Name, name):
			return s.object, nil
		case s.unexplained:
			guess = s.object
		}
	}
	if guess != nil {
		return guess, nil
	}
	// An object that has been added has no name until its first fetch.
	doubts, err := m.Doubts(ctx)
	if err != nil {
		return nil, err
	}
	if unsure || doubts.Existence {
		return nil, object.Errorf(object.NotFound, "no such %s is known at that time, though the gateway cannot be sure of that moment", m.tracking.Type)
	}
	return nil, object.Errorf(object.NotFound, "no such %s existed at that time", m.tracking.Type)
}
