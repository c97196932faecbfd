package history

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// Row is an object's text, by path. Its type and name are among the paths.
type Row map[string][]string

// Table is rows by uuid.
type Table map[string]Row

// Difference returns the first way in which t is not want, or nothing.
func (t Table) Difference(want Table) string {
	for _, uuid := range keysOfBoth(t, want) {
		switch got, wanted := t[uuid], want[uuid]; {
		case got == nil:
			return fmt.Sprintf("lacks %s: %.300s", uuid, fmt.Sprint(wanted))
		case wanted == nil:
			return fmt.Sprintf("has %s, which CUCM does not: %.300s", uuid, fmt.Sprint(got))
		}
		for _, path := range keysOfBoth(t[uuid], want[uuid]) {
			if got, wanted := t[uuid][path], want[uuid][path]; !slices.Equal(got, wanted) {
				return fmt.Sprintf("has %.200q as %s of %s, where CUCM has %.200q", got, path, uuid, wanted)
			}
		}
	}
	return ""
}

func keysOfBoth[M ~map[string]V, V any](a, b M) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(keys)
	return slices.Compact(keys)
}

// Holds is called once a client's table has had its time to become CUCM's.
func (c *Client) Holds(got, want Table) {
	c.h.mu.Lock()
	defer c.h.mu.Unlock()
	c.h.report(Convergent, c.name, got.Difference(want))
}

// Snapshot records the start of one. It moves the client to the end of the log,
// which the client cannot see, but is no further than CUCM has delivered.
func (c *Client) Snapshot(timeline int) {
	h := c.h
	h.mu.Lock()
	defer h.mu.Unlock()
	h.counts[CountSnapshots]++
	c.snapshotAt = h.truth.sent
	if c.at.Cursor != "" {
		h.counts[CountResnapshots]++
		if verdict := c.expired(h.truth.horizon(h.config.Retention)); verdict != "" && !c.undone() {
			h.report(Healing, c.name, "got a snapshot that no restore explains, as if it "+verdict)
		}
	}
	c.at = Mark{timeline: timeline, spans: []span{{origin, h.truth.sent}}}
}

// Resynchronised records a "you missed something" error that a client with
// send_initial got.
func (c *Client) Resynchronised(err error) {
	c.h.mu.Lock()
	defer c.h.mu.Unlock()
	c.h.report(Healing, c.name, "was told to resynchronise: "+err.Error())
}

// read is a get or a list, as CUCM saw it.
type read struct {
	at   time.Time
	uuid string
	sent Position // the furthest that the log had then got
}

const (
	readWindow = 500 * time.Millisecond
	// lateReads left the gateway before a window, and reached CUCM within it.
	lateReads = 8
	// pendingReads is how far back a get may be whose result is not yet in the log.
	pendingReads = 500
)

// Read records a get of a uuid, or else a list.
func (h *History) Read(at time.Time, uuid string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	t := &h.truth
	t.reads = append(t.reads, read{at, uuid, t.sent})
	h.counts[CountFetches]++
	// Each replica makes its clients' live reads at the full rate.
	rate := h.config.FetchRate * max(h.config.Replicas, 1)
	most := int(float64(rate)*readWindow.Seconds()) + lateReads
	if i := len(t.reads) - 1 - most; i >= 0 && at.Sub(t.reads[i].at) < readWindow {
		h.report(Gentle, "gateway", fmt.Sprintf("sent more than %d gets and lists in %v", most, readWindow))
	}
}

// mostDerived bounds the derived entries from p on. Each takes a get, and an
// object has one get at a time. The exception is the stand-in that precedes the removal
// of an object whose last change was never fetched.
func (t *truth) mostDerived(p Position) int {
	i := len(t.reads)
	for i > 0 && !t.reads[i-1].sent.before(p) {
		i--
	}
	pending := map[string]bool{}
	for _, r := range t.reads[max(i-pendingReads, 0):i] {
		pending[r.uuid] = true
	}
	return len(t.reads) - i + len(pending) + t.removalsFrom(p)
}

// removalsFrom counts the delivered removals from p on.
func (t *truth) removalsFrom(p Position) (n int) {
	for ; p.queue < len(t.queues); p = (Position{p.queue + 1, 1}) {
		for ; t.fact(p) != nil; p = p.next() {
			if f := t.fact(p); f.delivered && t.kinds[f.kind].action == "r" {
				n++
			}
		}
	}
	return n
}
