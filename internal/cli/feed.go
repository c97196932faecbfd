package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

const (
	arrow = " → "
	// leastTagRoom is the narrowest CHANGE column. With less, tags go under their row.
	leastTagRoom = 48
	// mostTags is how many tags a fitted row shows.
	mostTags    = 6
	actionWidth = len("update")
	stampLayout = "2006-01-02 15:04:05"
)

var actionCells = map[cnfv1.Action]cell{
	cnfv1.Action_ACTION_ADD:    {"add", green},
	cnfv1.Action_ACTION_UPDATE: {"update", yellow},
	cnfv1.Action_ACTION_REMOVE: {"remove", red},
}

// feed prints changes as they come. On a terminal each tag has a line; elsewhere
// each change has, for grep.
type feed struct {
	*Output
	// The first batch sets the columns, so that rows stay under the heading.
	typeWidth, nameWidth int
	headed               bool
	day                  string
}

func newFeed(o *Output) *feed {
	return &feed{Output: o, typeWidth: len("DevicePool"), nameWidth: 20}
}

func nameOf(c *cnfv1.Change) string {
	return escape(cmp.Or(c.GetName(), c.GetUuid()))
}

func (f *feed) add(changes []*cnfv1.Change) error {
	if f.JSON {
		for _, c := range changes {
			if err := f.jsonLine(c); err != nil {
				return err
			}
		}
		return nil
	}
	room := f.width()
	if !f.headed && len(changes) > 0 {
		f.head(changes, room)
	}
	for _, c := range changes {
		f.row(c, room)
	}
	return nil
}

// mark shows where a snapshot starts or ends.
func (f *feed) mark(field, text string) {
	if f.JSON {
		f.line(`{"` + field + `":true}`)
	} else {
		f.line(f.paint(faint, "-- "+text+" --"))
	}
}

func (f *feed) timeLayout() string {
	if f.onTerminal() {
		return time.TimeOnly
	}
	return time.RFC3339
}

func (f *feed) timeWidth() int { return len(time.Now().Format(f.timeLayout())) }

// nameColumn and tagColumn are where those columns begin.
func (f *feed) nameColumn() int { return f.timeWidth() + actionWidth + f.typeWidth + 3*len(gutter) }
func (f *feed) tagColumn() int  { return f.nameColumn() + f.nameWidth + len(gutter) }

func (f *feed) stacked(room int) bool { return room-f.tagColumn() < leastTagRoom }

func (f *feed) head(first []*cnfv1.Change, room int) {
	f.headed = true
	const widestType, widestName = 24, 36 // a uuid fits
	snug := *f
	for _, c := range first {
		f.typeWidth = max(f.typeWidth, min(cells(escape(c.GetType())), widestType))
		f.nameWidth = max(f.nameWidth, min(cells(nameOf(c)), widestName))
	}
	if f.stacked(room) { // let the few long rows run over instead
		*f = snug
	}
	text := pad("TIME", f.timeWidth()) + gutter + "ACTION" + gutter + pad("TYPE", f.typeWidth) + gutter + "NAME"
	if !f.stacked(room) {
		text = pad(text, f.tagColumn()) + "CHANGE"
	}
	f.line(f.paint(bold, text))
}

