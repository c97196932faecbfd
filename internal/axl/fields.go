package axl

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/cnfgw/cnfgw/internal/uuid"
)

const (
	// maxElements bounds the memory for a get or a list. CUCM's 8 MB hold fewer.
	maxElements = 1_000_000
	// maxColumns bounds the attributes that text elements of one name may have.
	// Elements with more attributes become objects. See convert.
	maxColumns = 8

	// No XML name starts with # or @, so these fields never hide an element.
	strayTextField = "#text" // text among an element's children
	clashPrefix    = "@"     // for an attribute whose field is taken
)

type tooManyElementsError struct{}

func (tooManyElementsError) Error() string {
	return fmt.Sprintf("CUCM's reply has more than the limit of %d elements", maxElements)
}
func (tooManyElementsError) Unwrap() error { return ErrTooLarge }

// shape tells which elements of an object may repeat, and so become lists even when
// CUCM sends one or none. It is a tree of the paths in Type.Repeated. An element on none
// of those paths has a nil shape.
type shape struct {
	repeats  bool
	children map[string]*shape
}

func newShape(repeated []string) *shape {
	root := &shape{children: map[string]*shape{}}
	for _, path := range repeated {
		s := root
		for name := range strings.SplitSeq(path, "/") {
			if s.children[name] == nil {
				s.children[name] = &shape{children: map[string]*shape{}}
			}
			s = s.children[name]
		}
		s.repeats = true
	}
	return root
}

func (s *shape) inside() map[string]*shape {
	if s == nil {
		return nil
	}
	return s.children
}

type attr struct{ name, value string }

type element struct {
	name, text string
	attrs      []attr // only data, and none empty
	children   []*element
}

// element reads a whole element. It subtracts each element that it reads from
// budget, and fails when the budget is used up.
func (p *parser) element(start xml.StartElement, budget *int) (*element, error) {
	*budget--
	if *budget < 0 {
		return nil, tooManyElementsError{}
	}
	e := &element{name: start.Name.Local}
	for _, a := range start.Attr {
		if a.Name.Local == uuidKey {
			a.Value = uuid.Normalize(a.Value)
		}
		if a.Value != "" && !isMarkup(a.Name) {
			e.attrs = append(e.attrs, attr{a.Name.Local, a.Value})
		}
	}
	var text strings.Builder
	for {
		token, err := p.token()
		if err != nil {
			return nil, err
		}
		switch t := token.(type) {
		case xml.CharData:
			text.Write(t)
		case xml.StartElement:
			child, err := p.element(t, budget)
			if err != nil {
				return nil, err
			}
			e.children = append(e.children, child)
		case xml.EndElement:
			e.text = text.String()
			return e, nil
		}
	}
}

// fields returns an element as a JSON object, and the children that it left out as empty.
func (e *element) fields(s *shape) (fields map[string]any, blank []string) {
	var names []string
	groups := make(map[string][]*element, len(e.children))
	for _, child := range e.children {
		if groups[child.name] == nil {
			names = append(names, child.name)
		}
		groups[child.name] = append(groups[child.name], child)
	}

	fields = make(map[string]any, len(names))
	for name, inner := range s.inside() {
		if inner.repeats {
			fields[name] = []any{}
		}
	}
	setAttribute := func(name string, value any) {
		for groups[name] != nil || fields[name] != nil {
			name = clashPrefix + name
		}
		fields[name] = value
	}
	for _, a := range e.attrs {
		setAttribute(a.name, a.value)
	}
	if strings.Trim(e.text, xmlSpace) != "" {
		fields[strayTextField] = e.text
	}

	for _, name := range names {
		inner := s.inside()[name]
		repeats := inner != nil && inner.repeats
		values, columns := convert(groups[name], inner, repeats)
		single := !repeats && len(values) == 1
		switch {
		case !repeats && !slices.ContainsFunc(values, hasContent):
			blank = append(blank, name)
		case single:
			fields[name] = values[0]
		default:
			fields[name] = values
		}
		for _, c := range columns {
			if single {
				setAttribute(name+capitalize(c.name), c.values[0])
			} else {
				setAttribute(name+capitalize(c.name), c.values)
			}
		}
	}
	return fields, blank
}

// column is one attribute of a run of text elements, with "" where one lacks it.
type column struct {
	name   string
	values []any
}

// convert turns sibling elements of one name into JSON values. Either all become
// objects, or all become strings, and each of their attributes is then returned as
// a column. With dropEmpty, elements without text, attributes or children are left out.
func convert(group []*element, s *shape, dropEmpty bool) (values []any, columns []column) {
	if dropEmpty {
		group = slices.DeleteFunc(group, func(e *element) bool { return e.text == "" && len(e.attrs)+len(e.children) == 0 })
	}
	values = make([]any, len(group))
	names := attributeNames(group)
	hasChildren := slices.ContainsFunc(group, func(e *element) bool { return len(e.children) > 0 })
	if hasChildren || len(s.inside()) > 0 || len(names) > maxColumns {
		for i, e := range group {
			values[i], _ = e.fields(s)
		}
		return values, nil
	}
	for _, name := range names {
		columns = append(columns, column{name, slices.Repeat([]any{""}, len(group))})
	}
	for i, e := range group {
		values[i] = e.text
		for _, a := range e.attrs {
			columns[slices.Index(names, a.name)].values[i] = a.value
		}
	}
	return values, columns
}

// attributeNames returns the group's distinct attribute names, up to maxColumns+1.
func attributeNames(group []*element) (names []string) {
	for _, e := range group {
		for _, a := range e.attrs {
			if len(names) <= maxColumns && !slices.Contains(names, a.name) {
				names = append(names, a.name)
			}
		}
	}
	return names
}

func hasContent(value any) bool {
	if fields, ok := value.(map[string]any); ok {
		return len(fields) > 0
	}
	return value != ""
}

func capitalize(name string) string {
	first, size := utf8.DecodeRuneInString(name)
	return string(unicode.ToUpper(first)) + name[size:]
}
