package ingest

import (
	"cmp"
	"slices"
	"strings"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

var actions = map[string]queue.Action{"a": queue.ActionAdd, "u": queue.ActionUpdate, "r": queue.ActionRemove}

// orderChanges sorts changes by id. One without an id is numbered from its
// neighbours, or from start if none has any.
func orderChanges(changes []axl.Change, start uint64) {
	next := start
	if i := slices.IndexFunc(changes, func(c axl.Change) bool { return c.HasID }); i >= 0 {
		next = changes[i].ID - min(uint64(i), changes[i].ID)
	}
	for i := range changes {
		if !changes[i].HasID {
			changes[i].ID = next
		}
		next = changes[i].ID + 1
	}
	slices.SortStableFunc(changes, func(a, b axl.Change) int { return cmp.Compare(a.ID, b.ID) })
}

// omissions are the ways in which a batch falls short of its page.
type omissions struct {
	replaced int           // characters
	clashes  []*axl.Change // left out because another change has their id
}

func (s step) batch(names names) (queue.Batch, omissions) {
	b := queue.Batch{
		Gap: s.gap, Baseline: s.baseline,
		QueueID: s.from.QueueID, FirstID: s.from.ChangeID, NextID: s.from.ChangeID,
	}
	var omitted omissions
	for i := range s.page.Changes {
		switch c := &s.page.Changes[i]; {
		case c.ID >= b.NextID:
			b.Changes = append(b.Changes, newEntry(c, names))
			b.NextID = c.ID + 1
			omitted.replaced = s.page.Replaced
		case c.ID >= b.FirstID || c.ID == 0:
			omitted.clashes = append(omitted.clashes, c)
		}
	}
	b.NextID = max(b.NextID, s.page.Next)
	return b, omitted
}

func newEntry(c *axl.Change, names names) *queue.Entry {
	typeName, _ := axl.CanonicalType(c.Type)
	action, isExact := actions[c.Action]
	if !isExact {
		action = actions[strings.ToLower(strings.TrimSpace(c.Action))]
	}
	e := &queue.Entry{
		ChangeID:    c.ID,
		Type:        names.intern(typeName),
		UUID:        queue.NormalizeUUID(c.UUID),
		Action:      action,
		DoGet:       c.DoGet || action == queue.ActionUnknown,
		ServiceType: names.intern(c.ServiceType),
	}
	if len(c.Tags) > 0 {
		e.Tags = make([]queue.Tag, len(c.Tags))
		for i, tag := range c.Tags {
			e.Tags[i] = queue.Tag{Name: names.intern(tag.Name), Value: tag.Value}
		}
	}
	if !isExact || e.Type != c.Type || e.UUID != c.UUID {
		e.Original = &queue.Original{Type: names.intern(c.Type), UUID: c.UUID, Action: names.intern(c.Action), DoGet: c.DoGet}
	}
	return e
}

// names lets entries share one copy of each type and tag name. Package unique
// would not do: it forgets a string once no Handle is left.
type names map[string]string

func (n names) intern(name string) string {
	const maxNames, maxLen = 8192, 128
	if shared, ok := n[name]; ok {
		return shared
	}
	if len(n) < maxNames && len(name) <= maxLen {
		n[name] = name
	}
	return name
}
