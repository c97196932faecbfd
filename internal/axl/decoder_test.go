package axl

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
)

func wide(text string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func TestNewDecoder(t *testing.T) {
	declare := func(name string) string { return `<?xml version="1.0" encoding="` + name + `"?>` }
	le, be := binary.LittleEndian, binary.BigEndian
	for name, tt := range map[string]struct {
		doc, want string
		replaced  int
	}{
		"plain":                  {"<a>é\t😀\uFFFD</a>", "é\t😀\uFFFD", 0},
		"BOM and space":          {"\uFEFF \r\n" + declare("UTF-8") + "<a>é</a>", "é", 0},
		"BOM beats declaration":  {"\uFEFF" + declare("ISO-8859-1") + "<a>é</a>", "é", 0},
		"UTF-16LE":               {wide("\uFEFF"+declare("UTF-16")+"<a>é😀</a>", le), "é😀", 0},
		"UTF-16BE":               {wide("\uFEFF<a>é😀</a>", be), "é😀", 0},
		"UTF-16LE without BOM":   {wide("<a>é</a>", le), "é", 0},
		"UTF-16BE without BOM":   {wide(" <a>é</a>", be), "é", 0},
		"lone surrogate":         {wide("<a>", le) + "\x00\xd8" + wide("x</a>", le), "\uFFFDx", 1},
		"UTF-16 only in name":    {declare("utf-16") + "<a>é</a>", "é", 0},
		"Latin-1":                {"<?xml version='1.0' encoding='iso-8859-1' ?><a>\xe9</a>", "é", 0},
		"windows-1252":           {declare("windows-1252") + "<a>\x80\x81</a>", "€\uFFFD", 1},
		"Java's name for it":     {declare("Cp1252") + "<a>\x80</a>", "€", 0},
		"ASCII":                  {declare("US-ASCII") + "<a>x\xe9</a>", "x\uFFFD", 1},
		"XML 1.1":                {`<?xml version="1.1"?><a>x</a>`, "x", 0},
		"bad bytes":              {"<a>\xff1\xc3</a>", "\uFFFD1\uFFFD", 2},
		"control characters":     {"<a>\x00\x1b\uFFFE</a>", "\uFFFD\uFFFD\uFFFD", 3},
		"illegal references":     {"<a>&#0;&#x1B;&#xD800;&#99999999999999999999;&#;</a>", strings.Repeat("\uFFFD", 5), 5},
		"legal references":       {"<a>&#13;&#xe9;&amp;#1;</a>", "\ré&#1;", 0},
		"CDATA":                  {"<a><![CDATA[&#1;\x01]]>&#1;</a>", "&#1;\uFFFD\uFFFD", 2},
		"CDATA named in comment": {"<a><!-- <![CDATA[ -->&#1;</a>", "\uFFFD", 1},
	} {
		t.Run(name, func(t *testing.T) {
			doc := []byte(tt.doc)
			d, replaced, err := NewDecoder(doc)
			if err != nil {
				t.Fatal(err)
			}
			var got string
			if err := d.Decode(&got); err != nil || got != tt.want || replaced != tt.replaced {
				t.Errorf("got %q, %d replaced, %v; want %q, %d", got, replaced, err, tt.want, tt.replaced)
			}
			if string(doc) != tt.doc {
				t.Error("the document was modified")
			}
		})
	}
	if _, _, err := NewDecoder([]byte(declare("klingon") + "<a/>")); err == nil || !strings.Contains(err.Error(), "klingon") {
		t.Errorf("unknown encoding: got %v", err)
	}
}
