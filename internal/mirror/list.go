package mirror

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/cnfgw/cnfgw/internal/object"
)

const (
	// firstListBackoff and maxListBackoff bound the wait after a list has failed.
	firstListBackoff = time.Second
	maxListBackoff   = 5 * time.Minute
	// maxRefusals is how many lists in a row CUCM must refuse before an optional type is left out.
	maxRefusals = 2
)

// listState is what listLoop remembers of a type.
type listState struct {
	// busy is set while a goroutine works on the type. Only that one uses the other fields.
	busy atomic.Bool
	// invalidated is the mark of the gap that the waits below belong to.
	invalidated uint64
	// retryAt and backoff hold lists back after a failed one.
	retryAt time.Time
	backoff backoff.ExponentialBackOff
	// relistAt is the earliest time for the next relist.
	relistAt time.Time
	// refusals counts the lists in a row that CUCM has answered with a fault.
	refusals int
	// upgraded is set once markIncomplete has succeeded.
	upgraded bool
}

func newListState() *listState {
	return &listState{backoff: backoff.ExponentialBackOff{
		InitialInterval: firstListBackoff,
		Multiplier:      2,
		MaxInterval:     maxListBackoff,
	}}
}

// listLoop lists each type at its start, after a gap, periodically, and when a fetch
// asks for a list. A list only marks records. It takes a fetch to log an add or a removal.
//
// Each type is listed by a goroutine of its own. Their pages go to CUCM one at a time and
// in turn, so a small type does not wait for the whole of a large one.
func (m *Mirror) listLoop(ctx context.Context) {
	var listers sync.WaitGroup
	states := map[string]*listState{}
	for name := range m.tracked {
		states[name] = newListState()
	}

	for ctx.Err() == nil {
		// This comes before the store is read, or a list that ends in between would be repeated.
		idle := map[string]bool{}
		for name, state := range states {
			idle[name] = !state.busy.Load()
		}
		m.awaitCommit(ctx)
		trackings, err := m.store.Trackings(ctx)
		m.errors.report(ctx, allTypes, "plan lists", err)

		timeout := restTime
		if err != nil {
			timeout = idleTime
		}
		for _, t := range trackings {
			state, isTracked := states[t.Type]
			if !isTracked {
				continue // A leader that tracks more types has taken over.
			}
			if !idle[t.Type] {
				timeout = min(timeout, idleTime)
				continue
			}
			untilRecheck := m.untilRecheck(t)
			if state.upgraded && !t.NeedsList() && !m.listRequests.has(t.Type) && untilRecheck > 0 {
				timeout = min(timeout, untilRecheck)
				continue
			}
			timeout = min(timeout, idleTime)
			state.busy.Store(true)
			listers.Go(func() {
				defer state.busy.Store(false)
				m.listIfDue(ctx, t, state)
			})
		}
		m.wakeLister.wait(ctx, timeout)
	}

	listers.Wait()
	// Another replica may list from now on, and this one would not learn of its success.
	for name := range states {
		m.errors.forget(name, "list")
	}
}

// untilRecheck returns the time until a type's periodic check, which is due unless the
// result is positive.
func (m *Mirror) untilRecheck(t object.Tracking) time.Duration {
	if m.recheck <= 0 {
		return math.MaxInt64
	}
	// The last list is in the future if the clock has stepped back.
	return m.recheck - time.Since(t.ListTime).Abs()
}

// Listing reports whether a list is under way. If Run ended now, that list would have to
// begin again. Other work is stored as it goes.
func (m *Mirror) Listing() bool { return m.lists.Load() > 0 }

func (m *Mirror) listIfDue(ctx context.Context, t object.Tracking, state *listState) {
	if !state.upgraded {
		err := m.markIncomplete(ctx, t.Type)
		m.errors.report(ctx, t.Type, "upgrade", err)
		state.upgraded = err == nil
	}
	// A gap mostly means that AXL was restarted, which is how its faults get mended.
	// So a gap ends every wait.
	if state.invalidated != t.Invalidated {
		state.invalidated = t.Invalidated
		state.retryAt = time.Time{}
		state.relistAt = time.Time{}
		state.backoff.Reset()
	}
	if !m.log.Info().Connected || time.Now().Before(state.retryAt) {
		return
	}

	m.lists.Add(1)
	defer m.lists.Add(-1)
	var err error
	if t.NeedsList() || m.untilRecheck(t) <= 0 {
		err = m.listOrLeaveOut(ctx, t, state)
	} else {
		if time.Now().Before(state.relistAt) {
			return
		}
		requested := m.listRequests.take(t.Type)
		if !requested {
			return
		}
		var pause time.Duration
		pause, err = m.relist(ctx, t.Type)
		state.relistAt = time.Now().Add(pause)
		if err != nil {
			m.listRequests.add(t.Type)
		}
	}
	if !errors.Is(err, errMayBeAbsent) {
		m.errors.report(ctx, t.Type, "list", err)
	}
	if err != nil {
		state.retryAt = time.Now().Add(state.backoff.NextBackOff())
		return
	}
	state.backoff.Reset()
}

var (
	errNewerType = errors.New("it is newer than this CUCM's schema")
	// errMayBeAbsent is not reported, since CUCM is expected to lack some types of a group.
	errMayBeAbsent = errors.New("CUCM may lack this optional type")
)

// listOrLeaveOut is compareWithList, but it gives up on an optional type that CUCM lacks.
func (m *Mirror) listOrLeaveOut(ctx context.Context, t object.Tracking, state *listState) error {
	mayLeaveOut := m.optional[t.Type] && t.Listed == 0
	if mayLeaveOut && m.versionLacks(t.Type) {
		return m.leaveOut(ctx, t.Type, errNewerType)
	}

	err := m.compareWithList(ctx, t)
	if !refused(err) {
		state.refusals = 0
		return err
	}
	state.refusals++
	// A type that has records exists. And if no other type could be listed, CUCM is at fault.
	own, _ := m.progressOf(t.Type)
	switch {
	case !mayLeaveOut || own.Total > 0:
		return err
	case state.refusals < maxRefusals:
		return errMayBeAbsent
	case m.hasListedAny(ctx):
		return m.leaveOut(ctx, t.Type, err)
	default:
		return err
	}
}

func (m *Mirror) hasListedAny(ctx context.Context) bool {
	trackings, _ := m.store.Trackings(ctx) // listLoop reports a store that fails.
	for _, t := range trackings {
		if !t.NeedsList() {
			return true
		}
	}
	return false
}
