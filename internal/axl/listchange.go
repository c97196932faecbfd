package axl

import (
	"context"
	"encoding/xml"
	"fmt"
	"strconv"
	"strings"
)

// maxPageChanges is five times a whole queue of the default size.
const maxPageChanges = 500_000

// Position is a place in CUCM's change queue. The zero value makes a first call.
type Position struct {
	QueueID  string
	ChangeID uint64 // the first change wanted
}

// Page is a reply to listChange. Every part of one is optional: an id that is
// missing, negative or unreadable is 0.
type Page struct {
	QueueID           string
	First, Last, Next uint64 // firstChangeId, lastChangeId, nextStartChangeId
	Changes           []Change
	Replaced          int // characters that became U+FFFD
}

// Change is one change, with CUCM's exact text.
type Change struct {
	ID          uint64
	HasID       bool
	DoGet       bool // true unless CUCM clearly said otherwise
	Type        string
	UUID        string
	Action      string
	ServiceType string
	Tags        []Tag
}

// Tag is one changed field and its new value.
type Tag struct {
	Name  string
	Value string
}

// ListChange returns one page of changes to objects of every type.
func (c *Client) ListChange(ctx context.Context, from Position) (*Page, error) {
	var content string
	if from != (Position{}) {
		var queueID strings.Builder
		_ = xml.EscapeText(&queueID, []byte(from.QueueID)) // a Builder never fails
		content = fmt.Sprintf(`<startChangeId queueId="%s">%d</startChangeId>`, &queueID, from.ChangeID)
	}
	page := new(Page)
	if err := c.call(ctx, "listChange", content, page.read); err != nil {
		return nil, err
	}
	return page, nil
}

func (page *Page) read(p *parser) error {
	page.Replaced = p.replaced
	return p.children(func(e xml.StartElement) error {
		switch e.Name.Local {
		case "return", "changes":
			return page.read(p)
		case "queueInfo":
			return page.readQueueInfo(p)
		case "change":
			if len(page.Changes) == maxPageChanges {
				return ErrTooLarge
			}
			page.Changes = append(page.Changes, Change{Type: attribute(e, "type"), UUID: attribute(e, "uuid"), DoGet: true})
			return page.Changes[len(page.Changes)-1].read(p)
		}
		return p.skip()
	})
}

func (page *Page) readQueueInfo(p *parser) error {
	return p.children(func(e xml.StartElement) error {
		text, err := p.text()
		switch e.Name.Local {
		case "queueId":
			page.QueueID = strings.TrimSpace(text)
		case "firstChangeId":
			page.First, _ = parseID(text)
		case "lastChangeId":
			page.Last, _ = parseID(text)
		case "nextStartChangeId":
			page.Next, _ = parseID(text)
		}
		return err
	})
}

func (c *Change) read(p *parser) error {
	return p.children(func(e xml.StartElement) error {
		if e.Name.Local == "changedTags" {
			return c.read(p)
		}
		text, err := p.text()
		switch e.Name.Local {
		case "id":
			c.ID, c.HasID = parseID(text)
		case "action":
			c.Action = text
		case "serviceType":
			c.ServiceType = text
		case "doGet":
			c.DoGet = !isFalse(text)
		case "changedTag":
			c.Tags = append(c.Tags, Tag{Name: attribute(e, "name"), Value: text})
		}
		return err
	})
}

// parseID stops at 62 bits, so that sums of ids still fit a store's signed integers.
func parseID(text string) (uint64, bool) {
	id, err := strconv.ParseUint(strings.TrimPrefix(strings.TrimSpace(text), "+"), 10, 62)
	if err != nil {
		return 0, false
	}
	return id, true
}

func isFalse(text string) bool {
	text = strings.ToLower(strings.TrimSpace(text))
	return text == "false" || text == "f" || text == "0"
}
