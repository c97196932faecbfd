package mirror

import (
	"context"
	"slices"

	"github.com/cnfgw/cnfgw/internal/object"
)

// unseen stands for a name that no record has. An object can get a name and lose
// it again between two fetches, and nothing then leads to those that mention it
// without a uuid. So they also refer to unseen, which any possible rename outdates.
var unseen = object.Reference{Target: byName("")}

// referToUnseen adds that reference to the fetches that need it. An absent name of
// a type whose names are all known is some untracked object's, and needs none.
func (e *edit) referToUnseen(ctx context.Context, done []*fetch) error {
	names := map[string][]string{}
	for _, x := range done {
		for objectType, some := range x.named {
			if e.trackings[objectType] != nil {
				names[objectType] = append(names[objectType], some...)
			}
		}
	}
	for objectType, all := range names {
		absent, err := e.store.Absent(ctx, objectType, all)
		if err != nil {
			return err
		}
		if len(absent) == 0 {
			continue
		}
		unsettled, err := e.namesUnsettled(ctx, e.trackings[objectType])
		if err != nil {
			return err
		}
		for _, x := range done {
			if slices.ContainsFunc(x.named[objectType], func(name string) bool { return absent[name] }) &&
				(unsettled || e.flight.movedSince(x, unseen.Target)) {
				x.references = append(x.references, unseen)
			}
		}
	}
	return nil
}

// namesUnsettled reports whether an object of a type may have another name than its
// record. A probe counts, since a line's name ends in its partition's.
func (e *edit) namesUnsettled(ctx context.Context, t *object.Tracking) (bool, error) {
	if t.Checked < t.Doubted {
		return true, nil
	}
	due, cut, err := e.staleUpTo(ctx, object.Referrer)
	return cut || slices.ContainsFunc(due, func(r *object.Record) bool { return r.Type == t.Type || r.Origin == object.Probing }), err
}
