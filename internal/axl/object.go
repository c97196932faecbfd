package axl

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cnfgw/cnfgw/internal/uuid"
)

// Object is the reply to a get, or a row of a list.
type Object struct {
	UUID string // lower case, without braces
	Name string // see Type.NameOf
	// Fields holds only string, map[string]any and []any, and includes secrets.
	Fields map[string]any
	// Blank names the top-level elements that are empty and cannot repeat.
	Blank []string
	// Bytes is about how much of the reply's XML it took.
	Bytes int
}

// Get reads one object, by keys from CheckKeys.
func (c *Client) Get(ctx context.Context, t Type, keys map[string]string) (*Object, error) {
	set, err := t.keySet(keys)
	if err != nil {
		return nil, err
	}
	objects, err := c.readObjects(ctx, t, "get", func(version string) string { return getRequest(set, keys, version) })
	if err != nil {
		return nil, err
	}
	if len(objects) != 1 {
		return nil, unreadable(fmt.Errorf("it has %d objects, not one", len(objects)))
	}
	o := objects[0]
	if o.UUID == "" {
		o.UUID = uuid.Normalize(keys[uuidKey])
	}
	return o, nil
}

func getRequest(set []field, keys map[string]string, version string) string {
	var b strings.Builder
	for _, f := range set {
		value := keys[f.name]
		switch {
		case f.name == uuidKey:
			writeElement(&b, f.name, "{"+strings.ToUpper(uuid.Normalize(value))+"}")
		case value != "":
			// The key is sent even if this version lacks it. Without the key, CUCM
			// might find another object.
			writeElement(&b, f.name, value)
		case !f.omitted && f.existsIn(version):
			writeElement(&b, f.name, value)
		}
	}
	return b.String()
}

// ListQuery picks a page of all the objects of a type.
type ListQuery struct {
	Skip     int
	First    int  // the most rows to return; 0 is all, and then Skip must be 0 too
	KeysOnly bool // rows hold only what Name needs
	// Wide rows hold every text field that a list can return, in place of the main ones.
	Wide bool
	// Without names fields that rows need not hold.
	Without []string
}

// List reads rows in CUCM's order. A row has some plain fields of its object.
func (c *Client) List(ctx context.Context, t Type, q ListQuery) ([]*Object, error) {
	if !t.List {
		return nil, t.lacks("list")
	}
	if q.Skip < 0 || q.First < 0 || (q.Skip > 0 && q.First == 0) {
		return nil, fmt.Errorf("cannot skip %d rows and list %d: neither may be negative, and CUCM skips only with a limit", q.Skip, q.First)
	}
	return c.readObjects(ctx, t, "list", func(version string) string { return t.listRequest(q, version) })
}

// listRequest returns a list request for all the objects of the type.
func (t Type) listRequest(q ListQuery, version string) string {
	return t.searchRequest("%", q, version)
}

// searchRequest returns a list request for the objects that match a LIKE pattern.
func (t Type) searchRequest(like string, q ListQuery, version string) string {
	var b strings.Builder
	b.WriteString("<searchCriteria>")
	if t.search != "" {
		writeElement(&b, t.search, like)
	}
	b.WriteString("</searchCriteria><returnedTags>")
	row := t.rowFields(q.KeysOnly)
	if q.Wide {
		row = t.wideRow(version)
	}
	for _, f := range row {
		if f.existsIn(version) && !slices.Contains(q.Without, f.name) {
			writeElement(&b, f.name, f.filler)
		}
	}
	b.WriteString("</returnedTags>")
	if q.First > 0 {
		writeElement(&b, "skip", strconv.Itoa(q.Skip))
		writeElement(&b, "first", strconv.Itoa(q.First))
	}
	return b.String()
}

// rowFields returns the fields that a list asks for. With keysOnly, they are those that
// make up the name, or else the first field, so that returnedTags is never empty.
func (t Type) rowFields(keysOnly bool) []field {
	if !keysOnly {
		return t.row
	}
	keys := slices.DeleteFunc(slices.Clone(t.row), func(f field) bool {
		return !slices.ContainsFunc(t.nameParts, func(part namePart) bool { return part.path == f.name })
	})
	if len(keys) == 0 {
		return t.row[:1]
	}
	return keys
}

func writeElement(b *strings.Builder, name, text string) {
	b.WriteString("<" + name + ">")
	_ = xml.EscapeText(b, []byte(text)) // a Builder never fails
	b.WriteString("</" + name + ">")
}

// readObjects returns all the objects of a reply, or an error. It never returns
// some of them, because a caller would take those for the complete list.
func (c *Client) readObjects(ctx context.Context, t Type, verb string, content func(version string) string) (objects []*Object, err error) {
	err = c.callByVersion(ctx, verb+t.Name, content, func(p *parser) error {
		objects, err = t.parseObjects(p, verb == "get")
		return err
	})
	if err != nil {
		return nil, err
	}
	return objects, nil
}

// parseObjects reads a reply's objects. whole is set for a get, and not for a list's rows.
func (t Type) parseObjects(p *parser, whole bool) (objects []*Object, err error) {
	returned := false
	budget := maxElements
	err = p.children(func(e xml.StartElement) error {
		if e.Name.Local != "return" {
			return p.skip()
		}
		returned = true
		return p.children(func(e xml.StartElement) error {
			start := p.decoder.InputOffset()
			root, err := p.element(e, &budget)
			if err != nil {
				return err
			}
			o := t.object(root, whole)
			o.Bytes = int(p.decoder.InputOffset() - start)
			objects = append(objects, o)
			return nil
		})
	})
	if err == nil && !returned {
		err = unreadable(errors.New("it has no return element"))
	}
	return objects, err
}

func (t Type) object(root *element, whole bool) *Object {
	o := new(Object)
	i := slices.IndexFunc(root.attrs, func(a attr) bool { return a.name == uuidKey })
	if i >= 0 {
		o.UUID = root.attrs[i].value
		root.attrs = slices.Delete(root.attrs, i, i+1)
	}
	known := t.shape
	if !whole {
		known = nil // a row does not say that the object's lists are empty
	}
	o.Fields, o.Blank = root.fields(known)
	o.Name = t.NameOf(o.Fields)
	return o
}
