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
	// widestType and widestName bound those columns. A name's column fits a uuid.
	widestType = 24
	widestName = 36
	// mostTags is how many tags a fitted row shows.
	mostTags    = 6
	actionWidth = len("update")
	stampLayout = "2006-01-02 15:04:05"
	// notableDelay is how long after its cause an entry must come for its row to say so.
	notableDelay = 10 * time.Second
)

var actionCells = map[cnfv1.Action]cell{
	cnfv1.Action_ACTION_ADD:    {"add", green},
	cnfv1.Action_ACTION_UPDATE: {"update", yellow},
	cnfv1.Action_ACTION_REMOVE: {"remove", red},
}

// feed prints changes as they come. On a terminal each tag has a line of its own.
// Elsewhere each change is one line, which suits grep.
//
// In its methods, room is the number of terminal columns that are available.
type feed struct {
	*Output
	// The first batch sets the widths, so that later rows stay under the heading.
	typeWidth  int
	nameWidth  int
	hasHeading bool
	// day is the date that was last printed above the rows.
	day string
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
	if !f.hasHeading && len(changes) > 0 {
		f.heading(changes, room)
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

// stacked reports whether tags go under their row, for lack of room beside it.
func (f *feed) stacked(room int) bool { return room-f.tagColumn() < leastTagRoom }

// heading fits the columns to the first batch, and prints their titles.
func (f *feed) heading(first []*cnfv1.Change, room int) {
	f.hasHeading = true
	unwidened := *f
	for _, c := range first {
		f.typeWidth = max(f.typeWidth, min(cells(escape(c.GetType())), widestType))
		f.nameWidth = max(f.nameWidth, min(cells(nameOf(c)), widestName))
	}
	if f.stacked(room) {
		// The wider columns leave no room for tags, so let the few long rows run over instead.
		*f = unwidened
	}
	text := pad("TIME", f.timeWidth()) + gutter + "ACTION" + gutter + pad("TYPE", f.typeWidth) + gutter + "NAME"
	if !f.stacked(room) {
		text = pad(text, f.tagColumn()) + "CHANGE"
	}
	f.line(f.paint(bold, text))
}

func (f *feed) row(c *cnfv1.Change, room int) {
	stamp := "-" // An object of a snapshot has no time.
	if c.GetObservedTime() != nil {
		at := c.GetObservedTime().AsTime().Local()
		stamp = at.Format(f.timeLayout())
		day := at.Format("Monday 2 January 2006, MST")
		if f.onTerminal() && day != f.day {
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
	kind := escape(c.GetType())
	// A type that is too long for its column takes the room from the name.
	overhang := max(cells(kind)-f.typeWidth, 0)
	name := clip(nameOf(c), max(room-f.nameColumn()-overhang, leastColumn))
	nameWidth := f.nameWidth - overhang
	nameStyle := bold
	if c.GetName() == "" {
		nameStyle = plain
	}
	start += f.padded(action.style, action.text, actionWidth) + f.padded(plain, kind, f.typeWidth) + f.padded(nameStyle, name, nameWidth)

	if !f.onTerminal() {
		f.line(start + strings.Join(f.details(c, room), "; "))
		return
	}
	stacked := f.stacked(room)
	indent := f.tagColumn()
	if stacked {
		indent = f.timeWidth() + 2*len(gutter)
	}
	fitsBeside := !stacked && cells(name) <= nameWidth
	f.linesWithDetails(start, f.details(c, room-indent), indent, fitsBeside)
}

// linesWithDetails prints the start of a row, and each detail on an indented line of its
// own. If fitsBeside, the first detail shares the row's line.
func (f *feed) linesWithDetails(start string, details []string, indent int, fitsBeside bool) {
	if fitsBeside && len(details) > 0 {
		start += details[0]
		details = details[1:]
	}
	f.line(start)
	for _, text := range details {
		f.line(pad("", indent) + text)
	}
}

// tagsToShow returns the tags that a row shows, and how many more did not fit.
func (f *feed) tagsToShow(c *cnfv1.Change) (tags []*cnfv1.ChangedTag, more int) {
	tags = c.GetChangedTags()
	if c.GetLastObject() != nil {
		tags = slices.Concat(tags, f.outline(objectTags(c.GetLastObject())))
	}
	if f.Wide {
		return tags, 0
	}
	// versionStamp changes with every edit of a phone, and tells a person nothing.
	stamp := indexOfTag(tags, "versionStamp")
	if stamp >= 0 && len(tags) > 1 {
		tags = slices.Concat(tags[:stamp], tags[stamp+1:])
	}
	if !f.onTerminal() || len(tags) <= mostTags {
		return tags, 0
	}
	// A new object lists every field. Its description says the most, so that goes first.
	i := indexOfTag(tags, "description")
	if i >= 0 {
		tags = slices.Concat(tags[i:i+1], tags[:i], tags[i+1:])
	}
	const kept = mostTags - 1 // The last line says how many more there are.
	return tags[:kept], len(tags) - kept
}

func indexOfTag(tags []*cnfv1.ChangedTag, name string) int {
	return slices.IndexFunc(tags, func(t *cnfv1.ChangedTag) bool { return t.GetName() == name })
}

// details describes what changed, in pieces of at most room columns.
func (f *feed) details(c *cnfv1.Change, room int) (pieces []string) {
	tags, more := f.tagsToShow(c)
	for _, tag := range tags {
		pieces = append(pieces, f.tag(tag, c.GetAction() == cnfv1.Action_ACTION_ADD, room))
	}
	note := func(text string) { pieces = append(pieces, f.paint(faint, clip(text, room))) }
	switch {
	case more > 0:
		note(fmt.Sprintf("(%d more: see --wide)", more))
	case c.GetAction() != cnfv1.Action_ACTION_UPDATE:
		// The notes below apply only to updates.
	case len(tags) == 0:
		note("(changed; details unknown)")
	case c.GetDoGet():
		note("(and perhaps more)")
	}
	if c.GetLastObject().GetStale() {
		note("(stale: its last known values)")
	}
	if seen := f.seenEarlier(c); seen != "" {
		note("(change seen " + seen + ")")
	}
	return pieces
}

// seenEarlier returns when the gateway saw the change that c explains. It returns ""
// unless that was notably earlier than the row's own time, which is that of a fetch.
func (f *feed) seenEarlier(c *cnfv1.Change) string {
	if c.GetCause().GetObservedTime() == nil {
		return ""
	}
	seen := c.GetCause().GetObservedTime().AsTime().Local()
	fetched := c.GetObservedTime().AsTime().Local()
	if fetched.Sub(seen) < notableDelay {
		return ""
	}
	if f.onTerminal() && seen.Format(time.DateOnly) != fetched.Format(time.DateOnly) {
		return seen.Format(stampLayout)
	}
	return seen.Format(f.timeLayout())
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

// shown escapes a value, and quotes it if it is empty or has spaces at either end.
func shown(value string) string {
	if value == "" || value != strings.TrimSpace(value) {
		return `"` + escape(value) + `"`
	}
	return escape(value)
}

func describeGap(gap *cnfv1.Gap) string {
	text := "CUCM lost changes"
	if gap.GetStartTime() != nil {
		text += " after " + localStamp(gap.GetStartTime())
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
