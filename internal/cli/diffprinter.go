package cli

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

const (
	// mostAlike is how many alike differences a terminal shows before it sums them up.
	mostAlike = 20
	// examples is how many objects a sum names.
	examples = 3
	// mostHeld bounds the rows and tags that wait to be sorted and summed up.
	mostHeld = 200_000
	// various stands for a value that is not the same throughout a sum.
	various = "(various)"
)

// diffPrinter prints differences, which come in the order of their types. It holds those
// of one type, so as to sort them and sum them up.
//
// It keeps each as a change, so that its tags read as they do in a feed.
type diffPrinter struct {
	*feed
	sumsUp bool
	// objectType is the type of the differences that are held.
	objectType string
	groups     map[string]*alike
	held       int
}

// alike is a group of differences that have the same action, fields and staleness.
type alike struct {
	count int
	stale bool
	// members has only the first few if the group is summed up.
	members []*cnfv1.Change
	// common has the values that all share, and various for the others.
	common []*cnfv1.ChangedTag
}

// diffRow is one object's difference, or the sum of a group.
type diffRow struct {
	name   string
	change *cnfv1.Change
	notes  []string
}

func newDiffPrinter(o *Output, all bool) *diffPrinter {
	return &diffPrinter{
		feed:   newFeed(o),
		sumsUp: o.onTerminal() && !all && !o.Wide,
		groups: map[string]*alike{},
	}
}

func (p *diffPrinter) add(d *cnfv1.Difference) error {
	if p.JSON {
		return p.jsonLine(d)
	}
	if d.GetType() != p.objectType {
		p.printHeld()
		p.startType(d.GetType())
	}
	if p.held >= mostHeld {
		p.printHeld()
	}

	c := &cnfv1.Change{Uuid: d.GetUuid(), Name: new(d.GetName()), Action: d.GetAction(), ChangedTags: p.tagsOf(d)}
	key := []string{d.GetAction().String(), fmt.Sprint(d.GetStale())}
	for _, tag := range c.GetChangedTags() {
		key = append(key, tag.GetName())
	}
	group := p.group(strings.Join(key, "\x00"))
	group.stale = d.GetStale()
	group.count++
	group.merge(c.GetChangedTags())
	if !p.sumsUp || group.count <= mostAlike {
		group.members = append(group.members, c)
		p.held += 1 + len(c.GetChangedTags())
	}
	return nil
}

func (p *diffPrinter) group(key string) *alike {
	if p.groups[key] == nil {
		p.groups[key] = &alike{}
	}
	return p.groups[key]
}

// startType prints a type's heading on a terminal. Elsewhere each line has its type.
func (p *diffPrinter) startType(objectType string) {
	if p.onTerminal() {
		if p.objectType != "" {
			p.line("")
		}
		p.line(p.paint(bold, escape(objectType)))
	}
	p.objectType = objectType
}

// tagsOf returns the tags to show for a difference.
func (p *diffPrinter) tagsOf(d *cnfv1.Difference) []*cnfv1.ChangedTag {
	tags := d.GetChangedTags()
	switch {
	case d.GetAction() == cnfv1.Action_ACTION_ADD:
		return p.outline(tags)
	case d.GetAction() == cnfv1.Action_ACTION_REMOVE:
		var last []*cnfv1.ChangedTag
		for _, tag := range tags {
			last = append(last, &cnfv1.ChangedTag{Name: tag.GetName(), Value: tag.GetOldValue(), Redacted: tag.Redacted})
		}
		return p.outline(last)
	case p.Wide:
		return tags
	default:
		return withoutNoise(tags)
	}
}

// merge notes which values of a new member differ from those of the others.
func (g *alike) merge(tags []*cnfv1.ChangedTag) {
	for i, tag := range tags {
		if i == len(g.common) {
			g.common = append(g.common, &cnfv1.ChangedTag{Name: tag.GetName(), Value: tag.GetValue(), OldValue: tag.OldValue, Redacted: tag.Redacted})
		}
		if g.common[i].GetValue() != tag.GetValue() {
			g.common[i].Value = various
		}
		if g.common[i].GetOldValue() != tag.GetOldValue() {
			g.common[i].OldValue = new(various)
		}
	}
}

// rows returns a row for each member, or one for their sum.
func (g *alike) rows() (rows []diffRow) {
	var notes []string
	if g.stale {
		notes = append(notes, "(stale)")
	}
	if g.count == len(g.members) {
		for _, c := range g.members {
			rows = append(rows, diffRow{name: nameOf(c), change: c, notes: notes})
		}
		return rows
	}
	var names []string
	for _, c := range g.members[:examples] {
		names = append(names, nameOf(c))
	}
	notes = append(notes, "such as "+strings.Join(names, ", "), "(--all shows each)")
	sum := &cnfv1.Change{Action: g.members[0].GetAction(), ChangedTags: g.common}
	return []diffRow{{name: fmt.Sprintf("%d objects", g.count), change: sum, notes: notes}}
}

// printHeld prints the differences that are held, by action and then by name.
func (p *diffPrinter) printHeld() {
	var rows []diffRow
	for _, key := range slices.Sorted(maps.Keys(p.groups)) {
		rows = append(rows, p.groups[key].rows()...)
	}
	clear(p.groups)
	p.held = 0
	slices.SortStableFunc(rows, func(a, b diffRow) int {
		return cmp.Or(cmp.Compare(a.change.GetAction(), b.change.GetAction()), cmp.Compare(a.name, b.name))
	})

	nameWidth := 0
	for _, row := range rows {
		nameWidth = max(nameWidth, min(cells(row.name), widestName))
	}
	room := p.width()
	for _, row := range rows {
		p.printRow(row, nameWidth, room)
	}
}

func (p *diffPrinter) printRow(row diffRow, nameWidth, room int) {
	action := cmp.Or(actionCells[row.change.GetAction()], cell{text: "other"})
	start := p.padded(action.style, action.text, actionWidth)
	if !p.onTerminal() {
		start += p.padded(plain, escape(p.objectType), p.typeWidth) + p.padded(plain, row.name, nameWidth)
		p.line(start + strings.Join(p.rowDetails(row, room), "; "))
		return
	}

	nameColumn := actionWidth + 2*len(gutter)
	name := clip(row.name, max(room-nameColumn, leastColumn))
	start = gutter + start + p.padded(bold, name, nameWidth)
	indent := nameColumn + nameWidth + len(gutter)
	// As in a feed, tags go under their row if there is little room beside it.
	stacked := room-indent < leastTagRoom
	if stacked {
		indent = nameColumn + len(gutter)
	}
	fitsBeside := !stacked && cells(name) <= nameWidth
	p.linesWithDetails(start, p.rowDetails(row, room-indent), indent, fitsBeside)
}

func (p *diffPrinter) rowDetails(row diffRow, room int) []string {
	pieces := p.details(row.change, room)
	for _, note := range row.notes {
		pieces = append(pieces, p.paint(faint, clip(note, room)))
	}
	return pieces
}
