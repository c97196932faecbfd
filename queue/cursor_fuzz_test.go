package queue

import (
	"strings"
	"testing"
)

// FuzzCursor checks that a cursor has one spelling, and that it keeps its fields.
func FuzzCursor(f *testing.F) {
	f.Add(Cursor{kind: atEntry, log: 1, epoch: 2, seq: 3}.String(), uint64(1)<<63, uint64(1)<<48-1, uint32(7))
	f.Add("AAAAAAAAAAAAAAAAAAAAAAAA\r\n\r\n", uint64(0), uint64(0), uint32(0))
	f.Add(bookmark{Cursor{kind: atEntry, seq: 3}, Cursor{kind: afterEntry, seq: 4}}.String(), uint64(0), uint64(0), uint32(0))
	f.Add(strings.Repeat(Cursor{kind: atEntry, seq: 3}.String(), 2), uint64(0), uint64(0), uint32(0))
	f.Fuzz(func(t *testing.T, text string, log, seq uint64, epoch uint32) {
		if c, err := parseBookmark(text); err == nil && c.String() != text {
			t.Errorf("%q is read as %q", text, c)
		}
		made := Cursor{kind: afterEntry, log: log, seq: seq % (1 << 48), epoch: epoch}
		if got, err := parseCursor(made.String()); err != nil || got != made {
			t.Errorf("%#v came back as %#v, %v", made, got, err)
		}
	})
}
