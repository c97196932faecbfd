package render

import (
	"encoding/binary"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/secret"
	"github.com/cnfgw/cnfgw/queue"
)

// changesField is the number of `changes` in both responses. The other numbers in
// this file are those of the protos too.
const changesField = 1

// appendProto appends a change as one element of `changes`. A test holds it to
// proto.Marshal.
func appendProto(b []byte, c *feed.Change) []byte {
	b, start := openMessage(b, changesField)
	if c.HasCursor() {
		b = appendKey(b, 1, protowire.BytesType)
		b = binary.AppendUvarint(b, queue.CursorLength)
		b = c.Cursor.Append(b)
	}
	b = appendString(b, 2, c.QueueID)
	if c.HasChangeID {
		b = appendKey(b, 3, protowire.VarintType)
		b = binary.AppendUvarint(b, c.ChangeID)
	}
	b = appendTimestamp(b, 4, c.Observed)
	b = appendString(b, 5, c.Type)
	b = appendString(b, 6, c.UUID)
	b = appendNumber(b, 7, uint64(c.Action))
	b = appendBool(b, 8, c.DoGet)
	for _, tag := range c.Tags {
		b = appendProtoTag(b, 9, tag)
	}
	b = appendString(b, 10, c.ServiceType)
	if c.Gap != nil {
		b = appendGap(b, 11, c.Gap)
	}
	b = appendString(b, 12, c.Name)
	b = appendBool(b, 13, c.Derived)
	if c.Object != nil {
		b = appendObject(b, 14, c.Object, c.Fields)
	}
	if c.Cause != nil {
		b = appendCause(b, 15, c.Cause)
	}
	if c.LastObject != nil {
		b = appendObject(b, 16, c.LastObject, c.Fields)
	}
	return closeMessage(b, start)
}

func appendProtoTag(b []byte, field protowire.Number, tag secret.Tag) []byte {
	b, start := openMessage(b, field)
	b = appendString(b, 1, tag.Name)
	b = appendString(b, 2, tag.Value)
	b = appendBool(b, 3, tag.Hidden)
	if tag.HasOld {
		b = appendStringEvenIfEmpty(b, 4, tag.Old)
	}
	return closeMessage(b, start)
}

func appendGap(b []byte, field protowire.Number, gap *feed.Gap) []byte {
	b, start := openMessage(b, field)
	b = appendNumber(b, 1, uint64(gap.Reason))
	b = appendTimestamp(b, 2, gap.Start)
	return closeMessage(b, start)
}

func appendCause(b []byte, field protowire.Number, cause *object.Cause) []byte {
	b, start := openMessage(b, field)
	b = appendString(b, 1, cause.QueueID)
	b = appendNumber(b, 2, cause.ChangeID)
	b = appendTimestamp(b, 3, cause.Observed)
	return closeMessage(b, start)
}

func appendObject(b []byte, field protowire.Number, o *object.Object, fields object.FlatFields) []byte {
	b, start := openMessage(b, field)
	b = appendString(b, 1, o.Type)
	b = appendString(b, 2, o.UUID)
	b = appendString(b, 3, o.Name)
	b = appendStruct(b, 4, fields)
	b = appendTimestamp(b, 5, o.Fetched)
	b = appendBool(b, 6, o.Partial)
	b = appendBool(b, 7, o.Stale)
	return closeMessage(b, start)
}

// appendStruct appends a google.protobuf.Struct.
func appendStruct(b []byte, field protowire.Number, fields object.FlatFields) []byte {
	b, start := openMessage(b, field)
	for child := range fields.Children {
		var pairStart int
		b, pairStart = openMessage(b, 1)
		b = appendStringEvenIfEmpty(b, 1, child[0].Name)
		b = appendValue(b, 2, child)
		b = closeMessage(b, pairStart)
	}
	return closeMessage(b, start)
}

// appendValue appends a google.protobuf.Value.
func appendValue(b []byte, field protowire.Number, value object.FlatFields) []byte {
	b, start := openMessage(b, field)
	switch value[0].Kind {
	case object.TextNode:
		b = appendStringEvenIfEmpty(b, 3, value[0].Text)
	case object.MapNode:
		b = appendStruct(b, 5, value)
	case object.ListNode:
		var listStart int
		b, listStart = openMessage(b, 6)
		for item := range value.Children {
			b = appendValue(b, 1, item)
		}
		b = closeMessage(b, listStart)
	}
	return closeMessage(b, start)
}

func appendTimestamp(b []byte, field protowire.Number, t time.Time) []byte {
	if t.IsZero() {
		return b
	}
	b, start := openMessage(b, field)
	b = appendNumber(b, 1, uint64(t.Unix()))
	b = appendNumber(b, 2, uint64(t.Nanosecond()))
	return closeMessage(b, start)
}

// appendString, appendNumber and appendBool leave out a zero value, as proto3 does.
func appendString(b []byte, field protowire.Number, text string) []byte {
	if text == "" {
		return b
	}
	return appendStringEvenIfEmpty(b, field, text)
}

func appendNumber(b []byte, field protowire.Number, n uint64) []byte {
	if n == 0 {
		return b
	}
	b = appendKey(b, field, protowire.VarintType)
	return binary.AppendUvarint(b, n)
}

func appendBool(b []byte, field protowire.Number, value bool) []byte {
	return appendNumber(b, field, protowire.EncodeBool(value))
}

func appendStringEvenIfEmpty(b []byte, field protowire.Number, text string) []byte {
	b = appendKey(b, field, protowire.BytesType)
	b = binary.AppendUvarint(b, uint64(len(text)))
	return append(b, text...)
}

// appendKey appends a field's number and wire type.
func appendKey(b []byte, field protowire.Number, kind protowire.Type) []byte {
	return binary.AppendUvarint(b, protowire.EncodeTag(field, kind))
}

// openMessage begins a nested message, and returns where its content starts. It
// leaves one byte for the length, which is enough for most.
func openMessage(b []byte, field protowire.Number) (_ []byte, start int) {
	b = appendKey(b, field, protowire.BytesType)
	b = append(b, 0)
	return b, len(b)
}

// closeMessage fills in the length, and moves the content if that needs more bytes.
func closeMessage(b []byte, start int) []byte {
	length := uint64(len(b) - start)
	if extra := protowire.SizeVarint(length) - 1; extra > 0 {
		b = append(b, make([]byte, extra)...)
		copy(b[start+extra:], b[start:])
	}
	binary.PutUvarint(b[start-1:], length)
	return b
}
