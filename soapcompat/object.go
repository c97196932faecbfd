package soapcompat

import (
	"cmp"
	"encoding/xml"
	"strings"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/secret"
	"github.com/cnfgw/cnfgw/internal/uuid"
)

// writeVerbs begin the names of the operations that act on one object, as in updatePhone.
var writeVerbs = []string{"add", "update", "remove", "apply", "reset", "restart", "lock", "wipe"}

// objectOf returns the uuid or the name of the object that a write is for, or "" if
// the start of the request has neither. The name is spelt as the API spells it.
func objectOf(operation string, prefix []byte) string {
	objectType, isKnown := typeOf(operation)
	// An add has the object's fields in one more element.
	fields := topFields(prefix, strings.HasPrefix(operation, "add"))
	for name := range fields {
		if secret.IsField(objectType.Name, name) {
			delete(fields, name)
		}
	}
	text := func(name string) string {
		value, _ := fields[name].(string)
		return value
	}

	if canonical, ok := uuid.Parse(text("uuid")); ok {
		return canonical
	}
	if isKnown {
		return objectType.NameOf(fields)
	}
	return cmp.Or(text("deviceName"), text("name"))
}

func typeOf(operation string) (objectType axl.Type, isKnown bool) {
	for _, verb := range writeVerbs {
		if name, ok := strings.CutPrefix(operation, verb); ok {
			return axl.LookupType(name)
		}
	}
	return axl.Type{}, false
}

// topFields returns the text of the operation's children, or with wrapped that of their
// children. It stops at the first error, since prefix may be only a request's start.
func topFields(prefix []byte, wrapped bool) map[string]any {
	const maxFields = 1000 // No type has as many.
	fields := map[string]any{}
	decoder, _, err := axl.NewDecoder(prefix)
	if err != nil {
		return fields
	}
	d := &document{decoder: decoder}
	readField := func(e xml.StartElement) error {
		depth := d.depth
		text, err := d.text(e.Name.Local)
		if err == nil && len(fields) < maxFields {
			fields[e.Name.Local] = text
		}
		// A field that has children is no name, so the rest of it is skipped.
		return d.skipOutOf(depth)
	}
	readFields := func(xml.StartElement) error { return d.children("the object", readField) }
	readOperation := readFields
	if wrapped {
		readOperation = func(xml.StartElement) error { return d.children("the operation", readFields) }
	}
	_ = d.children("the request", func(e xml.StartElement) error { return readEnvelope(d, e, readOperation) })
	return fields
}
