package feed

import (
	"context"
	"slices"
	"strings"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/uuid"
	"github.com/cnfgw/cnfgw/queue"
)

// These bound the values of one filter. Most are compared with each entry one by
// one, while uuids are looked up in a set.
const (
	maxFilterValues = 1000
	maxUUIDs        = 10_000
)

// newFilter refuses values that could never match, because a typo would otherwise
// look like a quiet CUCM.
func newFilter(ctx context.Context, c Cluster, req Request) (filter queue.Filter, err error) {
	if err := checkFilterSizes(req); err != nil {
		return filter, err
	}
	filter.Types, err = c.Types.resolve(ctx, c.Log, req.Types)
	if err != nil {
		return filter, err
	}
	filter.UUIDs, err = resolveUUIDs(ctx, c.Log, req.UUIDs)
	if err != nil {
		return filter, err
	}
	filter.Actions, err = resolveActions(req.Actions)
	if err != nil {
		return filter, err
	}
	filter.Tags, err = resolveTags(req.Tags)
	return filter, err
}

func checkFilterSizes(req Request) error {
	for _, field := range []struct {
		name         string
		count, limit int
	}{
		{"types", len(req.Types), maxFilterValues},
		{"uuids", len(req.UUIDs), maxUUIDs},
		{"actions", len(req.Actions), maxFilterValues},
		{"tags", len(req.Tags), maxFilterValues},
		{"names", len(req.Names), maxFilterValues},
	} {
		if field.count > field.limit {
			return invalid("%s has %d values, and the limit is %d", field.name, field.count, field.limit)
		}
	}
	return nil
}

// resolveUUIDs returns the spellings under which the log may hold each uuid. CUCM
// does not always keep to its own format, so text of another shape is accepted if
// the log has it.
func resolveUUIDs(ctx context.Context, log *queue.Log, typed []string) ([]string, error) {
	var uuids []string
	for _, text := range typed {
		asTyped := uuid.Normalize(text)
		uuids = append(uuids, asTyped)

		if canonical, ok := uuid.Parse(asTyped); ok {
			if canonical != asTyped {
				uuids = append(uuids, canonical)
			}
			continue
		}
		inLog, err := log.HoldsUUID(ctx, asTyped)
		if err != nil {
			return nil, err
		}
		if !inLog {
			return nil, invalid("uuids: %.64q is not a uuid such as 0c1d2e3f-4a5b-6c7d-8e9f-a0b1c2d3e4f5", text)
		}
	}
	return uuids, nil
}

func resolveActions(asked []cnfv1.Action) ([]queue.Action, error) {
	for _, action := range asked {
		if _, known := cnfv1.Action_name[int32(action)]; !known {
			return nil, invalid("actions: %d is not an action", action)
		}
	}
	var actions []queue.Action
	for action, message := range actionMessages {
		if slices.Contains(asked, message) {
			actions = append(actions, queue.Action(action))
		}
	}
	return actions, nil
}

func resolveTags(typed []string) ([]string, error) {
	var tags []string
	for _, text := range typed {
		tag := strings.TrimSpace(text)
		if tag == "" {
			return nil, invalid("tags has an empty value")
		}
		tags = append(tags, tag)
	}
	return tags, nil
}
