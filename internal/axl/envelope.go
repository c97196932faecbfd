package axl

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

const (
	maxDepth   = 100
	cannotRead = "cannot read CUCM's reply"
)

// parser walks a reply by local names, whatever their namespaces. Each method
// consumes the rest of the element that was opened last.
type parser struct {
	decoder  *xml.Decoder
	depth    int
	replaced int // see NewDecoder
}

// readEnvelope hands read the body's element of the given name, or returns the
// fault. It reads to the envelope's end, so a cut-off reply is an error.
func readEnvelope(doc []byte, element string, read func(*parser) error) error {
	decoder, replaced, err := NewDecoder(doc)
	if err != nil {
		return unreadable(err)
	}
	p := &parser{decoder: decoder, replaced: replaced}
	if err := p.openEnvelope(); err != nil {
		return err
	}
	outcome := unreadable(fmt.Errorf("it has no %s", element))
	err = p.children(func(part xml.StartElement) error {
		if part.Name.Local != "Body" {
			return p.skip()
		}
		return p.children(func(e xml.StartElement) error {
			switch e.Name.Local {
			case element:
				outcome = nil
				return read(p)
			case "Fault":
				fault := new(Fault)
				outcome = fault
				return p.fault(fault)
			}
			return p.skip()
		})
	})
	return cmp.Or(err, outcome)
}

func unreadable(cause error) error {
	return &causeError{cannotRead, cause}
}

func (p *parser) openEnvelope() error {
	for {
		token, err := p.token()
		if errors.Is(err, ErrCutOff) {
			return err
		}
		switch t := token.(type) {
		case nil:
			return ErrNotXML
		case xml.CharData:
			if strings.Trim(string(t), xmlSpace) != "" {
				return ErrNotXML
			}
		case xml.StartElement:
			if t.Name.Local != "Envelope" {
				return ErrNotXML
			}
			return nil
		}
	}
}

func (p *parser) token() (xml.Token, error) {
	token, err := p.decoder.Token()
	if err != nil {
		syntax, ok := errors.AsType[*xml.SyntaxError](err)
		if errors.Is(err, io.EOF) || ok && strings.HasPrefix(syntax.Msg, "unexpected EOF") {
			return nil, ErrCutOff
		}
		return nil, unreadable(err)
	}
	switch token.(type) {
	case xml.StartElement:
		if p.depth++; p.depth > maxDepth {
			return nil, unreadable(fmt.Errorf("elements are nested more than %d deep", maxDepth))
		}
	case xml.EndElement:
		p.depth--
	}
	return token, nil
}

// children calls visit for each child element, which visit must consume.
func (p *parser) children(visit func(xml.StartElement) error) error {
	for {
		token, err := p.token()
		if err != nil {
			return err
		}
		switch t := token.(type) {
		case xml.StartElement:
			if err := visit(t); err != nil {
				return err
			}
		case xml.EndElement:
			return nil
		}
	}
}

func (p *parser) skip() error {
	return p.children(func(xml.StartElement) error { return p.skip() })
}

// text returns an element's exact text, with that of any elements inside it.
func (p *parser) text() (string, error) {
	var text strings.Builder
	for depth := p.depth; p.depth >= depth; {
		token, err := p.token()
		if err != nil {
			return "", err
		}
		if data, ok := token.(xml.CharData); ok {
			text.Write(data)
		}
	}
	return text.String(), nil
}

func (p *parser) fault(f *Fault) error {
	return p.children(func(e xml.StartElement) error {
		if e.Name.Local == "detail" || e.Name.Local == "axlError" {
			return p.fault(f)
		}
		text, err := p.text()
		switch text = strings.TrimSpace(text); e.Name.Local {
		case "faultstring", "axlmessage":
			f.Message = cmp.Or(f.Message, text)
		case "axlcode":
			f.Code, _ = strconv.Atoi(text) // a fault with an unreadable code is still a fault
		}
		return err
	})
}

func attribute(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		// xsi:type is not the attribute "type".
		if a.Name.Local == name && a.Name.Space == "" {
			return a.Value
		}
	}
	return ""
}
