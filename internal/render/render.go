// Package render turns a subscription's items into pages of encoded bytes, fast.
//
// It has its own encoders, which need no message for each change. Watchers that
// stand at the same place with the same filter share one page, so that a burst or a
// snapshot is encoded and compressed once however many watch. And it bounds the memory
// of pages that clients have yet to take.
package render

import (
	"bytes"
	"context"
	"slices"
	"sync"

	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/gzipjoin"
)

// Format is a way to encode changes.
type Format int

// The formats.
const (
	// Proto is the repeated field `changes` of either response, in protobuf.
	Proto Format = iota
	// JSON is the items of a JSON array, without its brackets.
	JSON
	// Events is one server-sent event for each change.
	Events
)

const (
	// MaxProtoPage leaves room for a response's cursors and queue info within 1 MiB.
	MaxProtoPage = 1<<20 - 4<<10
	// maxJSONPage has room for as many typical changes as a page may have.
	maxJSONPage = 4 << 20
	// maxSnapshotPage holds in every format. Longer pages would often be cut by the
	// budget, at a different object for each watcher, and could then not be shared.
	maxSnapshotPage = MaxProtoPage
)

func (f Format) maxPage() int {
	if f == Proto {
		return MaxProtoPage
	}
	return maxJSONPage
}

// Renderer holds what all of a server's requests share. It is safe for concurrent use.
type Renderer struct {
	budget budget
	cache  *pageCache
}

// New returns a Renderer.
func New() *Renderer {
	return &Renderer{cache: newPageCache()}
}

// Page is the outcome of one read of a subscription.
type Page struct {
	feed.Progress
	// Count is the number of changes.
	Count int
	// Changes are the encoded changes. Other pages may share them, so they must not
	// be modified.
	Changes []byte
	// sum is nil unless Changes are compressed.
	sum *gzipjoin.Sum
	// shared is nil unless the page is in the cache.
	shared *sharedPage
}

// Bytes returns the page's changes. If sum is not nil, they are a compressed part.
func (p Page) Bytes() (changes []byte, sum *gzipjoin.Sum) {
	return p.Changes, p.sum
}

// envelopeRoom follows the changes of each page, so that Between needs no new slice.
var envelopeRoom [512]byte

// Between returns the page's changes between head and tail, as one slice that must
// not be modified. Changes must not be used afterwards.
func (p Page) Between(head, tail []byte) []byte {
	if p.shared != nil {
		return p.shared.between(head, tail)
	}
	return append(slices.Insert(p.Changes, 0, head...), tail...)
}

// Pager reads one subscription a page at a time. A page counts against the memory
// budget until the next is read, or the request ends.
type Pager struct {
	subscription *feed.Subscription
	format       Format
	gzip         bool
	isCopied     bool
	reservation  *Reservation
	cache        *pageCache
	// minSerial is 0, except in a snapshot. There it keeps out the pages that were read
	// before the snapshot began, as feed.PageKey demands.
	minSerial uint64
}

// NewPager returns a pager for the request that ctx belongs to.
func (r *Renderer) NewPager(ctx context.Context, s *feed.Subscription, format Format) *Pager {
	return &Pager{subscription: s, format: format, reservation: r.Reserve(ctx, format.maxPage()), cache: r.cache}
}

// SetGzip says whether large pages are to be compressed. Such a page is never kept
// uncompressed as well.
func (p *Pager) SetGzip(on bool) {
	p.gzip = on
}

// CountCopies says that the protocol copies each page, so that a shared page takes
// as much memory as one of its own.
func (p *Pager) CountCopies() {
	p.isCopied = true
}

// scratch is where a page is encoded, before it is copied to a slice of its own size.
type scratch struct {
	bytes  []byte
	change feed.Change
	json   jsonEncoder
}

// add appends an item to the page.
func (s *scratch) add(item feed.Item, format Format) {
	item.Redact(&s.change)
	switch format {
	case Proto:
		s.bytes = appendProto(s.bytes, &s.change)
	case Events:
		s.bytes = s.json.appendEvent(s.bytes, &s.change)
	default:
		if len(s.bytes) > 0 {
			s.bytes = append(s.bytes, ',')
		}
		s.bytes = s.json.appendJSON(s.bytes, &s.change)
	}
}

