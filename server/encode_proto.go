package server

import (
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/cnfgw/cnfgw/queue"
)

// changesField is `changes` in both responses.
const changesField = 1

// appendProto appends e as one element of `changes`. It is changeMessage and
// proto.Marshal in one step, and a test holds it to them.
func appendProto(b []byte, e *queue.Entry) []byte {
	b, whole := openMessage(b, changesField)
	b = append(b, 1<<3|byte(protowire.BytesType), queue.CursorLength)
	b = e.Cursor.Append(b)
	b = appendString(b, 2, e.QueueID)
	if e.Gap == nil && !e.Derived {
		b = protowire.AppendVarint(protowire.AppendTag(b, 3, protowire.VarintType), e.ChangeID)
	}
	b = appendTimestamp(b, 4, e.Observed)
	b = appendString(b, 5, e.Type)
	b = appendString(b, 6, e.UUID)
	b = appendNumber(b, 7, uint64(actionMessages[e.Action]))
	b = appendNumber(b, 8, protowire.EncodeBool(e.DoGet))
	for _, t := range e.Tags {
		var tag int
		b, tag = openMessage(b, 9)
		b = appendString(b, 1, t.Name)
		if e.HoldsSecret(t) {
			b = appendNumber(b, 3, 1)
		} else if b = appendString(b, 2, t.Value); t.Old != nil {
			b = protowire.AppendString(protowire.AppendTag(b, 4, protowire.BytesType), *t.Old)
		}
		b = closeMessage(b, tag)
	}
	b = appendString(b, 10, e.ServiceType)
	if e.Gap != nil {
		var gap int
		b, gap = openMessage(b, 11)
		b = appendNumber(b, 1, uint64(gapReasonMessages[e.Gap.Reason]))
		b = closeMessage(appendTimestamp(b, 2, e.Gap.Start), gap)
	}
	b = appendString(b, 12, e.Name)
	b = appendNumber(b, 13, protowire.EncodeBool(e.Derived))
	return closeMessage(b, whole)
}

func appendString(b []byte, field protowire.Number, s string) []byte {
	if s == "" {
		return b
	}
	return protowire.AppendString(protowire.AppendTag(b, field, protowire.BytesType), s)
}

func appendNumber(b []byte, field protowire.Number, n uint64) []byte {
	if n == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), n)
}

func appendTimestamp(b []byte, field protowire.Number, t time.Time) []byte {
	if t.IsZero() {
		return b
	}
	b, start := openMessage(b, field)
	b = appendNumber(b, 1, uint64(t.Unix()))
	return closeMessage(appendNumber(b, 2, uint64(t.Nanosecond())), start)
}

// openMessage leaves one byte for a nested message's length, which most need.
func openMessage(b []byte, field protowire.Number) (_ []byte, start int) {
	b = append(protowire.AppendTag(b, field, protowire.BytesType), 0)
	return b, len(b)
}

func closeMessage(b []byte, start int) []byte {
	size := len(b) - start
	if extra := protowire.SizeVarint(uint64(size)) - 1; extra > 0 {
		b = append(b, make([]byte, extra)...)
		copy(b[start+extra:], b[start:])
	}
	protowire.AppendVarint(b[:start-1], uint64(size))
	return b
}
