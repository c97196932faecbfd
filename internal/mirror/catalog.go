package mirror

import (
	"context"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/suggest"
)

// maxNamed bounds the objects that one request's names stand for.
const maxNamed = 10_000

// typeNamed is axl.LookupType, with an error for the client if there is no such type.
func typeNamed(name string) (axl.Type, error) {
	t, ok := axl.LookupType(name)
	if !ok {
		return t, object.Errorf(object.Invalid, "unknown type %.64q%s", name, suggest.Hint(name, axl.TypeNames()))
	}
	return t, nil
}

func notFound(t axl.Type) error {
	return object.Errorf(object.NotFound, "no such %s", t.Name)
}

// ListLive returns CUCM's own list rows.
func (m *Mirror) ListLive(ctx context.Context, objectType string, skip, limit int) (rows []*object.Object, more bool, err error) {
	t, err := typeNamed(objectType)
	if err != nil {
		return nil, false, err
	}
	if !t.List {
		return nil, false, object.Errorf(object.Unsupported, "AXL has no list%s, so that type cannot be listed", t.Name)
	}
	return m.live.list(ctx, t, skip, limit)
}

// ListCopy calls take for the copies of a type, until take refuses one or limit is reached.
func (m *Mirror) ListCopy(ctx context.Context, objectType, afterUUID string, limit int, take func(*object.Object) bool) (more bool, err error) {
	return m.listRecords(ctx, objectType, afterUUID, limit, (*object.Record).IsShown, take)
}

// ListPartial is ListCopy that includes the objects that only a list has told of.
func (m *Mirror) ListPartial(ctx context.Context, objectType, afterUUID string, limit int, take func(*object.Object) bool) (more bool, err error) {
	isKnown := func(r *object.Record) bool { return r.IsShown() || r.Body != nil }
	return m.listRecords(ctx, objectType, afterUUID, limit, isKnown, take)
}

func (m *Mirror) listRecords(ctx context.Context, objectType, afterUUID string, limit int, include func(*object.Record) bool, take func(*object.Object) bool) (more bool, err error) {
	const batch = 100
	taken := 0
	for records, err := range object.Pages(ctx, m.store, objectType, afterUUID, batch, true) {
		if err != nil {
			return false, err
		}
		for _, r := range records {
			if !include(r) {
				continue
			}
			o, err := r.Object()
			if err != nil {
				return false, err
			}
			if taken >= limit {
				return true, nil
			}
			accepted := take(o)
			if !accepted {
				return true, nil
			}
			taken++
		}
	}
	return false, nil
}

// Copy returns the copy of an object, or nil if there is none.
func (m *Mirror) Copy(ctx context.Context, key object.Key) (*object.Object, error) {
	if _, tracked := m.progressOf(key.Type); !tracked {
		return nil, nil
	}
	r, err := m.readRecord(ctx, key)
	if err != nil || r == nil || !r.IsShown() {
		return nil, err
	}
	return r.Object()
}

// Copies returns the store that the mirror reads.
func (m *Mirror) Copies() object.Store {
	return m.store
}

// FieldNames is axl.FieldNames, for the API's warnings about tags.
func (*Mirror) FieldNames(types []string) []string {
	return axl.FieldNames(types)
}

// Named returns the uuids of the objects that ever had one of the names.
func (m *Mirror) Named(ctx context.Context, names []string) ([]string, error) {
	uuids, err := m.store.Named(ctx, names, maxNamed+1)
	if len(uuids) > maxNamed {
		return nil, object.Errorf(object.Invalid, "names stand for more than %d objects: ask for fewer", maxNamed)
	}
	return uuids, err
}