var scratchPool = sync.Pool{New: func() any { return new(scratch) }}

// Read returns a page of up to limit changes.
func (p *Pager) Read(ctx context.Context, limit int) (Page, error) {
	p.reservation.Begin()
	defer p.reservation.End()

	var page Page
	// Most reads find nothing, so the scratch space is taken only when it is needed.
	var buffer *scratch
	progress, err := p.subscription.Read(ctx, limit, func(item feed.Item) bool {
		if buffer == nil {
			buffer = scratchPool.Get().(*scratch)
			buffer.bytes = buffer.bytes[:0]
		}
		before := len(buffer.bytes)
		buffer.add(item, p.format)

		size := len(buffer.bytes) - before
		if !p.reservation.Add(size, size) {
			buffer.bytes = buffer.bytes[:before]
			return false
		}
		page.Count++
		return true
	})
	if buffer != nil {
		changes := buffer.bytes
		if p.gzip && len(changes) >= gzipjoin.MinBytes {
			changes, page.sum = gzipjoin.Compress(changes)
			p.reservation.resize(len(changes))
		}
		// Unlike make, Join does not clear the memory that it is about to fill.
		page.Changes = bytes.Join([][]byte{changes, envelopeRoom[:]}, nil)[:len(changes)]
		scratchPool.Put(buffer)
	}
	page.Progress = progress
	p.followStage(progress.Stage)
	return page, err
}

// followStage changes the rules for the next pages when a snapshot begins or ends.
func (p *Pager) followStage(stage feed.Stage) {
	switch stage {
	case feed.SnapshotStart:
		p.minSerial = p.cache.nextSerial()
		p.reservation.maxSize = maxSnapshotPage
	case feed.SnapshotDone:
		p.minSerial = 0
		p.reservation.maxSize = p.format.maxPage()
	default:
	}
}

// ReadShared is Read for a watch. If another watcher has just read the same page,
// or is reading it, it takes that one. The work of filtering, encoding and reading
// objects then does not grow with the number of watchers.
func (p *Pager) ReadShared(ctx context.Context, limit int) (Page, error) {
	pageKey, ok := p.subscription.PageKey(p.gzip)
	if !ok {
		return p.Read(ctx, limit)
	}
	key := cacheKey{page: pageKey, format: p.format, gzip: p.gzip, limit: limit}
	shared, isFirst := p.cache.claim(key, p.minSerial)
	if isFirst {
		return p.readForAll(ctx, key, shared)
	}

	select {
	case <-shared.ready:
	case <-ctx.Done():
		return Page{}, context.Cause(ctx)
	}
	if page, ok := p.adopt(shared); ok {
		return page, nil
	}
	return p.Read(ctx, limit)
}

func (p *Pager) readForAll(ctx context.Context, key cacheKey, shared *sharedPage) (Page, error) {
	defer p.cache.publish(key, shared)

	page, err := p.Read(ctx, key.limit)
	hasItems := page.Stage == feed.InLog || page.Stage == feed.InSnapshot
	// Whether a gap may be passed differs from watcher to watcher.
	if err != nil || page.SawGap || !hasItems {
		return page, err
	}
	shared.usable = true
	shared.stage = page.Stage
	shared.end = p.subscription.PageEnd()
	shared.changes = page.Changes
	shared.sum = page.sum
	shared.count = page.Count
	page.shared = shared
	return page, nil
}

// adopt makes another watcher's page the next of this one, unless there is no
// memory for it or the log has changed.
func (p *Pager) adopt(shared *sharedPage) (page Page, ok bool) {
	p.reservation.Begin()
	defer p.reservation.End()

	memory := len(shared.changes) / assumedSharers
	if p.isCopied {
		memory = len(shared.changes)
	}
	if !shared.usable || memory > p.reservation.maxMemory || !p.subscription.SkipTo(shared.end, shared.count) {
		return Page{}, false
	}
	p.reservation.Add(len(shared.changes), memory)
	progress := feed.Progress{Stage: shared.stage, More: true}
	return Page{Progress: progress, Count: shared.count, Changes: shared.changes, sum: shared.sum, shared: shared}, true
}
