package history

import (
	"slices"
	"time"
)

// Reason is why a client was told that it missed changes.
type Reason string

// The reasons.
const (
	Restart   Reason = "restart gaps"
	Overflow  Reason = "overflow gaps"
	Expired   Reason = "expired cursors"
	Unknown   Reason = "unknown cursors"
	SOAPFault Reason = "SOAP faults"
)

// Entry is a change, or else a gap.
type Entry struct {
	Change
	Gap      Reason
	Derived  bool
	Cursor   string    // empty on SOAP
	Observed time.Time // zero on SOAP, and for a gap that came as an error
	GapStart time.Time
}

// Page is a page or a batch of a protocol with cursors.
type Page struct {
	Timeline int
	Entries  []Entry
	Cursor   string
	More     bool
	// WithObjects says that the client keeps objects, which may be ahead of the page.
	WithObjects bool
}

// span is the positions from lo to hi, both included.
type span struct{ lo, hi Position }

// Mark is a cursor, with all that its chain has shown of where it points.
type Mark struct {
	Cursor   string
	timeline int
	// The cursor lies in one of spans, or past one by changes that the filter drops.
	spans []span
	// The chain has covered first up to, not including, next without a break.
	first, next Position
	observed    time.Time
	// shown is as far as the objects that came with the chain can have got.
	shown Position
	// fromPage is set while the latest cursor is a page's rather than an entry's.
	fromPage bool
}

func markAt(p Position) Mark { return Mark{spans: []span{{p, p}}, first: p, next: p} }

// Client is one reader's chain of cursors.
type Client struct {
	h        *History
	name     string
	filter   Filter
	at       Mark
	furthest Position // after the newest change that it ever got
	// snapshotAt is how far the log had got when its last snapshot began. carriedTo is the
	// same for the last snapshot that it finished.
	snapshotAt, carriedTo Position
}

// Client adds a reader that holds the cursor of the empty log.
func (h *History) Client(name string, f Filter, cursor string) *Client {
	h.mu.Lock()
	defer h.mu.Unlock()
	c := &Client{h: h, name: name, filter: f, at: markAt(origin), furthest: origin, snapshotAt: origin, carriedTo: origin}
	c.at.Cursor = cursor
	h.clients = append(h.clients, c)
	return c
}

// Mark returns the client's place, in a form that holds under any filter.
func (c *Client) Mark() Mark {
	c.h.mu.Lock()
	defer c.h.mu.Unlock()
	m := c.at
	m.spans = slices.Clone(m.spans)
	for i := range m.spans {
		m.spans[i].hi = c.h.truth.due(m.spans[i].hi, c.filter)
	}
	m.first = m.next // another filter admits changes that this chain never had
	return m
}

// Resume moves the client to a mark, which may be another client's.
func (c *Client) Resume(m Mark) {
	c.h.mu.Lock()
	defer c.h.mu.Unlock()
	c.at = m
}

// Got records a page.
func (c *Client) Got(p Page) {
	c.h.mu.Lock()
	defer c.h.mu.Unlock()
	c.h.report(Progressing, c.name, c.hasCursors(p))
	c.carriedTo = c.snapshotAt
	for _, e := range p.Entries {
		c.take(p.Timeline, e)
	}
	c.at.Cursor, c.at.timeline, c.at.fromPage = p.Cursor, p.Timeline, true
	if p.WithObjects {
		c.at.shown = c.h.truth.sent
	}
}

// Missed records a "you missed something" error, and moves to its resume cursor.
func (c *Client) Missed(timeline int, reason Reason, resume string) {
	c.h.mu.Lock()
	defer c.h.mu.Unlock()
	c.h.report(Progressing, c.name, c.hasCursors(Page{Cursor: resume}))
	if reason == Restart || reason == Overflow {
		c.take(timeline, Entry{Gap: reason, Cursor: resume})
	} else {
		c.restart(reason)
	}
	c.at.Cursor, c.at.timeline = resume, timeline
}

// restart moves the client to the oldest entry.
func (c *Client) restart(reason Reason) {
	h := c.h
	h.counts[string(reason)]++
	horizon := h.truth.horizon(h.config.Retention)
	if c.undone() {
		c.at = Mark{spans: []span{{origin, horizon}}}
		return
	}
	if reason == Expired {
		h.report(Honest, c.name, c.expired(horizon))
	} else {
		h.report(Resumable, c.name, "its cursor was called unknown, but no restore undid it")
	}
	c.at.spans, c.at.first = []span{{c.earliest(), later(horizon, c.earliest())}}, c.at.next
}

