package feed

import (
	"time"

	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/secret"
	"github.com/cnfgw/cnfgw/queue"
)

var actionMessages = [...]cnfv1.Action{
	queue.ActionUnknown: cnfv1.Action_ACTION_UNSPECIFIED,
	queue.ActionAdd:     cnfv1.Action_ACTION_ADD,
	queue.ActionUpdate:  cnfv1.Action_ACTION_UPDATE,
	queue.ActionRemove:  cnfv1.Action_ACTION_REMOVE,
	queue.ActionGap:     cnfv1.Action_ACTION_GAP,
}

// GapReasonMessage returns the API's value for the reason of a gap.
func GapReasonMessage(reason queue.GapReason) cnfv1.GapReason {
	switch reason {
	case queue.GapRestart:
		return cnfv1.GapReason_GAP_REASON_RESTART
	case queue.GapOverflow:
		return cnfv1.GapReason_GAP_REASON_OVERFLOW
	default:
		return cnfv1.GapReason_GAP_REASON_UNSPECIFIED
	}
}

// Message returns the item as the API has it, without its secrets. Package render
// has faster encoders, which a test holds to this.
func (i Item) Message() *cnfv1.Change {
	var c Change
	i.redactEntry(&c)

	m := &cnfv1.Change{
		QueueId:      c.QueueID,
		ObservedTime: Timestamp(c.Observed),
		Type:         c.Type,
		Uuid:         c.UUID,
		Action:       c.Action,
		DoGet:        c.DoGet,
		ServiceType:  optional(c.ServiceType),
		Name:         optional(c.Name),
		Derived:      optional(c.Derived),
	}
	if c.HasCursor() {
		m.Cursor = c.Cursor.String()
	}
	if c.HasChangeID {
		m.ChangeId = new(c.ChangeID)
	}
	for _, tag := range c.Tags {
		m.ChangedTags = append(m.ChangedTags, tagMessage(tag))
	}
	if c.Gap != nil {
		m.Gap = &cnfv1.Gap{Reason: c.Gap.Reason, StartTime: Timestamp(c.Gap.Start)}
	}
	if c.Cause != nil {
		m.Cause = &cnfv1.Cause{QueueId: c.Cause.QueueID, ChangeId: c.Cause.ChangeID, ObservedTime: Timestamp(c.Cause.Observed)}
	}
	if i.isRemoval() {
		m.LastObject = i.objectMessage()
	} else {
		m.Object = i.objectMessage()
	}
	return m
}

// objectMessage returns nil if the item has no object.
func (i Item) objectMessage() *cnfv1.Object {
	if i.object == nil {
		return nil
	}
	o := *i.object
	if i.flat != nil {
		o.Fields = i.flat.Map()
	}
	return ObjectMessage(&o)
}

func tagMessage(tag secret.Tag) *cnfv1.ChangedTag {
	m := &cnfv1.ChangedTag{Name: tag.Name, Value: tag.Value, Redacted: optional(tag.Hidden)}
	if tag.HasOld {
		m.OldValue = new(tag.Old)
	}
	return m
}

// ObjectMessage returns an object as the API has it, without its secrets. It masks only
// those inside values, since the mirror has dropped the fields that are secret as a whole
// before it stored or returned the object.
func ObjectMessage(o *object.Object) *cnfv1.Object {
	return &cnfv1.Object{
		Type:        o.Type,
		Uuid:        o.UUID,
		Name:        secret.Mask(o.Type, "name", o.Name),
		Fields:      valueMessage(secret.MaskFields(o.Type, o.Fields)).GetStructValue(),
		FetchedTime: Timestamp(o.Fetched),
		Partial:     optional(o.Partial),
		Stale:       optional(o.Stale),
		Removed:     optional(o.Removed),
	}
}

// valueMessage is structpb.NewValue for the three kinds of value that an object
// has. Unlike that function, it cannot fail.
func valueMessage(value any) *structpb.Value {
	switch v := value.(type) {
	case map[string]any:
		s := &structpb.Struct{Fields: make(map[string]*structpb.Value, len(v))}
		for name, child := range v {
			s.Fields[object.ValidText(name)] = valueMessage(child)
		}
		return structpb.NewStructValue(s)
	case []any:
		list := &structpb.ListValue{}
		for _, item := range v {
			list.Values = append(list.Values, valueMessage(item))
		}
		return structpb.NewListValue(list)
	default:
		text, _ := v.(string)
		return structpb.NewStringValue(object.ValidText(text))
	}
}

// QueueInfoMessage describes a log and its link to CUCM as the API does.
func QueueInfoMessage(info queue.Info) *cnfv1.QueueInfo {
	return &cnfv1.QueueInfo{
		QueueId:       info.QueueID,
		FirstChangeId: info.FirstChangeID,
		LastChangeId:  info.LastChangeID,
		Connected:     info.Connected,
		Healing:       info.Healing,
		SyncedTime:    Timestamp(info.SyncedTime),
		OldestTime:    Timestamp(info.OldestTime),
	}
}

// Timestamp returns nil for the zero time.
func Timestamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

// optional leaves a field unset if its value is zero.
func optional[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}
