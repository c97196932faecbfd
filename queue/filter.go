package queue

import (
	"slices"
	"strings"
)

// Filter selects changes: any of a field's values, and all of the fields. An
// empty field selects everything, and no filter hides a gap.
type Filter struct {
	Types   []string // as in Entry.Type
	UUIDs   []string // as in Entry.UUID
	Actions []Action
	// Tags drops an update only when it is known not to touch any of these
	// fields: it has tags, none of which match, and DoGet is false.
	// A name also covers the fields nested in it.
	Tags []string
	// Derived adds derived entries to CUCM's own changes.
	Derived bool
}

// matcher is a Filter made ready for many entries.
type matcher struct {
	Filter
	types, uuids set
}

func newMatcher(f Filter) matcher {
	return matcher{Filter: f, types: newSet(f.Types), uuids: newSet(f.UUIDs)}
}

func (m *matcher) match(e *Entry) bool {
	if e.Gap != nil {
		return true
	}
	return (m.Derived || !e.Derived) && m.types.admits(e.Type) && m.uuids.admits(e.UUID) &&
		(len(m.Actions) == 0 || slices.Contains(m.Actions, e.Action)) && m.mayTouchTags(e)
}

func (m *matcher) mayTouchTags(e *Entry) bool {
	if len(m.Tags) == 0 || e.Action != ActionUpdate || e.DoGet || len(e.Tags) == 0 {
		return true
	}
	for _, tag := range e.Tags {
		for _, name := range m.Tags {
			if isWithin(strings.TrimSpace(tag.Name), name) {
				return true
			}
		}
	}
	return false
}

// isWithin reports whether path is field, or a path such as field/line[1]/label.
func isWithin(path, field string) bool {
	n := len(field)
	return len(path) >= n && strings.EqualFold(path[:n], field) && (len(path) == n || path[n] == '/' || path[n] == '[')
}

// set admits everything when it is nil.
type set map[string]struct{}

func newSet(values []string) set {
	if len(values) == 0 {
		return nil
	}
	s := make(set, len(values))
	for _, v := range values {
		s[v] = struct{}{}
	}
	return s
}

func (s set) admits(v string) bool {
	if s == nil {
		return true
	}
	_, ok := s[v]
	return ok
}
