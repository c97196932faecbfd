package feed

import (
	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/history"
	"github.com/cnfgw/cnfgw/internal/secret"
	"github.com/cnfgw/cnfgw/queue"
)

// History returns the reader of the cluster's past objects. Objects must not be nil.
func (c Cluster) History() history.Reader {
	return history.Reader{Log: c.Log, Store: c.Objects.Copies()}
}

// DifferenceMessage returns a difference as the API has it, without its secrets.
func DifferenceMessage(d history.Difference) *cnfv1.Difference {
	m := &cnfv1.Difference{
		Type:   d.Type,
		Uuid:   d.UUID,
		Name:   secret.Mask(d.Type, "name", d.Name),
		Action: actionMessages[d.Action],
		Stale:  optional(d.Stale),
	}
	for _, field := range d.Fields {
		old := &field.Old
		if d.Action == queue.ActionAdd {
			old = nil
		}
		m.ChangedTags = append(m.ChangedTags, tagMessage(secret.RedactTag(d.Type, field.Path, field.New, old)))
	}
	return m
}
