package history

import (
	"fmt"
	"slices"
	"time"
)

// entryCheckers judge each entry before the client steps over it. Like every
// checker, they return what is wrong, or nothing.
var entryCheckers = []struct {
	guarantee Guarantee
	gapsToo   bool
	judge     func(c *Client, e Entry, at Position) string
}{
	{Faithful, false, (*Client).faithful},
	{Ordered, false, (*Client).ordered},
	{Unique, false, (*Client).unique},
	{Complete, false, (*Client).complete},
	{Progressing, false, (*Client).notOutrun},
	{Honest, true, (*Client).realGap},
	{Monotonic, true, (*Client).monotonic},
	{Resumable, true, (*Client).sameEntry},
}

func (c *Client) faithful(e Entry, at Position) string {
	return c.h.truth.faithful(c.filter, e, at)
}

func (t *truth) faithful(filter Filter, e Entry, at Position) string {
	switch f := t.fact(at); {
	case e.Derived:
		return "got a derived entry in the raw view"
	case f == nil || !f.delivered:
		return fmt.Sprintf("got %v, which no whole reply of CUCM held", at)
	case f.digest != t.digest(e.Change):
		return fmt.Sprintf("%v is not as CUCM made it: %.300v", at, fmt.Sprint(e.Change))
	case !t.allows(filter, e.Change):
		return fmt.Sprintf("got %v, which its filter excludes", at)
	}
	return ""
}

func (c *Client) ordered(_ Entry, at Position) string {
	if at.next().before(c.at.next) {
		return fmt.Sprintf("got %v when it stood at %v", at, c.at.next)
	}
	return ""
}

func (c *Client) unique(_ Entry, at Position) string {
	if at.next() == c.at.next || !at.before(c.at.first) && at.before(c.at.next) {
		return fmt.Sprintf("got %v again", at)
	}
	return ""
}

func (c *Client) complete(_ Entry, at Position) string {
	if !at.before(c.at.next) && !c.reaches(at) {
		return fmt.Sprintf("went from %v to %v and was not told", c.at.spans, at)
	}
	return ""
}

// notOutrun blames a skip right after a page on that page's cursor.
func (c *Client) notOutrun(e Entry, at Position) string {
	if c.at.fromPage && c.complete(e, at) != "" {
		return fmt.Sprintf("cursor %s ran ahead of undelivered changes, to %v", c.at.Cursor, at)
	}
	return ""
}

// leadsTo judges a SOAP reply's nextStartChangeId.
func (c *Client) leadsTo(next Position) string {
	if !c.reaches(next) {
		return fmt.Sprintf("was sent on from %v to %v", c.at.spans, next)
	}
	return ""
}

func (c *Client) hasCursors(p Page) string {
	switch {
	case p.Cursor == "" || slices.ContainsFunc(p.Entries, func(e Entry) bool { return e.Cursor == "" }):
		return "a reply lacks a cursor"
	case p.More && p.Cursor == c.at.Cursor:
		return "a page promises more, but its cursor has not moved"
	}
	return ""
}

// realGap wants a loss of that kind, before which the client has had everything.
func (c *Client) realGap(e Entry, _ Position) string {
	if e.Gap != "" && len(c.beyondGap(e)) == 0 {
		return fmt.Sprintf("was told of a gap at %v, where CUCM caused no %s", c.at.spans, e.Gap)
	}
	return ""
}

func (c *Client) expired(horizon Position) string {
	if horizon == origin || horizon.before(c.earliest()) {
		return fmt.Sprintf("was told that %v has expired, but retention keeps all from %v", c.earliest(), horizon)
	}
	return ""
}

// lost judges a SOAP fault.
func (c *Client) lost(message string) string {
	t, at := &c.h.truth, c.earliest()
	horizon := t.horizon(c.h.config.Retention)
	covers := func(l loss) bool { return !at.before(l.earliest) && at.before(l.to) }
	if slices.ContainsFunc(t.losses, covers) || c.expired(horizon) == "" {
		return ""
	}
	var recent []string
	for _, l := range t.losses[max(len(t.losses)-5, 0):] {
		recent = append(recent, fmt.Sprintf("%v to %v", l.from, l.to))
	}
	return fmt.Sprintf("got the fault %q at %v, which neither CUCM nor retention dropped: CUCM has sent all up to %v, retention keeps all from %v, and the last losses are %q",
		message, at, t.sent, horizon, recent)
}

func (c *Client) monotonic(e Entry, at Position) string {
	if !e.Observed.IsZero() && e.Observed.Before(c.at.observed) {
		return fmt.Sprintf("%v was observed at %v, and the entry before it at %v", at, e.Observed, c.at.observed)
	}
	return ""
}

type sighting struct {
	at       Position
	observed time.Time
}

// sampleEvery bounds the cursors that are remembered.
const sampleEvery = 64

// sameEntry wants a cursor to name one entry for good, whoever is asked.
func (c *Client) sameEntry(e Entry, at Position) string {
	if e.Observed.IsZero() || e.ID%sampleEvery != 0 {
		return ""
	}
	old, ok := c.h.named[e.Cursor]
	if ok && (old.at != at || !old.observed.Equal(e.Observed)) {
		return fmt.Sprintf("cursor %s named %v of %v, and now names %v of %v", e.Cursor, old.at, old.observed, at, e.Observed)
	}
	c.h.named[e.Cursor] = sighting{at, e.Observed}
	return ""
}
