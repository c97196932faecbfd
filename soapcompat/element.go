package soapcompat

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"github.com/cnfgw/cnfgw/internal/axl"
)

// maxDepth leaves room for signed SOAP headers. listChange itself needs five.
const maxDepth = 32

const xsiNamespace = "http://www.w3.org/2001/XMLSchema-instance"

// document walks a request's XML without building a tree. Every error that it
// returns is a SOAP fault.
type document struct {
	decoder *xml.Decoder
	depth   int
}

func newDocument(body []byte) (*document, error) {
	decoder, replaced, err := axl.NewDecoder(body)
	if err != nil {
		return nil, malformed("The request cannot be decoded: %.200s.", err.Error())
	}
	if replaced > 0 {
		return nil, malformed("The request holds characters that XML or its declared encoding does not allow.")
	}
	return &document{decoder: decoder}, nil
}

// token returns nil at the end of the document.
func (d *document) token() (xml.Token, error) {
	token, err := d.decoder.Token()
	if errors.Is(err, io.EOF) && d.depth == 0 {
		return nil, nil //nolint:nilnil // the end is no error
	}
	if err != nil {
		return nil, malformed("The request is not well-formed XML: %.200s.", err.Error())
	}
	switch token.(type) {
	case xml.Directive:
		return nil, malformed("The request has a DOCTYPE or other declaration, which SOAP forbids.")
	case xml.StartElement:
		d.depth++
		if d.depth > maxDepth {
			return nil, malformed("The request nests elements more than %d deep.", maxDepth)
		}
	case xml.EndElement:
		d.depth--
	}
	return token, nil
}

// children calls visit for each child of the open element. visit must read to the
// end of the child. parent is the name of the open element, for use in faults.
func (d *document) children(parent string, visit func(xml.StartElement) error) error {
	for {
		token, err := d.token()
		switch t := token.(type) {
		case nil, xml.EndElement:
			return err
		case xml.StartElement:
			if err := visit(t); err != nil {
				return err
			}
		case xml.CharData:
			if text := bytes.TrimSpace(t); len(text) > 0 {
				return malformed("Expected an XML element in %s, but found the text %.40q.", parent, text)
			}
		}
	}
}

// text reads the open element to its end, and returns its trimmed text.
func (d *document) text(name string) (string, error) {
	var text strings.Builder
	for {
		token, err := d.token()
		switch t := token.(type) {
		case nil, xml.EndElement:
			return strings.TrimSpace(text.String()), err
		case xml.StartElement:
			return "", malformed("%s must hold only text, but holds the element %.40q.", name, t.Name.Local)
		case xml.CharData:
			text.Write(t)
		}
	}
}

// skip reads the open element to its end.
func (d *document) skip() error {
	return d.skipOutOf(d.depth)
}

// skipOutOf reads to the end of the element at the given depth, if it is still open.
func (d *document) skipOutOf(depth int) error {
	for d.depth >= depth {
		if _, err := d.token(); err != nil {
			return err
		}
	}
	return nil
}

// attribute returns the value of e's attribute, whatever its prefix.
func attribute(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name && a.Name.Space != "xmlns" {
			return a.Value
		}
	}
	return ""
}

// isNil reports whether e has the attribute xsi:nil="true".
func isNil(e xml.StartElement) bool {
	for _, a := range e.Attr {
		if a.Name == (xml.Name{Space: xsiNamespace, Local: "nil"}) {
			return a.Value == "true" || a.Value == "1"
		}
	}
	return false
}
