package queue

import "sort"

// view is the log at one moment. It is immutable, so readers take no lock.
type view struct {
	State
	health Health
	// doubt, if set, is shown in place of health. See Log.Doubt.
	doubt *Health
	// tail holds the newest entries, ending at Head.
	tail      []*Entry
	tailBytes int
	// droppedBytes left the tail, but stay reachable until its array is replaced.
	droppedBytes int
	// changed is closed when a later view has more entries or other health.
	changed chan struct{}
}

func (v *view) shownHealth() Health {
	if v.doubt != nil {
		return *v.doubt
	}
	return v.health
}

// tailAfter is the position from which the tail can serve.
func (v *view) tailAfter() uint64 {
	return v.Head - uint64(len(v.tail))
}

// advance returns the view with a new state and the entries that led to it.
func (v *view) advance(s State, added []*Entry, maxTailBytes int) *view {
	next := *v
	next.State = s
	if v.Head+uint64(len(added)) != s.Head || !v.leadsTo(s) {
		next.tail, next.tailBytes, next.droppedBytes = nil, 0, 0
		return &next
	}
	// Older views share the array, but never look past their own length.
	next.tail = append(next.tail, added...)
	for _, e := range added {
		next.tailBytes += e.Size()
	}
	for len(next.tail) > 0 && (next.tailBytes > maxTailBytes || next.tail[0].Seq <= s.Trimmed) {
		size := next.tail[0].Size()
		next.tail, next.tailBytes, next.droppedBytes = next.tail[1:], next.tailBytes-size, next.droppedBytes+size
	}
	if next.droppedBytes > maxTailBytes/4 {
		next.tail, next.droppedBytes = append([]*Entry(nil), next.tail...), 0
	}
	return &next
}

// leadsTo reports whether s goes on from v. It does not if the store was
// restored, or if retention has passed all of v.
func (v *view) leadsTo(s State) bool {
	next := view{State: s}
	return v.ID == s.ID && s.Trimmed <= v.Head && next.knows(v.cursor(afterEntry, v.Head))
}

// knows reports whether c is of this log as it has been. It cannot tell for a
// place that retention has passed.
func (v *view) knows(c Cursor) bool {
	return c.log == v.ID && c.seq <= v.Head && (c.seq < v.Trimmed || c.epoch == v.epochAt(c.seq))
}

func (v *view) epochAt(seq uint64) uint32 {
	i := sort.Search(len(v.Epochs), func(i int) bool { return v.Epochs[i].FirstSeq > seq })
	if i == 0 {
		return 0
	}
	return v.Epochs[i-1].ID
}

func (v *view) cursor(kind cursorKind, seq uint64) Cursor {
	return Cursor{kind: kind, log: v.ID, epoch: v.epochAt(seq), seq: seq}
}

// missed is the error for a position that the log cannot serve.
func (v *view) missed(reason Reason) *MissedError {
	return &MissedError{Reason: reason, Resume: v.cursor(afterEntry, v.Trimmed)}
}
