package history

import (
	"fmt"
	"time"
)

// handover is how long a leader's calls may still arrive among its successor's.
const handover = 3 * time.Second

// turns is who has polled since a leader was last deposed.
type turns struct {
	latest      int
	polled      bool
	superseded  map[int]time.Time // when another first polled after each
	unsureUntil map[int]time.Time
}

// alone wants a poller to stay away once another has begun.
func (t *turns) alone(p Poll) string {
	before, switched := t.latest, t.polled && t.latest != p.Poller
	if t.latest, t.polled = p.Poller, true; !switched {
		return ""
	}
	if t.superseded == nil {
		t.superseded = map[int]time.Time{}
	}
	if t.superseded[before].IsZero() {
		t.superseded[before] = p.At
	}
	if since := t.superseded[p.Poller]; !since.IsZero() && p.At.Sub(since) > handover {
		return fmt.Sprintf("replicas %d and %d both poll, %v after a handover began", before, p.Poller, p.At.Sub(since))
	}
	return ""
}

func (t *turns) unsure(p Poll) bool { return p.At.Before(t.unsureUntil[p.Poller]) }

// Deposed records that a leader was stopped, paused or cut off from its store, so
// that any replica may lead next. Until a handover after at, that one may not know
// how far the log has got.
func (h *History) Deposed(poller int, at time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.turns.unsureUntil == nil {
		h.turns.unsureUntil = map[int]time.Time{}
	}
	h.turns.unsureUntil[poller] = at.Add(handover)
	h.turns.polled, h.turns.superseded = false, nil
}
