package axl

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cnfgw/cnfgw/internal/uuid"
)

const (
	uuidKey       = "uuid"
	nameSeparator = "/"
	maxKeyBytes   = 4096
)

// namePart is a part of an object's name. The key is its element in a request,
// and the path is where a reply holds it.
type namePart struct{ key, path string }

// NameOf returns the name by which people know an object, from its fields or its
// keys. It returns "" if they lack the name.
//
// The parts of a compound name are joined by slashes, and empty parts at the end
// are dropped: 1000/Internal, or 1000. If the first part itself has a slash, no
// part is dropped, so that KeysFor can tell the pattern 10.0.0.0/8/ from the
// pattern 10.0.0.0 in partition 8. A blank pattern is named /Internal, or a lone
// slash if it has no partition.
func (t Type) NameOf(fields map[string]any) string {
	return t.NameFrom(func(path string) string { return textAt(fields, path) })
}

// NameFrom is NameOf for fields in any form. text returns the text at a path, or "".
func (t Type) NameFrom(text func(path string) string) string {
	if len(t.nameParts) == 0 {
		return ""
	}
	parts := make([]string, len(t.nameParts))
	for i, part := range t.nameParts {
		parts[i] = text(part.path)
		if parts[i] == "" {
			parts[i] = text(part.key)
		}
	}
	first := t.keyField(t.nameParts[0].key)
	if parts[0] == "" && !first.optional && !first.blank {
		return ""
	}
	for len(parts) > 1 && parts[len(parts)-1] == "" && !strings.Contains(parts[0], nameSeparator) {
		parts = parts[:len(parts)-1]
	}
	name := strings.Join(parts, nameSeparator)
	if name == "" && first.blank {
		return nameSeparator
	}
	return name
}

// keyField returns the rules for one of the keys that make up a name.
func (t Type) keyField(key string) field {
	for _, f := range slices.Concat(t.keySets...) {
		if f.name == key {
			return f
		}
	}
	return field{name: key}
}

// HasCompoundName reports whether a name has several parts, as a line's does.
func (t Type) HasCompoundName() bool {
	return len(t.nameParts) > 1
}

func textAt(fields map[string]any, path string) string {
	name, rest, nested := strings.Cut(path, "/")
	if nested {
		inner, _ := fields[name].(map[string]any)
		return textAt(inner, rest)
	}
	text, _ := fields[name].(string)
	return text
}

// KeysFor returns the checked keys that a name from NameOf stands for.
func (t Type) KeysFor(name string) (map[string]string, error) {
	if len(t.keySets) == 0 {
		if err := checkKeyText(name); err != nil {
			return nil, fmt.Errorf("%s: the name %w", t.Name, err)
		}
		return nil, t.keyError("CUCM cannot find it by name")
	}
	parts := strings.Split(name, nameSeparator)
	extra := len(parts) - len(t.nameParts)
	if extra > 0 {
		// The extra slashes belong to the first part.
		parts = slices.Replace(parts, 0, extra+1, strings.Join(parts[:extra+1], nameSeparator))
	}
	keys := map[string]string{}
	for i, part := range parts {
		keys[t.nameParts[i].key] = part
	}
	return t.CheckKeys(keys)
}

// CheckKeys returns keys as Get takes them: in the schema's spelling, a uuid in
// lower case without braces, and with the keys that are sent even if empty.
func (t Type) CheckKeys(keys map[string]string) (map[string]string, error) {
	given := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(keys)) {
		i := slices.IndexFunc(t.Keys, func(key string) bool { return strings.EqualFold(key, name) })
		if i < 0 {
			return nil, t.keyError(fmt.Sprintf("%.64q is not a key", name))
		}
		key := t.Keys[i]
		value := keys[name]
		if _, twice := given[key]; twice {
			return nil, t.keyError(key + " is given twice")
		}
		if err := checkKeyText(value); err != nil {
			return nil, fmt.Errorf("%s: %s %w", t.Name, key, err)
		}
		if strings.TrimSpace(value) == "" {
			value = "" // spaces alone name nothing
		}
		given[key] = value
	}
	set, err := t.keySet(given)
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(given, func(_, value string) bool { return value == "" })
	if typed, ok := given[uuidKey]; ok {
		canonical, valid := uuid.Parse(typed)
		if !valid {
			return nil, fmt.Errorf("%s: %.64q is not a uuid, which has groups of 8, 4, 4, 4 and 12 digits", t.Name, typed)
		}
		given[uuidKey] = canonical
	}
	for _, f := range set {
		if given[f.name] == "" && !f.omitted {
			given[f.name] = ""
		}
	}
	return given, nil
}

// checkKeyText refuses a value that is too long, or that XML escaping would alter.
func checkKeyText(value string) error {
	switch {
	case len(value) > maxKeyBytes:
		return fmt.Errorf("is longer than %d bytes", maxKeyBytes)
	case !utf8.ValidString(value), strings.ContainsFunc(value, func(r rune) bool { return !isXMLChar(int64(r)) }):
		return errors.New("holds a character that XML cannot carry")
	}
	return nil
}

// allKeySets returns each combination of keys that a get takes, including the uuid.
func (t Type) allKeySets() [][]field {
	if !slices.Contains(t.Keys, uuidKey) {
		return t.keySets
	}
	return append([][]field{{{name: uuidKey}}}, t.keySets...)
}

// keySet finds the one set that takes every key with a value.
func (t Type) keySet(keys map[string]string) ([]field, error) {
	// A key counts if it has a value, or if a blank is a value that it can have.
	// Beside a uuid, a blank is only a field that was left empty.
	counts := func(key string) bool {
		value, present := keys[key]
		meansBlank := present && t.keyField(key).blank && keys[uuidKey] == ""
		return value != "" || meansBlank
	}
	given := 0
	for key := range keys {
		if counts(key) {
			given++
		}
	}
	if given == 0 {
		return nil, t.keyError("no key has a value")
	}
	for _, set := range t.allKeySets() {
		taken := 0
		missing := ""
		for _, f := range set {
			if counts(f.name) {
				taken++
			} else if !f.optional && missing == "" {
				missing = f.name
			}
		}
		if taken < given {
			continue
		}
		if missing != "" {
			return nil, t.keyError(missing + " is missing")
		}
		return set, nil
	}
	return nil, t.keyError("these keys do not go together")
}

func (t Type) keyError(problem string) error {
	if !t.Get {
		return t.lacks("get")
	}
	var ways []string
	for _, set := range t.allKeySets() {
		names := make([]string, len(set))
		for i, f := range set {
			names[i] = f.name
			if f.optional {
				names[i] += " (if any)"
			}
		}
		ways = append(ways, strings.Join(names, " and "))
	}
	return fmt.Errorf("%s: %s: give %s", t.Name, problem, strings.Join(ways, ", or "))
}

func (t Type) lacks(verb string) error {
	return fmt.Errorf("AXL has no %s%s", verb, t.Name)
}
