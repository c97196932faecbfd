package object

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
)

// A body is an object's fields in JSON. It also has "" for each empty field at the top,
// which tells a tag's empty old value from an unknown one.

// DecodeBody returns the fields of a body, which are none if it is nil.
func DecodeBody(key Key, body []byte) (map[string]any, error) {
	fields := map[string]any{}
	if body == nil {
		return fields, nil
	}
	if err := json.Unmarshal(body, &fields); err != nil {
		return nil, fmt.Errorf("the store is damaged: the copy of %s %s is unreadable", key.Type, key.UUID)
	}
	return fields, nil
}

// ApplyOverlay replaces the text fields that the overlay names.
func ApplyOverlay(fields map[string]any, overlay map[string]string) {
	for name, value := range overlay {
		if _, isText := fields[name].(string); isText {
			fields[name] = value
		}
	}
}

// WithoutEmpty returns fields as clients get them, which is without the empty ones.
func WithoutEmpty(fields map[string]any) map[string]any {
	shown := maps.Clone(fields)
	maps.DeleteFunc(shown, func(_ string, value any) bool { return value == "" })
	return shown
}

// Fields returns a record's body with its overlay applied.
func (r *Record) Fields() (map[string]any, error) {
	fields, err := DecodeBody(r.Key, r.Body)
	ApplyOverlay(fields, r.Overlay)
	return fields, err
}

// Object returns the copy in a record that was read with its body.
func (r *Record) Object() (*Object, error) {
	flat, err := r.FlatFields(nil)
	o := r.ObjectWithoutFields()
	o.Fields = flat.Map()
	return o, err
}

// ObjectWithoutFields is Object for a caller that takes the FlatFields instead.
func (r *Record) ObjectWithoutFields() *Object {
	return &Object{
		Key:     r.Key,
		Name:    cmp.Or(r.Name, r.ListedName),
		Fetched: r.Fetched,
		Partial: !r.WasFetched(),
		Stale:   r.MayBeBehind(),
	}
}
