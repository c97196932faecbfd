package server

import (
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/queue"
)

var actionMessages = map[queue.Action]cnfv1.Action{
	queue.ActionUnknown: cnfv1.Action_ACTION_UNSPECIFIED,
	queue.ActionAdd:     cnfv1.Action_ACTION_ADD,
	queue.ActionUpdate:  cnfv1.Action_ACTION_UPDATE,
	queue.ActionRemove:  cnfv1.Action_ACTION_REMOVE,
	queue.ActionGap:     cnfv1.Action_ACTION_GAP,
}

var gapReasonMessages = map[queue.GapReason]cnfv1.GapReason{
	queue.GapRestart:  cnfv1.GapReason_GAP_REASON_RESTART,
	queue.GapOverflow: cnfv1.GapReason_GAP_REASON_OVERFLOW,
}

// changeMessage is the only way out for an entry, and so where secrets stop.
func changeMessage(e *queue.Entry) *cnfv1.Change {
	c := &cnfv1.Change{
		Cursor:       e.Cursor.String(),
		QueueId:      e.QueueID,
		ObservedTime: timestamp(e.Observed),
		Type:         e.Type,
		Uuid:         e.UUID,
		Action:       actionMessages[e.Action],
		DoGet:        e.DoGet,
		ServiceType:  optional(e.ServiceType),
	}
	if e.Gap != nil {
		c.Gap = &cnfv1.Gap{Reason: gapReasonMessages[e.Gap.Reason], StartTime: timestamp(e.Gap.Start)}
	} else {
		c.ChangeId = new(e.ChangeID)
	}
	for _, t := range e.Tags {
		tag := &cnfv1.ChangedTag{Name: t.Name, Value: t.Value}
		if e.HoldsSecret(t) {
			tag.Value, tag.Redacted = "", new(true)
		}
		c.ChangedTags = append(c.ChangedTags, tag)
	}
	return c
}

func queueInfoMessage(info queue.Info) *cnfv1.QueueInfo {
	return &cnfv1.QueueInfo{
		QueueId:       info.QueueID,
		FirstChangeId: info.FirstChangeID,
		LastChangeId:  info.LastChangeID,
		Connected:     info.Connected,
		SyncedTime:    timestamp(info.SyncedTime),
		OldestTime:    timestamp(info.OldestTime),
	}
}

func timestamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

func optional(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}

// validText keeps a stray byte from making a whole message unsendable.
func validText(s string) string {
	return strings.ToValidUTF8(s, "\uFFFD")
}
