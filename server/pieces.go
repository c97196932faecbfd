package server

import (
	"bufio"
	"io"
	"slices"
	"sync"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// chunkBytes is the size of the buffers that hold a page's own pieces.
	chunkBytes = 64 << 10
	// A few pieces are written as they are. More are gathered, to fill HTTP/2 frames.
	fewPieces = 8
	// sharedWeight is how many readers a shared piece is taken to have.
	sharedWeight = 8
)

var (
	chunkPool  = sync.Pool{New: func() any { return new([chunkBytes]byte) }}
	gatherPool = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, chunkBytes/2) }}
	piecesPool = sync.Pool{New: func() any { return new(pieces) }}
)

// pieces are one page's encoded changes. A nil *pieces is an empty page.
type pieces struct {
	// list has neighbours in memory joined into one. They hold changes in all.
	list          [][]byte
	changes, size int
	// chunks hold the pieces that are not shared, and free is the last one's rest.
	chunks []*[chunkBytes]byte
	free   []byte
}

func (p *pieces) length() int {
	if p == nil {
		return 0
	}
	return p.size
}

func (p *pieces) count() int {
	if p == nil {
		return 0
	}
	return p.changes
}

// release must wait until the pieces have been written, and not follow a write
// that failed: HTTP/2 may still be reading them.
func (p *pieces) release() {
	if p == nil {
		return
	}
	for _, chunk := range p.chunks {
		chunkPool.Put(chunk)
	}
	clear(p.list)
	clear(p.chunks)
	*p = pieces{list: p.list[:0], chunks: p.chunks[:0]}
	piecesPool.Put(p)
}

// scratch returns an empty slice to encode a piece into. A large one outgrows it.
func (p *pieces) scratch() []byte {
	if cap(p.free) < maxSharedBytes {
		p.chunks = append(p.chunks, chunkPool.Get().(*[chunkBytes]byte))
		p.free = p.chunks[len(p.chunks)-1][:0]
	}
	return p.free
}

// joined returns the pieces as one slice of their own.
func (p *pieces) joined() []byte {
	if p == nil {
		return nil
	}
	return slices.Concat(p.list...)
}

// builder fills one page within its room.
type builder struct {
	*pieces
	encoding *encoding
	page     *page
	// shareAfter is the entry after which others are likely to want the same pieces.
	shareAfter uint64
	spare      []byte
}

func (b *builder) addEntry(e *queue.Entry) bool {
	if piece := b.encoding.known(e); piece != nil {
		return b.add(piece, true)
	}
	if e.Seq > b.shareAfter {
		b.spare = append(b.encoding.entry(b.spare[:0], e, nil), b.encoding.separator...)
		if shared := b.encoding.share(e, b.spare); shared != nil {
			return b.add(shared, true)
		}
	}
	return b.addOwn(e, nil)
}

// addOwn adds a piece that is not kept for other readers.
func (b *builder) addOwn(e *queue.Entry, o *object.Object) bool {
	return b.add(append(b.encoding.entry(b.own().scratch(), e, o), b.encoding.separator...), false)
}

// own takes pieces from the pool only for a page that has any, since most reads
// find nothing.
func (b *builder) own() *pieces {
	if b.pieces == nil {
		b.pieces = piecesPool.Get().(*pieces)
	}
	return b.pieces
}

func (b *builder) add(piece []byte, shared bool) bool {
	memory := len(piece)
	if shared {
		memory /= sharedWeight
	}
	if !b.page.fits(len(piece), memory) {
		return false
	}
	p := b.own()
	if !shared && len(piece) <= cap(p.free) && &piece[0] == &p.free[:1][0] {
		p.free = p.free[len(piece):len(piece)]
	}
	p.changes, p.size = p.changes+1, p.size+len(piece)
	if n := len(p.list); n > 0 {
		if last := p.list[n-1]; cap(last)-len(last) >= len(piece) && &last[:len(last)+1][len(last)] == &piece[0] {
			p.list[n-1] = last[:len(last)+len(piece)]
			return true
		}
	}
	p.list = append(p.list, piece)
	return true
}

// finish returns the page's pieces, or nil if it has none.
func (b *builder) finish() *pieces {
	if b.count() == 0 {
		b.release()
		return nil
	}
	b.page.memory += cap(b.free) // the rest of the last chunk is held too
	last := &b.list[len(b.list)-1]
	*last, b.size = (*last)[:len(*last)-len(b.encoding.separator)], b.size-len(b.encoding.separator)
	return b.pieces
}

// writeJoined writes head, the pieces and tail.
func writeJoined(w io.Writer, head []byte, p *pieces, tail []byte) error {
	var list [][]byte
	if p != nil {
		list = p.list
	}
	var gathering *bufio.Writer
	if len(list) > fewPieces {
		gathering = gatherPool.Get().(*bufio.Writer)
		gathering.Reset(w)
		w = gathering
	}
	_, err := w.Write(head)
	for i := 0; i < len(list) && err == nil; i++ {
		_, err = w.Write(list[i])
	}
	if err == nil {
		_, err = w.Write(tail)
	}
	if gathering != nil && err == nil {
		if err = gathering.Flush(); err == nil {
			gathering.Reset(nil)
			gatherPool.Put(gathering)
		}
	}
	return err
}
