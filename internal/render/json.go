package render

import (
	"strconv"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/secret"
)

// jsonEncoder remembers the text of the last change's time, which all changes of
// one poll share. The zero value is ready to use.
type jsonEncoder struct {
	observed     time.Time
	observedText []byte
}

// appendEvent appends a change as a server-sent event.
func (e *jsonEncoder) appendEvent(b []byte, c *feed.Change) []byte {
	if c.HasCursor() {
		b = append(b, "id: "...)
		b = c.Cursor.Append(b)
		b = append(b, '\n')
	}
	b = append(b, "data: "...)
	b = e.appendJSON(b, c)
	return append(b, "\n\n"...)
}

// appendJSON appends a change as a JSON object. A test holds it to protojson.
func (e *jsonEncoder) appendJSON(b []byte, c *feed.Change) []byte {
	b = append(b, `{"cursor":"`...)
	if c.HasCursor() {
		b = c.Cursor.Append(b)
	}
	b = appendText(b, `","queueId":`, c.QueueID)
	if c.HasChangeID {
		b = append(b, `,"changeId":"`...)
		b = strconv.AppendUint(b, c.ChangeID, 10)
		b = append(b, '"')
	}
	if !c.Observed.Equal(e.observed) {
		e.observed = c.Observed
		e.observedText = appendTime(e.observedText[:0], `,"observedTime":`, c.Observed)
	}
	b = append(b, e.observedText...)
	b = appendText(b, `,"type":`, c.Type)
	b = appendText(b, `,"uuid":`, c.UUID)
	b = appendText(b, `,"action":`, cnfv1.Action_name[int32(c.Action)])
	b = append(b, `,"doGet":`...)
	b = strconv.AppendBool(b, c.DoGet)

	b = append(b, `,"changedTags":[`...)
	for i, tag := range c.Tags {
		if i > 0 {
			b = append(b, ',')
		}
		b = appendJSONTag(b, tag)
	}
	b = append(b, ']')

	if c.ServiceType != "" {
		b = appendText(b, `,"serviceType":`, c.ServiceType)
	}
	if c.Gap != nil {
		b = appendText(b, `,"gap":{"reason":`, c.Gap.Reason.String())
		b = appendTime(b, `,"startTime":`, c.Gap.Start)
		b = append(b, '}')
	}
	if c.Name != "" {
		b = appendText(b, `,"name":`, c.Name)
	}
	if c.Derived {
		b = append(b, `,"derived":true`...)
	}
	if c.Object != nil {
		b = append(b, `,"object":`...)
		b = appendJSONObject(b, c.Object, c.Fields)
	}
	if c.Cause != nil {
		b = appendText(b, `,"cause":{"queueId":`, c.Cause.QueueID)
		b = append(b, `,"changeId":"`...)
		b = strconv.AppendUint(b, c.Cause.ChangeID, 10)
		b = append(b, '"')
		b = appendTime(b, `,"observedTime":`, c.Cause.Observed)
		b = append(b, '}')
	}
	if c.LastObject != nil {
		b = append(b, `,"lastObject":`...)
		b = appendJSONObject(b, c.LastObject, c.Fields)
	}
	return append(b, '}')
}

func appendJSONTag(b []byte, tag secret.Tag) []byte {
	b = appendText(b, `{"name":`, tag.Name)
	b = appendText(b, `,"value":`, tag.Value)
	if tag.Hidden {
		b = append(b, `,"redacted":true`...)
	}
	if tag.HasOld {
		b = appendText(b, `,"oldValue":`, tag.Old)
	}
	return append(b, '}')
}

func appendJSONObject(b []byte, o *object.Object, fields object.FlatFields) []byte {
	b = appendText(b, `{"type":`, o.Type)
	b = appendText(b, `,"uuid":`, o.UUID)
	b = appendText(b, `,"name":`, o.Name)
	b = append(b, `,"fields":`...)
	b = appendJSONValue(b, fields)
	b = appendTime(b, `,"fetchedTime":`, o.Fetched)
	if o.Partial {
		b = append(b, `,"partial":true`...)
	}
	if o.Stale {
		b = append(b, `,"stale":true`...)
	}
	return append(b, '}')
}

func appendJSONValue(b []byte, value object.FlatFields) []byte {
	separator := ""
	switch value[0].Kind {
	case object.MapNode:
		b = append(b, '{')
		for child := range value.Children {
			b = appendText(b, separator, child[0].Name)
			b = append(b, ':')
			b = appendJSONValue(b, child)
			separator = ","
		}
		return append(b, '}')
	case object.ListNode:
		b = append(b, '[')
		for item := range value.Children {
			b = append(b, separator...)
			b = appendJSONValue(b, item)
			separator = ","
		}
		return append(b, ']')
	default:
		return appendText(b, "", value[0].Text)
	}
}

// appendText appends prefix as it is, and then text as a JSON string.
func appendText(b []byte, prefix, text string) []byte {
	b = append(b, prefix...)
	b = append(b, '"')
	copied := 0
	for i := range len(text) {
		if c := text[i]; needsEscape[c] {
			b = append(b, text[copied:i]...)
			b = appendEscape(b, c)
			copied = i + 1
		}
	}
	b = append(b, text[copied:]...)
	return append(b, '"')
}

// needsEscape is a table, because every byte that is sent is looked up in it.
var needsEscape = func() (table [256]bool) {
	for c := range table {
		table[c] = c < ' ' || c == '"' || c == '\\'
	}
	return table
}()

func appendEscape(b []byte, c byte) []byte {
	const hexDigits = "0123456789abcdef"
	switch c {
	case '"', '\\':
		return append(b, '\\', c)
	case '\b':
		return append(b, `\b`...)
	case '\f':
		return append(b, `\f`...)
	case '\n':
		return append(b, `\n`...)
	case '\r':
		return append(b, `\r`...)
	case '\t':
		return append(b, `\t`...)
	default:
		return append(b, '\\', 'u', '0', '0', hexDigits[c>>4], hexDigits[c&0xf])
	}
}

// appendTime appends prefix and then t, unless t is zero. Like protojson, it
// writes 0, 3, 6 or 9 digits of a second.
func appendTime(b []byte, prefix string, t time.Time) []byte {
	if t.IsZero() {
		return b
	}
	b = append(b, prefix...)
	b = append(b, '"')
	// RFC3339Nano has a fast path in package time. It drops all trailing zeros.
	start := len(b)
	b = t.UTC().AppendFormat(b, time.RFC3339Nano)
	b = b[:len(b)-len("Z")]
	digits := len(b) - start - len("2006-01-02T15:04:05.")
	for ; digits > 0 && digits%3 != 0; digits++ {
		b = append(b, '0')
	}
	return append(b, `Z"`...)
}
