package consumer

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// countBudget is how long one list may count lags. docs/limits.md states it.
const countBudget = 2 * time.Second

// List returns the consumers that a caller may see in the clusters of its grants. They come
// in the order of the clusters' names, and then of their own. With an error, it still returns
// those of the other clusters.
func (all Registries) List(ctx context.Context, grants Grants) ([]*cnfv1.Consumer, error) {
	clusters := slices.Sorted(maps.Keys(grants))
	lists := make([][]*cnfv1.Consumer, len(clusters))
	errs := make([]error, len(clusters))
	var listing sync.WaitGroup
	for i, name := range clusters {
		if r := all[name]; r != nil {
			listing.Go(func() { lists[i], errs[i] = r.list(ctx, grants[name]) })
		}
	}
	listing.Wait()
	return slices.Concat(lists...), errors.Join(errs...)
}

// listed is a consumer whose lag is yet to be counted.
type listed struct {
	record
	failing bool
	skipped uint64
}

func (r *Registry) list(ctx context.Context, grant Grant) ([]*cnfv1.Consumer, error) {
	readers, err := r.load(ctx)
	if err != nil {
		return nil, err
	}
	var visible []listed
	for _, reader := range readers {
		if covers(grant, reader.Selection.Types) {
			visible = append(visible, listed{record: reader, failing: reader.Error != ""})
		}
	}
	for _, loop := range r.loopsFor(grant) {
		destination, err := r.readDestination(ctx, loop)
		if err != nil {
			return nil, err
		}
		visible = append(visible, destination)
	}
	slices.SortFunc(visible, func(a, b listed) int { return a.compare(b.key) })
	return r.describe(ctx, grant, visible), nil
}

// loopsFor returns the loops of the destinations that a grant may see.
func (r *Registry) loopsFor(grant Grant) []*deliver.Loop {
	isHidden := func(loop *deliver.Loop) bool { return !covers(grant, loop.Destination().Request.Types) }
	return slices.DeleteFunc(slices.Clone(r.config.Loops), isHidden)
}

func (r *Registry) readDestination(ctx context.Context, loop *deliver.Loop) (listed, error) {
	status, err := loop.Status(ctx)
	if err != nil {
		return listed{}, err
	}
	d := loop.Destination()
	found := record{
		key:       key{Name: d.Name, Kind: d.Kind},
		Selection: selectionOf(d.Request),
		Cursor:    status.Cursor,
		Seq:       status.Seq,
		LastSeen:  status.LastSeen,
		Error:     status.LastError,
		ErrorTime: status.LastErrorTime,
	}
	if status.Cursor == "" {
		// The destination has no place in the log yet, so this is where it would begin.
		latest := r.config.Cluster.Log.Latest()
		found.SnapshotDue = d.Request.SendInitial
		found.Cursor = latest.String()
		found.Seq = latest.Seq()
		if d.StartAtOldest && !status.Started {
			found.Cursor = queue.Oldest
			found.Seq = 0
		}
	}
	return listed{record: found, failing: status.Failing, skipped: status.Skipped}, nil
}

// describe counts the consumers' lags, and returns their messages.
func (r *Registry) describe(ctx context.Context, grant Grant, consumers []listed) []*cnfv1.Consumer {
	ctx, cancel := context.WithTimeout(ctx, countBudget)
	defer cancel()
	messages := make([]*cnfv1.Consumer, len(consumers))
	// The order is random, so that one slow count does not use up the budget of the same
	// others each time.
	for _, i := range rand.Perm(len(consumers)) {
		c := consumers[i]
		m := &cnfv1.Consumer{
			Name:          c.Name,
			Kind:          c.Kind,
			Cluster:       r.config.Cluster.Name,
			Caller:        c.Caller,
			LastSeenTime:  feed.Timestamp(c.LastSeen),
			LastErrorTime: feed.Timestamp(c.ErrorTime),
			Failing:       c.failing,
			SnapshotDue:   c.SnapshotDue,
			SkippedCount:  c.skipped,
		}
		m.LagChanges, m.LagEstimated = r.lags.lag(ctx, c.record)
		if c.Error != "" && seesError(grant, c.record) {
			m.LastError = new(object.ValidText(c.Error))
		}
		messages[i] = m
	}
	return messages
}

// seesError keeps others' errors from a credential that is limited to some types, because
// a receiver's answer may quote anything.
func seesError(grant Grant, consumer record) bool {
	caller, _ := grant.Caller()
	isOwn := caller != "" && caller == consumer.Caller
	return isOwn || grant.CheckAdmin(consumer.Selection.Types) == nil || covers(grant, nil)
}
