package server

import (
	"io"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	// chunkBytes is how much is written at a time: enough to fill HTTP/2 frames,
	// and all that a stalled client holds besides its pieces.
	chunkBytes = 64 << 10
	// sharedWeight is how many readers a shared piece is taken to have.
	sharedWeight = 8
)

var (
	chunkPool  = sync.Pool{New: func() any { return new([chunkBytes]byte) }}
	piecesPool = sync.Pool{New: func() any { return new(pieces) }}
)

// pieces are one page's encoded changes. A nil *pieces is an empty page.
type pieces struct {
	list [][]byte
	size int
	// chunks hold the pieces that are not shared, and free is the last one's rest.
	chunks []*[chunkBytes]byte
	free   []byte
}

func (p *pieces) count() int {
	if p == nil {
		return 0
	}
	return len(p.list)
}

// release must wait until the pieces have been written.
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
	err        error
}

func (b *builder) addEntry(e *queue.Entry) bool {
	if piece := b.encoding.known(e); piece != nil {
		return b.add(piece, true)
	}
	piece := b.encoding.entry(b.own().scratch(), e)
	if e.Seq > b.shareAfter {
		if shared := b.encoding.share(e, piece); shared != nil {
			return b.add(shared, true)
		}
	}
	return b.add(piece, false)
}

func (b *builder) addMessage(m proto.Message) bool {
	piece, err := b.encoding.message(b.own().scratch(), m)
	b.err = err
	return err == nil && b.add(piece, false)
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
	p.list, p.size = append(p.list, piece), p.size+len(piece)
	return true
}

// writeJoined writes head, the pieces with separator between them, and tail.
func writeJoined(w io.Writer, head []byte, p *pieces, separator string, tail []byte) error {
	chunk := chunkPool.Get().(*[chunkBytes]byte)
	b := append(chunk[:0], head...)
	for i := range p.count() + 1 {
		next := tail
		if i < p.count() {
			next = p.list[i]
		}
		for len(b)+len(next) >= chunkBytes { // leaves room for a separator
			n := copy(chunk[len(b):], next)
			if _, err := w.Write(chunk[:]); err != nil {
				return err // HTTP/2 may still be reading the chunk, so it is not reused
			}
			b, next = chunk[:0], next[n:]
		}
		if b = append(b, next...); i+1 < p.count() {
			b = append(b, separator...)
		}
	}
	if _, err := w.Write(b); err != nil {
		return err
	}
	chunkPool.Put(chunk)
	return nil
}
