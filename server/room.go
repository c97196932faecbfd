package server

import (
	"context"
	"sync/atomic"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

const (
	maxMessageBytes = 1 << 20
	// envelopeBytes is room for a response's cursors and queue info.
	envelopeBytes = 4 << 10
	// pageBudget is the memory for pages that clients have yet to take.
	pageBudget   = 64 << 20
	minPageBytes = 16 << 10
	// objectWeight is about how many times its encoded size an object takes in memory.
	objectWeight = 8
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
	// weight is how much memory one encoded byte stands for.
	weight      int
	limit, size int
}

// lease returns a page whose room is given back when ctx ends.
func (r *pageRoom) lease(ctx context.Context, weight int) *page {
	p := &page{room: r, ctx: ctx, weight: weight}
	context.AfterFunc(ctx, func() { p.hold(0) })
	return p
}

func (p *page) hold(bytes int) {
	p.room.held.Add(int64(bytes) - p.held.Swap(int64(bytes)))
}

// begin gives back the last page's room, and claims the next one's.
func (p *page) begin() {
	p.hold(0)
	share := int(pageBudget-p.room.held.Load()) / 16 / p.weight
	p.limit, p.size = min(max(share, minPageBytes), maxMessageBytes-envelopeBytes), 0
	p.hold(p.limit * p.weight)
}

// fits adds an item to the page if there is room. The first always fits, or no
// client could get past a large one.
func (p *page) fits(m proto.Message) bool {
	n := protowire.SizeTag(1) + protowire.SizeBytes(proto.Size(m))
	if p.size > 0 && p.size+n > p.limit {
		return false
	}
	p.size += n
	return true
}

// end keeps only the room that the page took.
func (p *page) end() {
	if p.hold(p.size * p.weight); p.ctx.Err() != nil {
		p.hold(0) // the request's end may have come and gone
	}
}
