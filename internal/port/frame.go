package port

import (
	"encoding/binary"
	"net/http"

	"github.com/cnfgw/cnfgw/internal/gzipjoin"
)

// gRPC, gRPC-Web and Connect frame the messages of a stream alike.
const (
	// frameHeaderBytes is a message's flag byte and length.
	frameHeaderBytes = 5
	// compressedFlag is the flag byte of a compressed message.
	compressedFlag = 1
)

// FramesTakeGzip reports whether WriteFrame may be given compressed payloads for a
// reply that has begun.
func FramesTakeGzip(w http.ResponseWriter) bool {
	if whole, ok := w.(*gzipWriter); ok {
		return whole.member != nil
	}
	h := w.Header()
	return h.Get("Grpc-Encoding") == "gzip" || h.Get("Connect-Content-Encoding") == "gzip"
}

// WriteFrame sends one message of a stream: a payload between two short texts.
func WriteFrame(w http.ResponseWriter, head []byte, payload Payload, tail []byte) error {
	body, sum := payload.Bytes()
	if sum == nil {
		return writeAndFlush(w, frameStart(0, head, len(body)+len(tail)), body, tail)
	}
	if whole, ok := w.(*gzipWriter); ok {
		// The reply is gzipped as a whole, so the frame inside it is a plain one.
		start := frameStart(0, head, sum.Size()+len(tail))
		return writeAndFlush(whole.ResponseWriter, joinPart(whole.member, start, payload, tail))
	}

	// Each compressed message is a gzip member of its own.
	var member gzipjoin.Member
	before := member.AppendText([]byte(gzipjoin.Header), head)
	member.AddPart(sum)
	after := member.AppendEnd(member.AppendText(nil, tail))
	start := frameStart(compressedFlag, before, len(body)+len(after))
	return writeAndFlush(w, payload.Between(start, after))
}

// frameStart returns a frame's header and head. more is how many bytes follow them.
func frameStart(flag byte, head []byte, more int) []byte {
	start := make([]byte, frameHeaderBytes, frameHeaderBytes+len(head))
	start[0] = flag
	binary.BigEndian.PutUint32(start[1:], uint32(len(head)+more))
	return append(start, head...)
}
