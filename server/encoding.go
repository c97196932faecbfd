package server

import (
	"slices"
	"sync/atomic"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	// recentEntries is how many encoded entries each encoding keeps, so that a burst
	// is encoded once however many watch. Larger ones than maxSharedBytes are rare.
	recentEntries  = 1 << 15
	maxSharedBytes = 1 << 10
)

// encoding turns changes into the pieces that a protocol strings together.
type encoding struct {
	entry   func([]byte, *queue.Entry) []byte
	message func([]byte, proto.Message) ([]byte, error)
	// pageBytes bounds the pieces of one page.
	pageBytes int
	recent    [recentEntries]atomic.Pointer[encoded]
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
		proto: encoding{entry: appendProto, message: appendProtoMessage, pageBytes: maxMessageBytes - envelopeBytes},
		json:  encoding{entry: appendJSON, message: jsonFormat.MarshalAppend, pageBytes: jsonPageBytes},
		sse:   encoding{entry: appendEvent, message: appendMessageEvent, pageBytes: jsonPageBytes},
	}
}

func appendProtoMessage(b []byte, m proto.Message) ([]byte, error) {
	b = protowire.AppendVarint(protowire.AppendTag(b, changesField, protowire.BytesType), uint64(proto.Size(m)))
	return proto.MarshalOptions{}.MarshalAppend(b, m)
}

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
	shared := &encoded{cursor: e.Cursor, bytes: slices.Clone(piece)}
	enc.recent[e.Seq%recentEntries].Store(shared)
	return shared.bytes
}