func (f *feed) row(c *cnfv1.Change, room int) {
	stamp := "-" // an object of a snapshot has no time
	if c.GetObservedTime() != nil {
		at := c.GetObservedTime().AsTime().Local()
		stamp = at.Format(f.timeLayout())
		if day := at.Format("Monday 2 January 2006, MST"); f.onTerminal() && day != f.day {
			f.day = day
			f.line(f.paint(faint, day))
		}
	}
	start := f.padded(faint, stamp, f.timeWidth())
	if c.GetAction() == cnfv1.Action_ACTION_GAP {
		f.line(start + f.paint(bold+";"+red, pad("GAP", actionWidth)+gutter+describeGap(c.GetGap())))
		return
	}
	action := cmp.Or(actionCells[c.GetAction()], cell{text: "other"})
	kind, name := escape(c.GetType()), nameOf(c)
	overhang := max(cells(kind)-f.typeWidth, 0)
	name = clip(name, max(room-f.nameColumn()-overhang, leastColumn))
	nameWidth, stacked := f.nameWidth-overhang, f.stacked(room)
	nameStyle := bold
	if c.GetName() == "" {
		nameStyle = plain
	}
	start += f.padded(action.style, action.text, actionWidth) + f.padded(plain, kind, f.typeWidth) + f.padded(nameStyle, name, nameWidth)

	if !f.onTerminal() {
		f.line(start + strings.Join(f.details(c, room), "; "))
		return
	}
	indent := f.tagColumn()
	if stacked {
		indent = f.timeWidth() + 2*len(gutter)
	}
	details := f.details(c, room-indent)
	if !stacked && cells(name) <= nameWidth && len(details) > 0 {
		start, details = start+details[0], details[1:]
	}
	f.line(start)
	for _, text := range details {
		f.line(pad("", indent) + text)
	}
}

// details describes what changed, in pieces of at most room columns.
func (f *feed) details(c *cnfv1.Change, room int) (pieces []string) {
	tags, more := c.GetChangedTags(), 0
	if !f.Wide && len(tags) > 1 {
		// It changes with every edit of a phone, and tells a person nothing.
		if i := slices.IndexFunc(tags, func(t *cnfv1.ChangedTag) bool { return t.GetName() == "versionStamp" }); i >= 0 {
			tags = slices.Concat(tags[:i], tags[i+1:])
		}
	}
	if f.onTerminal() && !f.Wide && len(tags) > mostTags {
		// A new object lists every field, and this one says the most.
		if i := slices.IndexFunc(tags, func(t *cnfv1.ChangedTag) bool { return t.GetName() == "description" }); i >= 0 {
			tags = slices.Concat(tags[i:i+1], tags[:i], tags[i+1:])
		}
		tags, more = tags[:mostTags-1], len(tags)-mostTags+1
	}
	for _, tag := range tags {
		pieces = append(pieces, f.tag(tag, c.GetAction() == cnfv1.Action_ACTION_ADD, room))
	}
	note := func(text string) { pieces = append(pieces, f.paint(faint, clip(text, room))) }
	switch {
	case more > 0:
		note(fmt.Sprintf("(%d more: see --wide)", more))
	case c.GetAction() != cnfv1.Action_ACTION_UPDATE:
	case len(tags) == 0:
		note("(CUCM did not say what changed)")
	case c.GetDoGet():
		note("(and perhaps more)")
	}
	return pieces
}

func (f *feed) tag(tag *cnfv1.ChangedTag, added bool, room int) string {
	name := clip(escape(tag.GetName()), max(room*2/3, leastColumn)) + ":"
	room -= cells(name) + 1
	label := f.paint(cyan, name) + " "
	switch {
	case tag.GetRedacted():
		return label + f.paint(faint, "(secret)")
	case tag.OldValue == nil || added:
		return label + clip(shown(tag.GetValue()), room)
	}
	before, after := clipPair(shown(tag.GetOldValue()), shown(tag.GetValue()), room-cells(arrow))
	return label + f.paint(faint, before+arrow) + after
}

// shown quotes a value whose ends could not be seen.
func shown(value string) string {
	if value == "" || value != strings.TrimSpace(value) {
		return `"` + escape(value) + `"`
	}
	return escape(value)
}

func describeGap(gap *cnfv1.Gap) string {
	text := "CUCM lost changes"
	if gap.GetStartTime() != nil {
		text += " after " + gap.GetStartTime().AsTime().Local().Format(stampLayout)
	}
	switch gap.GetReason() {
	case cnfv1.GapReason_GAP_REASON_RESTART:
		return text + " (AXL restarted)"
	case cnfv1.GapReason_GAP_REASON_OVERFLOW:
		return text + " (queue overflow)"
	default:
		return text
	}
}
