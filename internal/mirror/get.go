package mirror

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"reflect"
	"strings"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/uuid"
)

// lookup is one way to find the object that a request means.
type lookup struct {
	// keys are what CUCM's get takes. They are nil if only a list can find the name.
	keys map[string]string
	// name is empty for a uuid, and for keys that do not make up a name.
	name string
}

// Get reads a tracked object from the copy, and any other from CUCM.
func (m *Mirror) Get(ctx context.Context, objectType, id string, keys map[string]string) (*object.Object, error) {
	return m.get(ctx, objectType, id, keys, m.find)
}

// GetFresh reads an object from CUCM, whether or not its type is tracked.
func (m *Mirror) GetFresh(ctx context.Context, objectType, id string, keys map[string]string) (*object.Object, error) {
	return m.get(ctx, objectType, id, keys, m.findFresh)
}

// finder returns the object that the first successful lookup leads to.
type finder func(context.Context, axl.Type, []lookup) (*object.Object, error)

func (m *Mirror) get(ctx context.Context, objectType, id string, keys map[string]string, find finder) (*object.Object, error) {
	t, err := typeNamed(objectType)
	if err != nil {
		return nil, err
	}
	if !t.Get {
		return nil, object.Errorf(object.Unsupported, "AXL has no get%s, so a %[1]s cannot be read by itself", t.Name)
	}
	lookups, err := lookupsFor(t, id, keys)
	if err != nil {
		return nil, object.Errorf(object.Invalid, "%v", err)
	}
	o, err := find(ctx, t, lookups)
	// An id that looks like a uuid has two lookups, and is not worth completing.
	if isNotFound(err) && len(lookups) == 1 {
		return nil, m.notFoundWithCandidates(ctx, t, lookups[0].name)
	}
	return o, err
}

// Identify returns the uuid and the name that a request for an object may mean.
func (m *Mirror) Identify(objectType, id string, keys map[string]string) (uuid, name string, err error) {
	t, err := typeNamed(objectType)
	if err != nil {
		return "", "", err
	}
	lookups, err := lookupsFor(t, id, keys)
	if err != nil {
		return "", "", object.Errorf(object.Invalid, "%v", err)
	}
	for _, l := range lookups {
		uuid = cmp.Or(uuid, l.keys["uuid"])
		name = cmp.Or(name, l.name)
	}
	return uuid, name, nil
}

// find tries the copy, and then CUCM, since the object may be too new for the copy.
func (m *Mirror) find(ctx context.Context, t axl.Type, lookups []lookup) (*object.Object, error) {
	progress, tracked := m.progressOf(t.Name)
	if !tracked {
		return m.findFirstLive(ctx, t, lookups)
	}
	r, mayExist, err := m.findRecord(ctx, t, lookups)
	if err != nil {
		return nil, err
	}
	connected := m.log.Info().Connected
	// While CUCM is unreachable, a loaded copy decides that the object does not exist.
	if !mayExist && progress.Loaded && !connected {
		return nil, notFound(t)
	}
	if r != nil && r.MayBeBehind() {
		m.askFor(ctx, r.Key, false)
	}

	// A copy from before the type was parked may be weeks old. It is served only if CUCM is away.
	wasParked := r != nil && r.Checked < progress.Resumed
	if r != nil && r.WasFetched() && (!wasParked || !connected) {
		return r.Object()
	}
	return m.findFirstLive(ctx, t, lookups)
}

// findFresh asks CUCM. If the copy turns out to differ, it has the leader fetch the object,
// because only a fetch can tell where in the log the difference belongs.
func (m *Mirror) findFresh(ctx context.Context, t axl.Type, lookups []lookup) (*object.Object, error) {
	live, liveErr := m.findFirstLive(ctx, t, lookups)
	_, tracked := m.progressOf(t.Name)
	if !tracked || (liveErr != nil && !isNotFound(liveErr)) {
		return live, liveErr
	}

	if live != nil {
		// The copy may have the object under an older name.
		lookups = []lookup{{keys: map[string]string{"uuid": live.UUID}}}
	}
	// The answer is CUCM's, so a copy that cannot be read does not fail the request.
	r, _, _ := m.findRecord(ctx, t, lookups)
	if r == nil {
		return live, liveErr
	}
	copied, _ := r.Object()
	differs := live == nil || !reflect.DeepEqual(live.Fields, copied.Fields)
	if differs || copied.Stale {
		m.askFor(ctx, r.Key, differs && !r.MayBeBehind())
	}
	return live, liveErr
}

