package summary

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/object"
)

const (
	// maxExamples is how many objects of a bulk job are named.
	maxExamples = 3
	// maxNamedTypes is how many types a title names.
	maxNamedTypes = 3
)

var pastTense = map[string]string{"add": "added", "update": "changed", "remove": "removed"}

// gaps is one or more stretches in which changes were missed. It is part of the stored state.
type gaps struct {
	Count  int    `json:"count"`
	LastID string `json:"lastId"`
	// Reason is that of the last one.
	Reason cnfv1.GapReason `json:"reason"`
	From   time.Time       `json:"from"`
	To     time.Time       `json:"to"`
}

func (g *gaps) add(e deliver.Event) {
	g.Count++
	g.LastID = e.ID
	g.Reason = e.Change.GetGap().GetReason()
	g.To = object.Later(g.To, e.Time)
	g.From = deliver.Earlier(g.From, e.Time)
	if start := e.Change.GetGap().GetStartTime(); start != nil {
		g.From = deliver.Earlier(g.From, start.AsTime())
	}
}

func (g gaps) note(zone *time.Location) string {
	reason := "the gateway lost its place in its log"
	switch g.Reason {
	case cnfv1.GapReason_GAP_REASON_RESTART:
		reason = "CUCM's AXL service restarted"
	case cnfv1.GapReason_GAP_REASON_OVERFLOW:
		reason = "more changes came at once than CUCM's queue holds"
	case cnfv1.GapReason_GAP_REASON_EXPIRED:
		reason = "the gateway's log dropped them before they could be sent"
	}
	if g.Count > 1 {
		return fmt.Sprintf("Changes may be missing from %d stretches (%s), the last time because %s.", g.Count, period(g.From, g.To, zone), reason)
	}
	return fmt.Sprintf("Changes may be missing (%s), because %s.", period(g.From, g.To, zone), reason)
}

// composer writes the messages about one cluster.
type composer struct {
	Options
	cluster string
}

// newSummary returns a message about a period. The parts must tell it from any other.
func (c composer) newSummary(from, to time.Time, idParts ...string) Summary {
	return Summary{
		ID:      deliver.HashIDs(append([]string{c.Name, c.cluster}, idParts...)...),
		Cluster: c.cluster,
		When:    period(from, to, c.Zone),
		Link:    c.link(changesSince(from)),
	}
}

// report returns the message about some groups and gaps.
func (c composer) report(t tally, missed gaps) Summary {
	from := missed.From
	to := missed.To
	idParts := []string{missed.LastID}
	for _, g := range t.Groups {
		from = deliver.Earlier(from, g.First)
		to = object.Later(to, g.Last)
		idParts = append(idParts, g.FirstID, strconv.Itoa(g.Count))
	}
	s := c.newSummary(from, to, idParts...)
	c.fill(&s, t, missed)
	switch {
	case len(s.Items) == 0:
		s.Title = "Changes may have been missed"
	case len(s.Items) > 1 || s.Omitted > 0:
		s.Title = cmp.Or(countRepeats(t.Groups), "Changes to "+countsByType(t.Groups))
	}
	return s
}

// fill gives a message its items, and the note about gaps.
func (c composer) fill(s *Summary, t tally, missed gaps) {
	if missed.Count > 0 {
		s.Notes = append(s.Notes, missed.note(c.Zone))
	}
	s.Omitted = t.Ungrouped
	for _, g := range byInterest(t.Groups) {
		if !g.isItemized() {
			s.Items = append(s.Items, c.bulkItem(g))
			continue
		}
		for _, kept := range g.Kept {
			s.Items = append(s.Items, c.item(g, kept))
		}
	}
}

func (c composer) item(g *group, kept change) Item {
	return Item{
		What:          capitalize(noun(g.Type)),
		Name:          kept.Name,
		Happened:      pastTense[g.Action],
		Action:        g.Action,
		Count:         1,
		Fields:        kept.Fields,
		OmittedFields: kept.OmittedFields,
		Remark:        kept.Remark,
		Link:          c.link(url.Values{"page": {"object"}, "type": {g.Type}, "id": {kept.UUID}}),
	}
}

// bulkItem returns one item for all of a group's changes.
func (c composer) bulkItem(g *group) Item {
	item := c.item(g, g.Kept[0])
	item.Name = ""
	item.Count = g.Count
	item.AllEqual = g.isUniform()
	more := ""
	if g.Sent > 0 && g.isJob() {
		more = "more "
	}
	item.What = countOf(g.Count, more+noun(g.Type))
	if g.Repeats {
		item.What = capitalize(plural(noun(g.Type)))
		item.Happened += " " + countOf(g.Count, more+"time")
	}
	if len(g.Fields) > 0 {
		item.Happened += ": " + listOf(g.Fields, maxNamedFields)
	}

	named := map[string]bool{}
	for _, kept := range g.Kept {
		hasRoom := item.AllEqual || len(named) < maxExamples
		if hasRoom && !named[kept.UUID] && !kept.isBlank() {
			named[kept.UUID] = true
			item.Examples = append(item.Examples, kept.Name)
		}
	}
	route := changesSince(g.First)
	route.Set("types", g.Type)
	item.Link = c.link(route)
	return item
}

// countRepeats returns text such as "60 changes to lines, phones" if some objects changed so
// often that they cannot be counted. Otherwise it returns "".
func countRepeats(groups []*group) string {
	isUncountable := func(g *group) bool { return g.Repeats && len(g.Kept) < g.Count }
	if !slices.ContainsFunc(groups, isUncountable) {
		return ""
	}
	var types []string
	total := 0
	for _, g := range byInterest(groups) {
		total += g.Count
		if name := plural(noun(g.Type)); !slices.Contains(types, name) {
			types = append(types, name)
		}
	}
	return countOf(total, "change") + " to " + listOf(types, maxNamedTypes)
}

// countsByType returns text such as "1 route pattern, 12 phones". An object that is named in
// several changes counts once.
func countsByType(groups []*group) string {
	var types []string
	counts := map[string]int{}
	seen := map[string]bool{}
	for _, g := range byInterest(groups) {
		if _, isKnown := counts[g.Type]; !isKnown {
			types = append(types, g.Type)
		}
		counts[g.Type] += g.Count
		for _, kept := range g.Kept {
			if seen[g.Type+kept.UUID] {
				counts[g.Type]--
			}
			seen[g.Type+kept.UUID] = true
		}
	}
	var parts []string
	total := 0
	for _, objectType := range types {
		parts = append(parts, countOf(counts[objectType], noun(objectType)))
		total += counts[objectType]
	}
	if len(types) > maxNamedTypes {
		return countOf(total, "object") + " of " + countOf(len(types), "type")
	}
	return strings.Join(parts, ", ")
}

// changesSince returns the console's route to the changes from a time on. It has no end,
// because a fetch is logged after the change that it explains.
func changesSince(from time.Time) url.Values {
	return url.Values{"since": {from.UTC().Format(time.RFC3339)}}
}

// link returns the address of a page of the console, or "" if the gateway has none.
func (c composer) link(route url.Values) string {
	if c.PublicURL == "" {
		return ""
	}
	route.Set("cluster", c.cluster)
	return c.PublicURL + "/?" + route.Encode()
}
