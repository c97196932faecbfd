package object

import (
	"maps"
	"slices"
	"strings"
)

// FlatFields is an object's Fields as one slice, which can be filled and encoded many
// times faster than nested maps, and can be reused.
//
// The first node is the value, and the rest are its children, each followed by its own.
// The children of a map are in the order of their names. All texts are valid UTF-8.
type FlatFields []Node

// Node is one value in FlatFields.
type Node struct {
	Kind NodeKind
	// Name is empty for the object as a whole, and for an item of a list.
	Name string
	// Text is set only in a TextNode.
	Text string
	// descendants is how many of the following nodes are inside this one.
	descendants int
}

// NodeKind says what a Node holds.
type NodeKind uint8

// The kinds of Node.
const (
	TextNode NodeKind = iota
	MapNode
	ListNode
)

// Children yields the values in a map or a list. They share f's nodes.
func (f FlatFields) Children(yield func(FlatFields) bool) {
	for rest := f[1:]; len(rest) > 0; {
		length := 1 + rest[0].descendants
		if !yield(rest[:length]) {
			return
		}
		rest = rest[length:]
	}
}

// TextAt returns the text at a path of names, such as dirn/pattern, or "" if there is none.
func (f FlatFields) TextAt(path string) string {
	name, rest, isNested := strings.Cut(path, "/")
	for child := range f.Children {
		if child[0].Name != name {
			continue
		}
		if isNested {
			return child.TextAt(rest)
		}
		return child[0].Text
	}
	return ""
}

// Flatten returns fields as FlatFields, in the memory of reused, which may be nil.
func Flatten(fields map[string]any, reused FlatFields) FlatFields {
	return reused[:0].appendValue("", fields)
}

func (f FlatFields) appendValue(name string, value any) FlatFields {
	start := len(f)
	f = append(f, Node{Name: ValidText(name)})
	switch v := value.(type) {
	case map[string]any:
		f[start].Kind = MapNode
		for _, childName := range slices.Sorted(maps.Keys(v)) {
			f = f.appendValue(childName, v[childName])
		}
	case []any:
		f[start].Kind = ListNode
		for _, item := range v {
			f = f.appendValue("", item)
		}
	case string:
		f[start].Text = ValidText(v)
	}
	f[start].descendants = len(f) - start - 1
	return f
}

// Map is the reverse of Flatten. It copies the texts, which may be parts of a whole
// body, so that a caller who keeps one field does not keep the rest in memory.
func (f FlatFields) Map() map[string]any {
	fields := map[string]any{}
	for child := range f.Children {
		fields[strings.Clone(child[0].Name)] = child.value()
	}
	return fields
}

func (f FlatFields) value() any {
	switch f[0].Kind {
	case MapNode:
		return f.Map()
	case ListNode:
		items := []any{}
		for item := range f.Children {
			items = append(items, item.value())
		}
		return items
	default:
		return strings.Clone(f[0].Text)
	}
}

// ValidText replaces bytes that are not UTF-8, one of which would make a whole
// message unsendable.
func ValidText(text string) string {
	return strings.ToValidUTF8(text, "\uFFFD")
}
