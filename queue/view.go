package queue

import (
	"sort"
	"time"
)

// view is the log at one moment. It is immutable, so readers take no lock.
type view struct {
	State
	health Health
	// healthOverride, if set, is shown in place of health. See Log.Doubt.
	healthOverride *Health
	// tail holds the newest entries, ending at Head.
	tail      []*Entry
	tailBytes int
	// droppedBytes is the size of the entries that have left the tail but are still
	// in its backing array, where the garbage collector cannot free them.
	droppedBytes int
	// changed is closed when a later view has news for readers. See Log.swap.
	changed chan struct{}
}

// tailAfter returns the position just before the tail's first entry.
func (v *view) tailAfter() uint64 {
	return v.Head - uint64(len(v.tail))
}

// advance returns the view that follows v. s is the new state, and added are the
// entries that were appended since v.
func (v *view) advance(s State, added []*Entry, maxTailBytes int) *view {
	next := *v
	next.State = s

	// The tail must end at Head and have no holes. If added does not join the old
	// tail to the new Head, start again with an empty tail.
	joinsUp := v.Head+uint64(len(added)) == s.Head && v.leadsTo(s)
	if !joinsUp {
		next.tail = nil
		next.tailBytes = 0
		next.droppedBytes = 0
		return &next
	}

	// Older views share the backing array. Appending to it is safe, because they
	// never look past their own length.
	next.tail = append(next.tail, added...)
	for _, e := range added {
		next.tailBytes += e.Size()
	}

	// Drop the oldest entries while the tail is too large or retention has trimmed them.
	for len(next.tail) > 0 && (next.tailBytes > maxTailBytes || next.tail[0].Seq <= s.Trimmed) {
		size := next.tail[0].Size()
		next.tail = next.tail[1:]
		next.tailBytes -= size
		next.droppedBytes += size
	}
	if next.droppedBytes > maxTailBytes/4 {
		// Move to a new array, so that the dropped entries can be freed.
		next.tail = append([]*Entry(nil), next.tail...)
		next.droppedBytes = 0
	}
	return &next
}

// leadsTo reports whether s is a continuation of v. It is not if the store was
// restored from a backup, or if retention has trimmed beyond the end of v.
func (v *view) leadsTo(s State) bool {
	next := view{State: s}
	return v.ID == s.ID && s.Trimmed <= v.Head && next.knows(v.end())
}

// hasTrimmedSince reports whether retention has dropped an entry of a time window that
// starts at since. A window with no start begins at the oldest entry, and so loses none.
func (v *view) hasTrimmedSince(since time.Time) bool {
	return !since.IsZero() && v.Trimmed > 0 && !v.TrimmedTime.Before(since)
}

// knows reports whether c belongs to this log's history. A cursor of another log
// does not, and neither does the cursor of an entry that a restore has undone.
func (v *view) knows(c Cursor) bool {
	if c.log != v.ID || c.seq > v.Head {
		return false
	}
	if c.seq < v.Trimmed {
		return true // The epochs of trimmed entries are not kept, so there is nothing to compare.
	}
	return c.epoch == v.epochAt(c.seq)
}

// epochAt returns the epoch in which entry seq was written, or 0 if there is none.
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

// end returns the cursor after the last entry.
func (v *view) end() Cursor {
	return v.cursor(afterEntry, v.Head)
}

// missed returns the error for a position that the log cannot serve. The client
// can resume at the oldest entry.
func (v *view) missed(reason Reason) *MissedError {
	return &MissedError{Reason: reason, Resume: v.cursor(afterEntry, v.Trimmed)}
}
