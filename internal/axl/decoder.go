package axl

import (
	"bytes"
	"encoding/binary"
	"encoding/xml"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
)

const (
	byteOrderMark = "\uFEFF"
	replacement   = "\uFFFD"
	xmlSpace      = " \t\r\n"
)

var (
	declaration      = regexp.MustCompile(`^<\?xml\s[^>]*\?>`)
	declaredEncoding = regexp.MustCompile(`encoding\s*=\s*["']([^"']*)["']`)
)

// NewDecoder returns a decoder for an XML document in any usual encoding.
// encoding/xml rejects a whole document for one bad character, so bad bytes,
// control characters and references to them become U+FFFD, and are counted.
// The decoder may read from doc, which is not modified.
func NewDecoder(doc []byte) (d *xml.Decoder, replaced int, err error) {
	doc, replaced, err = toUTF8(doc)
	if err != nil {
		return nil, 0, err
	}
	doc, n := replaceIllegal(doc)
	return xml.NewDecoder(bytes.NewReader(doc)), replaced + n, nil
}

// toUTF8 also drops the declaration, which is no longer true of the result.
func toUTF8(doc []byte) (out []byte, replaced int, err error) {
	order := utf16Order(doc)
	if order != nil {
		doc, replaced = fromUTF16(doc, order)
	}
	isUnicode := order != nil || bytes.HasPrefix(doc, []byte(byteOrderMark))
	doc = bytes.TrimLeft(doc, byteOrderMark+xmlSpace)
	head := declaration.Find(doc)
	doc = doc[len(head):]
	if m := declaredEncoding.FindSubmatch(head); m != nil && !isUnicode {
		return fromCharset(doc, string(m[1]))
	}
	return doc, replaced, nil
}

// utf16Order goes by the byte order mark, or else by the zero byte in an
// opening ASCII character. It returns nil for other encodings.
func utf16Order(doc []byte) binary.ByteOrder {
	switch {
	case len(doc) < 2:
		return nil
	case doc[0] == 0xFF && doc[1] == 0xFE, doc[0] != 0 && doc[1] == 0:
		return binary.LittleEndian
	case doc[0] == 0xFE && doc[1] == 0xFF, doc[0] == 0 && doc[1] != 0:
		return binary.BigEndian
	}
	return nil
}

func fromUTF16(doc []byte, order binary.ByteOrder) (out []byte, replaced int) {
	out = make([]byte, 0, len(doc)/2)
	for ; len(doc) >= 2; doc = doc[2:] {
		r := rune(order.Uint16(doc))
		if utf16.IsSurrogate(r) {
			var low rune
			if len(doc) >= 4 {
				low = rune(order.Uint16(doc[2:]))
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				replaced++
			} else {
				doc = doc[2:]
			}
		}
		out = utf8.AppendRune(out, r)
	}
	if len(doc) == 1 {
		return append(out, replacement...), replaced + 1
	}
	return out, replaced
}

func fromCharset(doc []byte, name string) (out []byte, replaced int, err error) {
	switch strings.ToLower(strings.TrimSpace(name)) {
	case "", "utf-8", "utf8", "us-ascii", "ascii":
		return doc, 0, nil
	case "utf-16", "utf-16le", "utf-16be", "unicode":
		// The declaration was readable as ASCII, so it is wrong. .NET does this.
		return doc, 0, nil
	}
	charset, _ := ianaindex.IANA.Encoding(name) // nil for a name that it lacks
	if charset == nil {
		if charset, err = htmlindex.Get(name); err != nil {
			return nil, 0, fmt.Errorf("unknown XML encoding %.40q: use UTF-8", name)
		}
	}
	if out, err = charset.NewDecoder().Bytes(doc); err != nil {
		return nil, 0, fmt.Errorf("decode %.40q: %w", name, err)
	}
	return out, bytes.Count(out, []byte(replacement)), nil
}

// replaceIllegal copies doc only if it must change.
func replaceIllegal(doc []byte) (out []byte, replaced int) {
	copied, literalEnd := 0, 0
	for i := 0; i < len(doc); {
		size, legal := 1, true
		switch c := doc[i]; {
		case c == '<' && i >= literalEnd:
			literalEnd = i + literalLen(doc[i:])
		case c == '&' && i >= literalEnd:
			size, legal = checkReference(doc[i:])
		case c < ' ' || c >= utf8.RuneSelf:
			var r rune
			r, size = utf8.DecodeRune(doc[i:])
			legal = isXMLChar(int64(r)) && (r != utf8.RuneError || size > 1)
		}
		if !legal {
			out = append(append(out, doc[copied:i]...), replacement...)
			copied = i + size
			replaced++
		}
		i += size
	}
	if replaced == 0 {
		return doc, 0
	}
	return append(out, doc[copied:]...), replaced
}

// literalLen measures the CDATA section or comment that b starts with, if any.
// What looks like a reference in there is plain text.
func literalLen(b []byte) int {
	var end string
	switch {
	case bytes.HasPrefix(b, []byte("<![CDATA[")):
		end = "]]>"
	case bytes.HasPrefix(b, []byte("<!--")):
		end = "-->"
	default:
		return 0
	}
	if i := bytes.Index(b, []byte(end)); i >= 0 {
		return i
	}
	return len(b)
}

// checkReference judges the numeric reference that b starts with. Anything
// else is the decoder's to judge.
func checkReference(b []byte) (size int, legal bool) {
	base, digits := 10, "0123456789"
	number, ok := bytes.CutPrefix(b, []byte("&#"))
	if !ok {
		return 1, true
	}
	if number, ok = bytes.CutPrefix(number, []byte("x")); ok {
		base, digits = 16, "0123456789abcdefABCDEF"
	}
	rest := bytes.TrimLeft(number, digits)
	if len(rest) == 0 || rest[0] != ';' {
		return 1, true
	}
	code, err := strconv.ParseInt(string(number[:len(number)-len(rest)]), base, 64)
	return len(b) - len(rest) + 1, err == nil && isXMLChar(code)
}

func isXMLChar(c int64) bool {
	return c == '\t' || c == '\n' || c == '\r' || c >= ' ' && c <= 0xD7FF ||
		c >= 0xE000 && c <= 0xFFFD || c >= 0x10000 && c <= utf8.MaxRune
}
