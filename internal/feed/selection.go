package feed

import (
	"context"
	"slices"

	"github.com/cnfgw/cnfgw/internal/history"
	"github.com/cnfgw/cnfgw/internal/object"
)

// TypesFor returns the types that a subscription would read for a caller that asks for
// these, in the log's spelling. An empty list means all types.
func (c Cluster) TypesFor(ctx context.Context, scope Scope, typed []string) ([]string, error) {
	types, err := c.Types.resolve(ctx, c.Log, typed)
	if err != nil {
		return nil, err
	}
	return scope.Narrow(types)
}

// Selection is the objects that a request's types, uuids and names stand for.
type Selection struct {
	// Types are in order. They are those that the request names, or else every tracked
	// type that the caller may read.
	Types []string
	// uuids are sorted. They are nil if the request has neither uuids nor names.
	uuids []string
}

// Select reads a request's Types, UUIDs and Names as a subscription would.
func Select(ctx context.Context, c Cluster, scope Scope, req Request) (Selection, error) {
	filter, err := newFilter(ctx, c, req)
	if err != nil {
		return Selection{}, err
	}
	allowed, err := scope.Narrow(filter.Types)
	if err != nil {
		return Selection{}, err
	}
	s := Selection{Types: sortedSet(filter.Types)}
	if len(s.Types) == 0 {
		for _, progress := range c.Tracked() {
			if len(allowed) == 0 || slices.Contains(allowed, progress.Type) {
				s.Types = append(s.Types, progress.Type)
			}
		}
		slices.Sort(s.Types)
	}
	if len(s.Types) == 0 {
		return s, object.Errorf(object.Unsupported, "no type that you may read is tracked: the gateway needs it in --track")
	}

	if len(req.Names) > 0 {
		names, err := newNameFilter(ctx, c, req, filter)
		if err != nil {
			return s, err
		}
		filter = names.filter()
	}
	if len(filter.UUIDs) > 0 {
		s.uuids = slices.Sorted(slices.Values(filter.UUIDs))
	}
	return s, nil
}

// Changed is Window.Changed for the objects that the request's uuids and names admit. It
// may return more than limit.
func (s Selection) Changed(ctx context.Context, window *history.Window, afterUUID string, limit int) ([]string, error) {
	if s.uuids == nil {
		return window.Changed(ctx, afterUUID, limit)
	}
	changed, err := window.Changed(ctx, afterUUID, 0)
	return slices.DeleteFunc(changed, func(uuid string) bool { return !holds(s.uuids, uuid) }), err
}
