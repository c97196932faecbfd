package server

import (
	"context"
	"sync/atomic"
)

const (
	maxMessageBytes = 1 << 20
	// envelopeBytes is room for a response's cursors and queue info.
	envelopeBytes = 4 << 10
	// pageBudget is the memory for pages that clients have yet to take.
	pageBudget   = 64 << 20
	minPageBytes = 16 << 10
)

// pageRoom shares out pageBudget. When it runs low, pages get shorter: waiting
// for room would let stalled clients hold up the rest.
type pageRoom struct {
	held atomic.Int64
}

// page is one request's room for one page at a time.
type page struct {
	room *pageRoom
	ctx  context.Context
	// held is what the room counts against the request.
	held atomic.Int64
	// A page has a size on the wire, and a cost in memory.
	size, maxSize, memory, maxMemory int
}

// lease returns a page whose room is given back when ctx ends.
func (r *pageRoom) lease(ctx context.Context, maxSize int) *page {
	p := &page{room: r, ctx: ctx, maxSize: maxSize}
	context.AfterFunc(ctx, func() { p.hold(0) })
	return p
}

func (p *page) hold(bytes int) {
	if more := int64(bytes) - p.held.Swap(int64(bytes)); more != 0 {
		p.room.held.Add(more)
	}
}

// begin gives back the last page's room, and claims the next one's.
func (p *page) begin() {
	p.hold(0)
	p.size, p.memory, p.maxMemory = 0, 0, max(int(pageBudget-p.room.held.Load())/16, minPageBytes)
	p.hold(p.maxMemory)
}

// fits adds an item to the page if there is room. The first always fits, or no
// client could get past a large one.
func (p *page) fits(size, memory int) bool {
	if p.size > 0 && (p.size+size > p.maxSize || p.memory+memory > p.maxMemory) {
		return false
	}
	p.size, p.memory = p.size+size, p.memory+memory
	return true
}

// end keeps only the room that the page took.
func (p *page) end() {
	if p.hold(p.memory); p.ctx.Err() != nil {
		p.hold(0) // the request's end may have come and gone
	}
}
