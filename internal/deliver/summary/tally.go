package summary

import (
	"cmp"
	"slices"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/object"
)

// docs/destinations-chat-email.md states these.
const (
	// bulkSize is how many like changes make a bulk job.
	bulkSize = 20
	// jobPause is the longest pause between two changes of one job.
	jobPause = 10 * time.Second
	// maxKept is how many changes a tally keeps whole, beside the first of each group.
	maxKept = 200

	// A tally that fills up makes its groups ever coarser. With so many groups it ignores
	// when changes happened, then also which fields they touch, and at last it only counts.
	groupsByTime   = 60
	groupsByFields = 120
	maxGroups      = 200

	// maxNamedFields is how many fields the heading of a bulk job names.
	maxNamedFields = 4
)

// tally counts changes in groups, in bounded space. It is part of the stored state.
type tally struct {
	Groups []*group `json:"groups,omitempty"`
	// Ungrouped counts the changes for which there was no room.
	Ungrouped int `json:"ungrouped,omitempty"`
}

// group is the changes of one type and action that touch the same fields at about one time.
type group struct {
	Type   string `json:"type"`
	Action string `json:"action"`
	// FieldsKey stands for the set of fields. It is empty in a group that takes any.
	FieldsKey string `json:"fieldsKey"`
	// Fields has the first few of them, and one more to show that there are more.
	Fields []string `json:"fields,omitempty"`
	// First and Last are when CUCM reported the changes, which may be long before a fetch
	// explained them.
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
	// Fetched says that some of the changes came from fetches.
	Fetched bool `json:"fetched,omitempty"`

	// Count is the changes that wait to be sent, and Kept has the first of them.
	Count int      `json:"count"`
	Kept  []change `json:"kept,omitempty"`
	// Repeats says that one of the kept objects changed again, so Count is not of objects.
	Repeats bool `json:"repeats,omitempty"`
	// Sent counts the earlier changes. They show a job that is too slow to be seen at once.
	Sent int `json:"sent,omitempty"`
	// FirstID is the event of the first change that waits. It arrived at HeldSince, and the
	// latest at LastArrival.
	FirstID     string    `json:"firstId"`
	HeldSince   time.Time `json:"heldSince"`
	LastArrival time.Time `json:"lastArrival"`
}

// reportedTime returns when CUCM reported the change that an event tells of.
func reportedTime(e deliver.Event) time.Time {
	if cause := e.Change.GetCause(); cause != nil {
		return cause.GetObservedTime().AsTime()
	}
	return e.Time
}

func (t *tally) add(e deliver.Event) {
	fields := topFields(e.Change)
	at := reportedTime(e)
	g := t.groupFor(e.Change, deliver.HashIDs(fields...), at)
	if g == nil {
		t.Ungrouped++
		return
	}

	g.LastArrival = time.Now()
	if g.Count == 0 {
		g.FirstID = e.ID
		g.HeldSince = g.LastArrival
		g.First = at
	}
	g.First = deliver.Earlier(g.First, at)
	g.Last = object.Later(g.Last, at)
	g.Fetched = g.Fetched || e.Change.GetDerived()
	for _, field := range fields {
		if len(g.Fields) <= maxNamedFields && !slices.Contains(g.Fields, field) {
			g.Fields = append(g.Fields, field)
		}
	}

	g.Count++
	isSameObject := func(c change) bool { return c.UUID == e.Change.GetUuid() }
	g.Repeats = g.Repeats || slices.ContainsFunc(g.Kept, isSameObject)
	if g.Count == 1 || (g.Count < bulkSize && t.keptCount() < maxKept) {
		g.Kept = append(g.Kept, newChange(e.Change))
	}
}

// groupFor finds or makes the group of a change. It returns nil if the tally is full.
func (t *tally) groupFor(c *cnfv1.Change, fieldsKey string, at time.Time) *group {
	objectType := shorten(c.GetType(), maxIdentifier)
	action := actionOf(c)
	var sameFields, anyFields *group
	for _, g := range t.Groups {
		switch {
		case g.Type != objectType || g.Action != action:
		case g.FieldsKey == "":
			anyFields = g
		case g.FieldsKey != fieldsKey:
		case !at.Before(g.First.Add(-jobPause)) && !at.After(g.Last.Add(jobPause)):
			return g
		default:
			sameFields = g
		}
	}

	switch {
	case len(t.Groups) >= groupsByTime && sameFields != nil:
		return sameFields
	case len(t.Groups) >= groupsByFields && anyFields != nil:
		return anyFields
	case len(t.Groups) >= maxGroups:
		return nil
	case len(t.Groups) >= groupsByFields:
		fieldsKey = ""
	}
	g := &group{Type: objectType, Action: action, FieldsKey: fieldsKey}
	t.Groups = append(t.Groups, g)
	return g
}

func (t *tally) keptCount() int {
	count := 0
	for _, g := range t.Groups {
		count += len(g.Kept)
	}
	return count
}

// isJob reports whether the group is a bulk job.
func (g *group) isJob() bool { return g.Sent+g.Count >= bulkSize }

// isItemized reports whether a message shows each of the group's changes by itself.
func (g *group) isItemized() bool { return len(g.Kept) == g.Count && !g.isUniform() }

// isUniform reports whether the group is a few changes that would all read the same.
func (g *group) isUniform() bool {
	if g.Count < 2 || len(g.Kept) < g.Count {
		return false
	}
	first := g.Kept[0]
	differs := func(c change) bool {
		return !slices.Equal(c.Fields, first.Fields) || c.OmittedFields > 0 || c.Remark != first.Remark
	}
	return !slices.ContainsFunc(g.Kept, differs)
}

func (g *group) markSent() {
	g.Sent += g.Count
	g.Count = 0
	g.Kept = nil
	g.Repeats = false
}

// byInterest sorts groups so that a message which is cut short loses the least. Bulk jobs
// take one item each, and come first. Then come the types with the fewest changes, so that
// a lone route pattern stands above a run of phones.
func byInterest(groups []*group) []*group {
	changes := map[string]int{}
	for _, g := range groups {
		if g.Count < bulkSize {
			changes[g.Type] += g.Count
		}
	}
	rank := func(g *group) int {
		if g.Count >= bulkSize {
			return 0
		}
		return changes[g.Type]
	}
	return slices.SortedStableFunc(slices.Values(groups), func(a, b *group) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Type, b.Type))
	})
}
