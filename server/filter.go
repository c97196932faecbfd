package server

import (
	"context"
	"regexp"
	"slices"
	"strings"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/suggest"
	"github.com/cnfgw/cnfgw/queue"
)

// Bounds on the values of one filter. Each tag is compared with each entry's.
const (
	maxUUIDs        = 10_000
	maxFilterValues = 1000
)

type filterRequest interface {
	GetTypes() []string
	GetUuids() []string
	GetActions() []cnfv1.Action
	GetTags() []string
}

// filter refuses values that could never match, since a typo would otherwise
// look like a quiet CUCM.
func (s *changeService) filter(ctx context.Context, log *queue.Log, req filterRequest) (f queue.Filter, err error) {
	for _, field := range []struct {
		name         string
		count, limit int
	}{
		{"types", len(req.GetTypes()), maxFilterValues},
		{"uuids", len(req.GetUuids()), maxUUIDs},
		{"actions", len(req.GetActions()), maxFilterValues},
		{"tags", len(req.GetTags()), maxFilterValues},
	} {
		if field.count > field.limit {
			return f, invalid("%s has %d values, and the limit is %d", field.name, field.count, field.limit)
		}
	}
	if f.Types, err = s.types.resolve(ctx, log, req.GetTypes()); err != nil {
		return f, err
	}
	if f.UUIDs, err = resolveUUIDs(ctx, log, req.GetUuids()); err != nil {
		return f, err
	}
	if f.Actions, err = resolveActions(req.GetActions()); err != nil {
		return f, err
	}
	for _, tag := range req.GetTags() {
		if tag = strings.TrimSpace(tag); tag == "" {
			return f, invalid("tags has an empty value")
		}
		f.Tags = append(f.Tags, tag)
	}
	return f, nil
}

// typeNames are the schema's object types.
type typeNames struct {
	all     []string
	byLower map[string]string
}

func newTypeNames(names []string) typeNames {
	t := typeNames{all: names, byLower: make(map[string]string, len(names))}
	for _, name := range names {
		t.byLower[strings.ToLower(name)] = name
	}
	return t
}

func (t typeNames) inSchema(typed string) (string, error) {
	if known, ok := t.byLower[strings.ToLower(strings.TrimSpace(typed))]; ok {
		return known, nil
	}
	return "", invalid("unknown type %.64q%s", typed, suggest.Hint(typed, t.all))
}

// resolve returns the log's spellings of the types that a client typed.
func (t typeNames) resolve(ctx context.Context, log *queue.Log, typed []string) (types []string, err error) {
	var logged []string
	for _, name := range typed {
		name = strings.TrimSpace(name)
		if known, ok := t.byLower[strings.ToLower(name)]; ok {
			types = append(types, known)
			continue
		}
		if logged == nil {
			if logged, err = log.Types(ctx); err != nil {
				return nil, err
			}
		}
		before := len(types)
		for _, known := range logged {
			if strings.EqualFold(known, name) {
				types = append(types, known)
			}
		}
		if len(types) == before {
			return nil, invalid("unknown type %.64q%s", name, suggest.Hint(name, slices.Concat(t.all, logged)))
		}
	}
	return types, nil
}

// uuidShape allows any letter, as the examples in Cisco's guide do.
var uuidShape = regexp.MustCompile(`^([0-9a-z]{8})-?([0-9a-z]{4})-?([0-9a-z]{4})-?([0-9a-z]{4})-?([0-9a-z]{12})$`)

func resolveUUIDs(ctx context.Context, log *queue.Log, typed []string) (uuids []string, err error) {
	for _, text := range typed {
		uuid := queue.NormalizeUUID(text)
		if parts := uuidShape.FindStringSubmatch(uuid); parts != nil {
			if dashed := strings.Join(parts[1:], "-"); dashed != uuid {
				uuids = append(uuids, dashed)
			}
		} else if held, err := log.HoldsUUID(ctx, uuid); err != nil {
			return nil, err
		} else if !held {
			return nil, invalid("uuids: %.64q is not a uuid such as 0c1d2e3f-4a5b-6c7d-8e9f-a0b1c2d3e4f5", text)
		}
		uuids = append(uuids, uuid)
	}
	return uuids, nil
}

func resolveActions(asked []cnfv1.Action) (actions []queue.Action, err error) {
	for _, a := range asked {
		if _, ok := cnfv1.Action_name[int32(a)]; !ok {
			return nil, invalid("actions: %d is not an action", a)
		}
	}
	for action, message := range actionMessages {
		if slices.Contains(asked, message) {
			actions = append(actions, queue.Action(action))
		}
	}
	return actions, nil
}
