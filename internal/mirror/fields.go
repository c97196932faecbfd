package mirror

import (
	"encoding/json"
	"fmt"
	"maps"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// fields is an object as JSON. As a record's body it also has "" for each empty
// field at the top, which tells a tag's empty old value from an unknown one.
type fields = map[string]any

// bodyOf returns a fetched object's fields, without secrets. It takes them over.
func bodyOf(objectType string, o *axl.Object) fields {
	body := o.Fields
	if body == nil {
		body = fields{}
	}
	dropSecrets(objectType, body)
	for _, name := range o.Blank {
		if _, set := body[name]; !set && !queue.IsSecret(objectType, name) {
			body[name] = ""
		}
	}
	return body
}

// dropSecrets reports whether that left an object empty.
func dropSecrets(objectType string, value any) (emptied bool) {
	switch v := value.(type) {
	case fields:
		had := len(v)
		maps.DeleteFunc(v, func(name string, child any) bool {
			return queue.IsSecret(objectType, name) || dropSecrets(objectType, child)
		})
		return had > 0 && len(v) == 0
	case []any:
		for _, item := range v {
			dropSecrets(objectType, item)
		}
	}
	return false
}

// current returns a record's body with its overlay applied. It is empty for a
// record that was never fetched.
func current(r *object.Record) (fields, error) {
	f := fields{}
	if r.Body != nil && json.Unmarshal(r.Body, &f) != nil {
		return nil, fmt.Errorf("the store is damaged: the copy of %s %s is unreadable", r.Type, r.UUID)
	}
	return overlaid(f, r.Overlay), nil
}

func overlaid(body fields, overlay map[string]string) fields {
	for name, value := range overlay {
		if _, isText := body[name].(string); isText {
			body[name] = value
		}
	}
	return body
}

// shown returns fields as clients get them.
func shown(body fields) fields {
	f := maps.Clone(body)
	maps.DeleteFunc(f, func(_ string, value any) bool { return value == "" })
	return f
}