func (m *Mirror) findFirstLive(ctx context.Context, t axl.Type, lookups []lookup) (*object.Object, error) {
	for _, l := range lookups {
		o, err := m.findLive(ctx, t, l)
		if !isNotFound(err) {
			return o, err
		}
	}
	return nil, notFound(t)
}

// findRecord returns the record that the first successful lookup leads to. Without one,
// mayExist is false only if the copy has no record that could match.
func (m *Mirror) findRecord(ctx context.Context, t axl.Type, lookups []lookup) (r *object.Record, mayExist bool, err error) {
	for _, l := range lookups {
		uuid := l.keys["uuid"]
		if uuid == "" && l.name == "" {
			mayExist = true // The copy cannot be searched by these keys.
			continue
		}
		if uuid == "" {
			uuids, err := m.store.Find(ctx, t.Name, l.name)
			if err != nil {
				return nil, false, err
			}
			if len(uuids) != 1 {
				mayExist = mayExist || len(uuids) > 1
				continue
			}
			uuid = uuids[0]
		}
		r, err := m.readRecord(ctx, object.Key{Type: t.Name, UUID: uuid})
		if r != nil || err != nil {
			return r, true, err
		}
	}
	return nil, mayExist, nil
}

func (m *Mirror) findLive(ctx context.Context, t axl.Type, l lookup) (*object.Object, error) {
	if l.keys != nil {
		return m.live.get(ctx, t, l.keys)
	}
	uuid, err := m.searchUUID(ctx, t, l.name)
	if err != nil {
		return nil, err
	}
	return m.live.get(ctx, t, map[string]string{"uuid": uuid})
}

// lookupsFor returns what a request may mean, the likeliest first. An id that
// looks like a uuid may be a name too, as some directories' user ids are.
func lookupsFor(t axl.Type, id string, given map[string]string) ([]lookup, error) {
	byName, nameErr := lookupByName(t, id, given)
	canonical, isUUID := uuid.Parse(id)
	if !isUUID {
		return []lookup{byName}, nameErr
	}
	keys, uuidErr := t.CheckKeys(map[string]string{"uuid": canonical})
	byUUID := lookup{keys: keys}
	switch {
	case nameErr != nil:
		return []lookup{byUUID}, uuidErr
	case uuidErr != nil:
		return []lookup{byName}, nil //nolint:nilerr // this type's get takes no uuid
	case strings.Contains(id, "-"):
		return []lookup{byUUID, byName}, nil
	default:
		// Any 32 letters and digits pass for a uuid without dashes.
		return []lookup{byName, byUUID}, nil
	}
}

// lookupByName takes id as a name, with the given keys in place of its parts.
func lookupByName(t axl.Type, id string, given map[string]string) (l lookup, err error) {
	if id != "" && len(given) == 0 && t.NeedsSearch(id) {
		return lookup{name: id}, nil
	}
	keys := map[string]string{}
	if id != "" {
		keys, err = t.KeysFor(id)
		if err != nil {
			return l, err
		}
	}
	for key := range given {
		maps.DeleteFunc(keys, func(named, _ string) bool { return strings.EqualFold(named, key) })
	}
	maps.Copy(keys, given)
	l.keys, err = t.CheckKeys(keys)
	if err == nil && l.keys["uuid"] == "" {
		l.name = nameIn(t, l.keys)
	}
	return l, err
}

// nameIn returns the name that a get's keys make up, or "" if they make up none.
func nameIn(t axl.Type, keys map[string]string) string {
	f := fields{}
	for key, value := range keys {
		f[key] = value
	}
	return t.NameOf(f)
}

func isNotFound(err error) bool {
	failure, ok := errors.AsType[*object.Error](err)
	return ok && failure.Kind == object.NotFound
}
