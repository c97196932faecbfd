package ingest

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

// order sorts the changes by id. One without a usable id is numbered from its
// neighbours, or from start if none has any.
func (p page) order(start uint64) {
	changes := p.Changes
	for i, c := range changes {
		// To follow an id far past the queue's end would look like a restart at each poll.
		if c.ID == 0 || p.Last > 0 && c.ID > max(p.Last, p.Next)+uint64(len(changes)) {
			changes[i].HasID = false
		}
	}
	next := start
	if i := slices.IndexFunc(changes, func(c axl.Change) bool { return c.HasID }); i >= 0 {
		first := changes[i].ID
		next = max(first-min(uint64(i), first), min(start, first))
	}
	for i := range changes {
		if !changes[i].HasID {
			changes[i].ID = next
			if p.Next > start || p.Next == start && p.Last > 0 && p.Last < start {
				changes[i].ID = min(next, p.Next-1) // or it would hide a change to come
			}
		}
		next = changes[i].ID + 1
	}
	slices.SortStableFunc(changes, func(a, b axl.Change) int { return cmp.Compare(a.ID, b.ID) })
}

// batches returns the page as one batch, unless changes that differ share an
// id. The log cannot hold both, so a gap takes that id's place. Keeping one
// would leave a SOAP client, whose position is an id, no way to learn of the gap.
func (s step) batches(names names) ([]queue.Batch, defects) {
	var done []queue.Batch
	found := defects{}
	b := queue.Batch{
		Gap: s.gap, Baseline: s.baseline,
		QueueID: s.from.QueueID, FirstID: s.from.ChangeID, NextID: s.from.ChangeID,
	}
	if s.givenUp != nil {
		found.add(unreadableChange, s.givenUp.at.ChangeID, s.from.ChangeID-s.givenUp.at.ChangeID)
	}
	for rest := s.page.Changes; len(rest) > 0; {
		c, n, clash := &rest[0], 1, false
		for ; n < len(rest) && rest[n].ID == c.ID; n++ {
			clash = clash || !c.HasID || !reflect.DeepEqual(c, &rest[n])
		}
		if rest = rest[n:]; c.ID < b.NextID {
			continue
		}
		found.add(skippedID, b.NextID, c.ID-b.NextID)
		if clash {
			found.add(unreadableChange, c.ID, uint64(n))
			if len(done) == 0 || len(b.Changes) > 0 {
				done = append(done, b)
			}
			b = queue.Batch{Gap: queue.GapOverflow, QueueID: b.QueueID, FirstID: c.ID + 1, NextID: c.ID + 1}
			continue
		}
		found.add(repeatedChange, c.ID, uint64(n-1))
		found.inspect(c)
		b.Changes, b.NextID = append(b.Changes, newEntry(c, names)), c.ID+1
	}
	if s.page.Next > b.NextID {
		found.add(skippedID, b.NextID, s.page.Next-b.NextID)
		b.NextID = s.page.Next
	}
	if b.NextID > s.from.ChangeID {
		found.add(replacedCharacter, s.from.ChangeID, uint64(s.page.Replaced))
		if s.page.Short != nil {
			found.add(partialPage, b.NextID, 1)
		}
	}
	return append(done, b), found
}
