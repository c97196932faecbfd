package mirror

import (
	"context"
	"maps"
	"regexp"
	"strings"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/suggest"
	"github.com/cnfgw/cnfgw/queue"
)

// maxNamed bounds the objects that one request's names stand for.
const maxNamed = 10_000

var uuidShape = regexp.MustCompile(`^[0-9a-z]{8}(-[0-9a-z]{4}){3}-[0-9a-z]{12}$`)

func lookUp(name string) (axl.Type, error) {
	t, ok := axl.LookupType(name)
	if !ok {
		return t, object.Errorf(object.Invalid, "unknown type %.64q%s", name, suggest.Hint(name, axl.TypeNames()))
	}
	return t, nil
}

// Get reads a tracked object from the copy, and any other from CUCM.
func (m *Mirror) Get(ctx context.Context, objectType, id string, keys map[string]string) (*object.Object, error) {
	t, err := lookUp(objectType)
	if err != nil {
		return nil, err
	}
	if !t.Get {
		return nil, object.Errorf(object.Unsupported, "AXL has no get%s, so a %[1]s cannot be read by itself", t.Name)
	}
	if keys, err = keysFor(t, id, keys); err != nil {
		return nil, object.Errorf(object.Invalid, "%v", err)
	}
	p, tracked := m.progressOf(t.Name)
	if !tracked {
		return m.live.get(ctx, t, keys)
	}

	uuids := []string{keys["uuid"]}
	if keys["uuid"] == "" {
		name := nameIn(t, keys)
		if name == "" { // these keys are not the ones that make its name
			return m.live.get(ctx, t, keys)
		}
		if uuids, err = m.store.Find(ctx, t.Name, name); err != nil {
			return nil, err
		}
	}
	known := len(uuids) > 1
	if len(uuids) == 1 {
		r, err := m.record(ctx, object.Key{Type: t.Name, UUID: uuids[0]})
		if err != nil {
			return nil, err
		}
		if known = r != nil; known && !r.Fetched.IsZero() {
			return objectOf(r)
		}
	}
	// It may be too new for the copy. If CUCM cannot say, a whole copy has the last word.
	if p.Loaded && !known && !m.log.Info().Connected {
		return nil, notFound(t)
	}
	return m.live.get(ctx, t, keys)
}

// keysFor returns the key fields that a request stands for.
func keysFor(t axl.Type, id string, given map[string]string) (keys map[string]string, err error) {
	switch uuid := queue.NormalizeUUID(id); {
	case uuidShape.MatchString(uuid):
		return t.CheckKeys(map[string]string{"uuid": uuid})
	case id == "":
		keys = map[string]string{}
	default:
		if keys, err = t.KeysFor(id); err != nil {
			return nil, err
		}
	}
	for key := range given {
		maps.DeleteFunc(keys, func(named, _ string) bool { return strings.EqualFold(named, key) })
	}
	maps.Copy(keys, given)
	if keys, err = t.CheckKeys(keys); err == nil && keys["uuid"] != "" {
		keys["uuid"] = queue.NormalizeUUID(keys["uuid"])
	}
	return keys, err
}

func nameIn(t axl.Type, keys map[string]string) string {
	f := fields{}
	for key, value := range keys {
		f[key] = value
	}
	return t.NameOf(f)
}

func notFound(t axl.Type) error {
	return object.Errorf(object.NotFound, "no such %s", t.Name)
}

// ListLive returns CUCM's own list rows.
func (m *Mirror) ListLive(ctx context.Context, objectType string, skip, limit int) (rows []*object.Object, more bool, err error) {
	t, err := lookUp(objectType)
	if err != nil {
		return nil, false, err
	}
	if !t.List {
		return nil, false, object.Errorf(object.Unsupported, "AXL has no list%s, so that type cannot be listed", t.Name)
	}
	return m.live.list(ctx, t, skip, limit)
}

// ListCopy passes take the copies of a type.
func (m *Mirror) ListCopy(ctx context.Context, objectType, afterUUID string, limit int, take func(*object.Object) bool) (more bool, err error) {
	// In steps, so that no read holds the store for long.
	const step = 100
	for seen := step; seen == step; {
		var records []*object.Record
		if err := m.store.Page(ctx, objectType, afterUUID, step, true, func(r *object.Record) bool { records = append(records, r); return true }); err != nil {
			return false, err
		}
		seen = len(records)
		for _, r := range records {
			if afterUUID = r.UUID; !isShown(r) {
				continue
			}
			o, err := objectOf(r)
			if err != nil {
				return false, err
			}
			if limit--; limit < 0 || !take(o) {
				return true, nil
			}
		}
	}
	return false, nil
}

// Copy returns the copy of an object, or nil if there is none.
func (m *Mirror) Copy(ctx context.Context, key object.Key) (*object.Object, error) {
	if _, tracked := m.progressOf(key.Type); !tracked {
		return nil, nil
	}
	r, err := m.record(ctx, key)
	if err != nil || r == nil || !isShown(r) {
		return nil, err
	}
	return objectOf(r)
}

func (m *Mirror) record(ctx context.Context, key object.Key) (found *object.Record, err error) {
	err = m.store.Records(ctx, []object.Key{key}, true, func(r *object.Record) error { found = r; return nil })
	return found, err
}

// isShown includes, as partial, an object that was listed but cannot be fetched.
// One that is only waiting for its first fetch will have an entry in the log.
func isShown(r *object.Record) bool {
	return !r.Fetched.IsZero() || r.Failures >= object.FailingAt
}

func objectOf(r *object.Record) (*object.Object, error) {
	body, err := current(r)
	return &object.Object{Key: r.Key, Name: r.Name, Fields: shown(body), Fetched: r.Fetched, Partial: r.Fetched.IsZero()}, err
}

// Named returns the uuids of the objects that ever had one of the names.
func (m *Mirror) Named(ctx context.Context, names []string) ([]string, error) {
	uuids, err := m.store.Named(ctx, names, maxNamed+1)
	if len(uuids) > maxNamed {
		return nil, object.Errorf(object.Invalid, "names stand for more than %d objects: ask for fewer", maxNamed)
	}
	return uuids, err
}