// Refused records an error that neither a fault nor a loss explains.
func (c *Client) Refused(err error) {
	c.h.mu.Lock()
	defer c.h.mu.Unlock()
	c.h.report(Resumable, c.name, "a sound request was refused: "+err.Error())
}

// Run is a SOAP reply.
type Run struct {
	Timeline int
	QueueID  string
	// First is set in the reply to a first call, which starts a new chain there.
	First, Next uint64
	Changes     []Change
}

// GotRun records a SOAP reply.
func (c *Client) GotRun(r Run) {
	c.h.mu.Lock()
	defer c.h.mu.Unlock()
	if r.First != 0 {
		c.at = markAt(c.h.truth.position(r.QueueID, r.First))
	}
	for _, change := range r.Changes {
		c.take(r.Timeline, Entry{Change: change})
	}
	next := c.h.truth.position(r.QueueID, r.Next)
	c.h.report(Progressing, c.name, c.leadsTo(next))
	c.at.spans = []span{{next, next}}
}

// Faulted records that a SOAP position was refused, with the fault's message.
func (c *Client) Faulted(message string) {
	c.h.mu.Lock()
	defer c.h.mu.Unlock()
	c.h.counts[string(SOAPFault)]++
	c.h.report(Honest, c.name, c.lost(message))
}

// take checks an entry, and steps over it.
func (c *Client) take(timeline int, e Entry) {
	h, at := c.h, c.h.truth.position(e.QueueID, e.ID)
	// A replica that has yet to notice a promotion has the undone entries in its memory, but
	// finds names in a store that lacks them. Its client is told by its next cursor.
	isUndone := timeline < len(h.restores) && h.restores[timeline].holds.before(at)
	if c.filter.ByName && isUndone {
		c.at.spans = append(c.at.spans, span{at, at})
	}
	for _, check := range entryCheckers {
		if e.Gap == "" || check.gapsToo {
			h.report(check.guarantee, c.name, check.judge(c, e, at))
		}
	}
	c.at.fromPage = false
	if !e.Observed.IsZero() {
		c.at.observed = e.Observed
	}
	if e.Gap != "" {
		h.counts[string(e.Gap)]++
		if spans := c.beyondGap(e); len(spans) > 0 {
			c.at.spans = spans
		}
		c.at.first = c.at.next
		return
	}

	if c.at.first == c.at.next || !c.reaches(at) {
		c.at.first = at
	}
	c.at.next, c.at.spans = at.next(), []span{{at.next(), at.next()}}
	c.furthest = later(c.furthest, at.next())
	if timeline == len(h.restores) {
		h.seen = later(h.seen, at.next())
	}
	h.counts[CountRead]++
	if c.filter.ByName {
		h.counts[CountReadByName]++
	}
	if f := h.truth.fact(at); f != nil && !f.served {
		f.served = true
		h.counts[CountServed]++
	}
}

// reaches reports whether the client can get to p without passing a change that it is owed.
func (c *Client) reaches(p Position) bool { return c.reachesAny(span{p, p}) }

func (c *Client) reachesAny(goal span) bool {
	return slices.ContainsFunc(c.at.spans, func(s span) bool {
		return !goal.hi.before(s.lo) && !c.h.truth.due(s.hi, c.filter).before(goal.lo)
	})
}

// beyondGap returns where the losses end that could be this gap.
func (c *Client) beyondGap(e Entry) (spans []span) {
	t := &c.h.truth
	for _, l := range t.losses {
		if l.reason() == e.Gap && (e.QueueID == "" || t.position(e.QueueID, l.to.id) == l.to) && c.reachesAny(span{l.earliest, l.from}) {
			spans = append(spans, span{l.to, l.to})
		}
	}
	return spans
}

func (c *Client) earliest() Position {
	p := c.at.spans[0].lo
	for _, s := range c.at.spans {
		if s.lo.before(p) {
			p = s.lo
		}
	}
	return p
}

// undone reports whether the cursor, or an object that came with it, may lie past
// the end of a backup that was restored since.
func (c *Client) undone() bool {
	return slices.ContainsFunc(c.h.restores[c.at.timeline:], func(b Backup) bool {
		return !c.at.shown.before(b.holds) ||
			slices.ContainsFunc(c.at.spans, func(s span) bool { return !c.h.truth.due(s.hi, c.filter).before(b.holds) })
	})
}
