package server

import (
	"context"
	"crypto/sha256"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	// Pages are kept for sharedPageLife, up to sharedPageBudget in all.
	sharedPageLife   = time.Second
	sharedPageBudget = 16 << 20
	// pageOverhead bounds the number of pages, empty ones too.
	pageOverhead = 512
	// minSharedBacklog is the fewest plain entries that cost more to read than to share.
	minSharedBacklog = 64
)

// audience is the watchers of one log that ask for the same. Those at the same
// place take the page that the first of them read, so that the work, and the
// reads of objects from the store, do not grow with their number.
type audience struct {
	members atomic.Int64
	// held counts the bytes of all audiences' pages.
	held *atomic.Int64

	mu    sync.Mutex
	pages map[pagePlace]*sharedPage
}

type audienceKey struct {
	encoding    *encoding
	filter      [sha256.Size]byte
	withObjects bool
}

func (f *feed) audienceKey() audienceKey {
	return audienceKey{f.encoding, sha256.Sum256(fmt.Appendf(nil, "%#v", f.query.Filter)), f.withObjects}
}

// pagePlace has the log's head only for a page with objects, which are as of then.
type pagePlace struct {
	after uint64
	head  queue.Cursor
}

type sharedPage struct {
	// ready is closed once the rest is final. through stays zero if the page is of no use to others.
	ready   chan struct{}
	through queue.Cursor
	bytes   []byte
	changes int
}

// readShared is read for a watch.
func (f *feed) readShared(ctx context.Context) (changes *pieces, more bool, err error) {
	place := pagePlace{after: f.reader.Cursor().Seq()}
	head, backlog := f.cluster.Log.Latest(), uint64(minSharedBacklog)
	if f.withObjects {
		place.head, backlog = head, 1
	}
	if f.audience.members.Load() < 2 || head.Seq() < place.after+backlog || !f.query.Since.IsZero() || !f.query.Until.IsZero() {
		return f.read(ctx, batchSize)
	}
	p, first := f.audience.claim(place)
	if first {
		defer f.audience.publish(place, p)
		changes, more, err = f.read(ctx, batchSize)
		// Whether a gap may be passed differs from watcher to watcher.
		if err == nil && !f.readGap && f.audience.reserve(changes.length()) {
			p.through, p.bytes, p.changes = f.reader.Cursor(), changes.joined(), changes.count()
		}
		return changes, more, err
	}
	select {
	case <-p.ready:
	case <-ctx.Done():
		return nil, false, context.Cause(ctx)
	}
	if changes, ok := f.adopt(p); ok {
		return changes, true, nil
	}
	return f.read(ctx, batchSize)
}

// adopt makes another's page the feed's next, unless it lacks the room or its log has changed.
func (f *feed) adopt(p *sharedPage) (changes *pieces, ok bool) {
	b := f.newPage()
	defer f.page.end()
	if len(p.bytes)/sharedWeight > f.page.maxMemory || !f.reader.SkipTo(p.through) {
		return nil, false
	}
	if p.changes > 0 {
		b.add(p.bytes, true)
		if b.changes = p.changes; f.withObjects {
			f.reader.SawLatest()
		}
	}
	return b.pieces, true
}

// claim returns the page at a place. Whoever is first must fill and publish it.
func (a *audience) claim(place pagePlace) (p *sharedPage, first bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if p = a.pages[place]; p != nil {
		return p, false
	}
	p = &sharedPage{ready: make(chan struct{})}
	a.pages[place] = p
	return p, true
}

func (a *audience) reserve(bytes int) bool {
	cost := int64(bytes + pageOverhead)
	if a.held.Add(cost) > sharedPageBudget {
		a.held.Add(-cost)
		return false
	}
	return true
}

func (a *audience) publish(place pagePlace, p *sharedPage) {
	forget := func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.pages, place)
	}
	if close(p.ready); p.through == (queue.Cursor{}) {
		forget()
		return
	}
	time.AfterFunc(sharedPageLife, func() {
		forget()
		a.held.Add(-int64(len(p.bytes) + pageOverhead))
	})
}
