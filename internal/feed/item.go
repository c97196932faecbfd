package feed

import (
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/secret"
	"github.com/cnfgw/cnfgw/queue"
)

// Item is a change, a gap, or an object of a snapshot. Its content can be had only
// through Redact and Message, so no output can forget a secret.
type Item struct {
	entry *queue.Entry
	// object is nil unless the view has objects. On a removal it is the object as it last was.
	object *object.Object
	// flat, unless it is nil, stands for the object's Fields. The next item may reuse
	// its memory.
	flat object.FlatFields
}

// NewItem returns the item of an entry and its object, which may be nil.
func NewItem(entry *queue.Entry, o *object.Object) Item {
	return Item{entry: entry, object: o}
}

// Change is an item as clients may see it. It has the fields of cnfv1.Change in a
// form that can be reused without allocating.
type Change struct {
	// Cursor is zero in a snapshot.
	Cursor  queue.Cursor
	QueueID string
	// HasChangeID is false for a gap and for a derived entry.
	ChangeID    uint64
	HasChangeID bool
	Observed    time.Time
	Type        string
	UUID        string
	Name        string
	Action      cnfv1.Action
	DoGet       bool
	Derived     bool
	ServiceType string
	Tags        []secret.Tag
	// The remaining fields may be nil.
	Gap        *Gap
	Cause      *object.Cause
	Object     *object.Object
	LastObject *object.Object
	// Fields are those of Object or LastObject, whose own Fields are nil.
	Fields object.FlatFields
}

// Gap is a loss of changes at CUCM, from Start to the change's Observed time.
type Gap struct {
	Reason cnfv1.GapReason
	Start  time.Time
}

// HasCursor is false for an object of a snapshot.
func (c *Change) HasCursor() bool {
	return c.Cursor != queue.Cursor{}
}

// Redact overwrites c with the item, without its secrets. It reuses c's tags and fields.
func (i Item) Redact(c *Change) {
	i.redactEntry(c)
	if i.object == nil {
		return
	}

	o := *i.object
	o.Name = secret.Mask(o.Type, "name", o.Name)
	o.Fields = nil
	if i.isRemoval() {
		c.LastObject = &o
	} else {
		c.Object = &o
	}

	if i.flat != nil {
		c.Fields = append(c.Fields, i.flat...)
	} else {
		c.Fields = object.Flatten(i.object.Fields, c.Fields)
	}
	maskFlat(o.Type, "", "", c.Fields)
}

// isRemoval reports whether the item's object goes out as a LastObject. A removal never
// has an Object, because clients store any that they get.
func (i Item) isRemoval() bool {
	return i.entry.Action == queue.ActionRemove
}

// redactEntry is Redact for all but the object.
func (i Item) redactEntry(c *Change) {
	e := i.entry
	*c = Change{
		Cursor:      e.Cursor,
		QueueID:     e.QueueID,
		ChangeID:    e.ChangeID,
		HasChangeID: e.Gap == nil && !e.Derived,
		Observed:    e.Observed,
		Type:        e.Type,
		UUID:        e.UUID,
		Name:        secret.Mask(e.Type, "name", e.Name),
		Action:      actionMessages[e.Action],
		DoGet:       e.DoGet,
		Derived:     e.Derived,
		ServiceType: e.ServiceType,
		Tags:        c.Tags[:0],
		Cause:       e.Cause,
		Fields:      c.Fields[:0],
	}
	for _, tag := range e.Tags {
		c.Tags = append(c.Tags, secret.RedactTag(e.Type, tag.Name, tag.Value, tag.Old))
	}
	if e.Gap != nil {
		c.Gap = &Gap{Reason: GapReasonMessage(e.Gap.Reason), Start: e.Gap.Start}
	}
}

// maskFlat is secret.MaskFields for flat fields, which it modifies. The value is the field
// name of the element parent, or an item of that field's list.
func maskFlat(objectType, parent, name string, value object.FlatFields) {
	switch node := &value[0]; node.Kind {
	case object.TextNode:
		node.Text = secret.MaskChild(objectType, parent, name, node.Text)
	case object.MapNode:
		for child := range value.Children {
			maskFlat(objectType, name, child[0].Name, child)
		}
	case object.ListNode:
		for item := range value.Children {
			maskFlat(objectType, parent, name, item)
		}
	}
}
