package mirror

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/object"
)

const (
	// liveWait is about the longest that a client waits for its turn at CUCM. More
	// reads than fit in that time are refused at once.
	liveWait     = 10 * time.Second
	maxLiveReads = 1000
	// liveSlots bounds the reads that CUCM is working on, or that are next in line,
	// so that tracking keeps its share of the rate.
	liveSlots = 4
)

// live reads from CUCM for clients. Equal reads at the same time share one call.
type live struct {
	source  *source
	shared  singleflight.Group
	waiting atomic.Int64
	slots   chan struct{}
}

func newLive(s *source) *live {
	return &live{source: s, slots: make(chan struct{}, liveSlots)}
}

// share runs read once for all who wait for key. Its result must not be modified.
func share[T any](ctx context.Context, l *live, key string, read func(context.Context) (T, error)) (T, error) {
	var none T
	answer := l.shared.DoChan(key, func() (any, error) {
		defer l.waiting.Add(-1)
		if n := l.waiting.Add(1); n > maxLiveReads || time.Duration(n-1)*l.source.spacing() > liveWait {
			return none, object.Errorf(object.Busy, "too many reads are waiting for CUCM: try again later, track the type, or raise --fetch-rate")
		}
		// The first caller may leave, and the others still want the answer.
		ctx, cancel := context.WithTimeoutCause(context.WithoutCancel(ctx), liveWait+callTimeout, axl.ErrTimeout)
		defer cancel()
		select {
		case l.slots <- struct{}{}:
			defer func() { <-l.slots }()
			return read(ctx)
		case <-ctx.Done():
			return none, context.Cause(ctx)
		}
	})
	select {
	case got := <-answer:
		return got.Val.(T), got.Err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

func (l *live) get(ctx context.Context, t axl.Type, keys map[string]string) (*object.Object, error) {
	o, err := share(ctx, l, fmt.Sprintf("get %s %q", t.Name, keys), func(ctx context.Context) (*object.Object, error) {
		if err := l.source.turn(ctx); err != nil {
			return nil, err
		}
		o, err := l.source.get(ctx, t, keys)
		if err != nil {
			return nil, err
		}
		return liveObject(t, o, false), nil
	})
	if axl.MaybeNotFound(err) && (axl.NotFound(err) || keys["uuid"] == "") {
		return nil, notFound(t)
	}
	return o, explain(ctx, err)
}

func (l *live) list(ctx context.Context, t axl.Type, skip, limit int) ([]*object.Object, bool, error) {
	type page struct {
		rows []*object.Object
		more bool
	}
	p, err := share(ctx, l, fmt.Sprintf("list %s %d %d", t.Name, skip, limit), func(ctx context.Context) (p page, err error) {
		// One more row shows whether the list goes on.
		rows, asked, err := l.source.list(ctx, t, axl.ListQuery{Skip: skip, First: limit + 1})
		if len(rows) > asked { // CUCM did not page, so do it here
			rows = rows[min(skip, len(rows)):]
			asked = limit + 1
		}
		p.more = len(rows) >= asked
		for _, row := range rows[:min(len(rows), limit)] {
			p.rows = append(p.rows, liveObject(t, row, true))
		}
		return p, err
	})
	return p.rows, p.more, explain(ctx, err)
}

func liveObject(t axl.Type, o *axl.Object, partial bool) *object.Object {
	return &object.Object{
		Key: object.Key{Type: t.Name, UUID: o.UUID}, Name: o.Name, Fields: shown(bodyOf(t.Name, o)), Fetched: time.Now(), Partial: partial,
	}
}

// explain turns CUCM's failure into one for the client.
func explain(ctx context.Context, err error) error {
	switch {
	case err == nil, ctx.Err() != nil, errors.As(err, new(*object.Error)):
		return err
	case axl.Throttled(err):
		return object.Errorf(object.Busy, "CUCM is throttling: try again later")
	default:
		return object.Errorf(object.Unavailable, "cannot read from CUCM: %v", err)
	}
}
