package object

import (
	"encoding/json"
	"slices"
	"unicode/utf8"
)

// FlatFields returns the Fields of the record's Object without building their maps, in
// the memory of reused, which may be nil.
func (r *Record) FlatFields(reused FlatFields) (FlatFields, error) {
	const typicalNodeBytes = 24
	nodes := slices.Grow(reused[:0], len(r.Body)/typicalNodeBytes)
	p := bodyParser{rest: string(r.Body), nodes: nodes, overlay: r.Overlay}
	if utf8.Valid(r.Body) && p.parseBody() {
		return p.nodes, nil
	}
	// Package json reads any other spelling, and tells it from damage.
	fields, err := r.Fields()
	return Flatten(WithoutEmpty(fields), reused), err
}

// bodyParser reads JSON just as json.Marshal writes a body: texts, maps and lists, with
// no spaces, and with names in order. Its methods return false at anything else.
type bodyParser struct {
	rest    string
	nodes   FlatFields
	overlay map[string]string
}

func (p *bodyParser) parseBody() bool {
	if !p.skip('{') {
		return false
	}
	p.nodes = append(p.nodes, Node{Kind: MapNode})
	isValid := p.parseMap(true)
	p.nodes[0].descendants = len(p.nodes) - 1
	return isValid && p.rest == ""
}

func (p *bodyParser) parseValue(name string) bool {
	start := len(p.nodes)
	var isValid bool
	switch {
	case p.skip('{'):
		p.nodes = append(p.nodes, Node{Kind: MapNode, Name: name})
		isValid = p.parseMap(false)
	case p.skip('['):
		p.nodes = append(p.nodes, Node{Kind: ListNode, Name: name})
		isValid = p.parseList()
	default:
		text, ok := p.parseText()
		p.nodes = append(p.nodes, Node{Kind: TextNode, Name: name, Text: text})
		return ok
	}
	p.nodes[start].descendants = len(p.nodes) - start - 1
	return isValid
}

// parseMap reads what follows an opening brace.
func (p *bodyParser) parseMap(isTop bool) bool {
	previous := ""
	for isFirst := true; !p.skip('}'); isFirst = false {
		if !isFirst && !p.skip(',') {
			return false
		}
		name, ok := p.parseText()
		isInOrder := isFirst || name > previous
		start := len(p.nodes)
		if !ok || !isInOrder || !p.skip(':') || !p.parseValue(name) {
			return false
		}
		if isTop && p.nodes[start].Kind == TextNode {
			p.finishTopText()
		}
		previous = name
	}
	return true
}

// finishTopText does to the last node what ApplyOverlay and WithoutEmpty do to a field.
func (p *bodyParser) finishTopText() {
	last := len(p.nodes) - 1
	node := &p.nodes[last]
	if value, ok := p.overlay[node.Name]; ok {
		node.Text = ValidText(value)
	}
	if node.Text == "" {
		p.nodes = p.nodes[:last]
	}
}

// parseList reads what follows an opening bracket.
func (p *bodyParser) parseList() bool {
	for isFirst := true; !p.skip(']'); isFirst = false {
		if !isFirst && !p.skip(',') {
			return false
		}
		if !p.parseValue("") {
			return false
		}
	}
	return true
}

func (p *bodyParser) parseText() (text string, ok bool) {
	rest := p.rest
	if rest == "" || rest[0] != '"' {
		return "", false
	}
	hasEscapes := false
	for i := 1; i < len(rest); i++ {
		switch c := rest[i]; {
		case c > '\\':
			// Most bytes are small letters, and this spares them the other tests.
		case c == '"':
			p.rest = rest[i+1:]
			if hasEscapes {
				return unescape(rest[:i+1])
			}
			return rest[1:i], true
		case c == '\\':
			hasEscapes = true
			i++
		case c < ' ':
			return "", false
		}
	}
	return "", false
}

func unescape(quoted string) (text string, ok bool) {
	err := json.Unmarshal([]byte(quoted), &text)
	return text, err == nil
}

// skip moves past c, if that comes next.
func (p *bodyParser) skip(c byte) bool {
	if p.rest == "" || p.rest[0] != c {
		return false
	}
	p.rest = p.rest[1:]
	return true
}
