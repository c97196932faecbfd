package server

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// recentEntries is how many encoded entries each encoding keeps, so that a burst
	// is encoded once however many watch. Larger ones than maxSharedBytes are rare.
	recentEntries  = 1 << 15
	maxSharedBytes = 1 << 10
	// They lie end to end in slabs, so that a run of them is written without a copy.
	slabBytes = 256 << 10
	maxSlabs  = 64
)

// encoding turns changes into the pieces that a protocol strings together.
type encoding struct {
	// entry appends a change. It has no cursor if it is of a snapshot, and its object may be nil.
	entry func([]byte, *queue.Entry, *object.Object) []byte
	// separator ends each piece, and is left off a page's last.
	separator string
	// pageBytes bounds the pieces of one page.
	pageBytes int
	recent    [recentEntries]atomic.Pointer[encoded]

	mu    sync.Mutex // guards slabs, and writes to recent
	slabs []*slab
}

type slab struct {
	bytes  []byte
	pieces []*encoded
}

type encoded struct {
	cursor queue.Cursor
	bytes  []byte
}

// encodings are a server's, one for each protocol.
type encodings struct {
	proto, json, sse encoding
}

func newEncodings() *encodings {
	// JSON gets room for as many changes as a page may have.
	const jsonPageBytes = 4 << 20
	return &encodings{
		proto: encoding{entry: appendProto, pageBytes: maxMessageBytes - envelopeBytes},
		json:  encoding{entry: appendJSON, separator: ",", pageBytes: jsonPageBytes},
		sse:   encoding{entry: appendEvent, pageBytes: jsonPageBytes},
	}
}

func hasCursor(e *queue.Entry) bool { return e.Cursor != queue.Cursor{} }

// known returns e's piece, or nil.
func (enc *encoding) known(e *queue.Entry) []byte {
	if slot := enc.recent[e.Seq%recentEntries].Load(); slot != nil && slot.cursor == e.Cursor {
		return slot.bytes
	}
	return nil
}

// share keeps e's piece for other readers, and returns the shared copy or nil.
func (enc *encoding) share(e *queue.Entry, piece []byte) []byte {
	if len(piece) > maxSharedBytes {
		return nil
	}
	enc.mu.Lock()
	defer enc.mu.Unlock()
	if first := enc.known(e); first != nil {
		return first
	}
	if n := len(enc.slabs); n == 0 || len(enc.slabs[n-1].bytes)+len(piece) > slabBytes {
		enc.addSlab()
	}
	s := enc.slabs[len(enc.slabs)-1]
	s.bytes = append(s.bytes, piece...)
	shared := &encoded{cursor: e.Cursor, bytes: s.bytes[len(s.bytes)-len(piece):]}
	s.pieces = append(s.pieces, shared)
	enc.recent[e.Seq%recentEntries].Store(shared)
	return shared.bytes
}

func (enc *encoding) addSlab() {
	if len(enc.slabs) == maxSlabs {
		for _, old := range enc.slabs[0].pieces {
			enc.recent[old.cursor.Seq()%recentEntries].CompareAndSwap(old, nil)
		}
		enc.slabs = slices.Delete(enc.slabs, 0, 1)
	}
	enc.slabs = append(enc.slabs, &slab{bytes: make([]byte, 0, slabBytes)})
}
