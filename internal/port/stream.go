package port

import (
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/cnfgw/cnfgw/internal/gzipjoin"
)

// EventStream is the content type of server-sent events.
const EventStream = "text/event-stream"

// WantsEvents reports whether a request asks for server-sent events.
func WantsEvents(r *http.Request) bool {
	accepted := strings.Join(r.Header.Values("Accept"), ",")
	return strings.Contains(strings.ToLower(accepted), EventStream)
}

// Payload is the bulk of one message of a stream. Other streams may share it.
type Payload interface {
	// Bytes returns the payload. If sum is not nil, it is a compressed part.
	Bytes() (payload []byte, sum *gzipjoin.Sum)
	// Between returns those bytes between head and tail, as one slice. It may move them
	// in place, so what Bytes returned must not be read afterwards.
	Between(head, tail []byte) []byte
}

// HTTPStream is a reply whose messages must each reach the client at once. For a
// client that takes gzip it is one gzip member.
type HTTPStream struct {
	w http.ResponseWriter
	// member is nil if the reply is not gzipped.
	member *gzipjoin.Member
	begun  bool
}

// NewHTTPStream sets the headers of a stream. Close must follow.
func NewHTTPStream(w http.ResponseWriter, r *http.Request, contentType string) *HTTPStream {
	h := w.Header()
	h.Set("Content-Type", contentType)
	// Without these, compressing middleware and nginx would hold messages back.
	h.Set("Cache-Control", "no-store, no-transform")
	h.Set("X-Accel-Buffering", "no")
	h.Add("Vary", "Accept-Encoding")

	stream := &HTTPStream{w: w}
	if acceptsGzip(r) {
		h.Set("Content-Encoding", "gzip")
		stream.member = &gzipjoin.Member{}
	}
	return stream
}

func acceptsGzip(r *http.Request) bool {
	accepted := strings.ToLower(strings.Join(r.Header.Values("Accept-Encoding"), ","))
	for item := range strings.SplitSeq(accepted, ",") {
		coding, parameter, _ := strings.Cut(item, ";")
		if strings.TrimSpace(coding) != "gzip" {
			continue
		}
		weight, hasWeight := strings.CutPrefix(strings.TrimSpace(parameter), "q=")
		if !hasWeight {
			return true
		}
		q, err := strconv.ParseFloat(weight, 64)
		return err == nil && q > 0
	}
	return false
}

// TakesGzip reports whether payloads may be compressed.
func (s *HTTPStream) TakesGzip() bool {
	return s.member != nil
}

// HasBegun reports whether it is too late to choose the reply's status.
func (s *HTTPStream) HasBegun() bool {
	return s.begun
}

// Send sends a payload between two short texts.
func (s *HTTPStream) Send(head []byte, payload Payload, tail []byte) error {
	body, sum := payload.Bytes()
	switch {
	case sum != nil:
		return s.write(joinPart(s.member, head, payload, tail))
	case s.member == nil && len(head) > 0:
		// After a short head, a large write would be split in two.
		return s.write(payload.Between(head, tail))
	default:
		return s.SendText(head, body, tail)
	}
}

// joinPart returns the next bytes of a member: a compressed payload between two texts.
func joinPart(member *gzipjoin.Member, head []byte, payload Payload, tail []byte) []byte {
	_, sum := payload.Bytes()
	before := member.AppendText(nil, head)
	member.AddPart(sum)
	after := gzipjoin.AppendFlush(member.AppendText(nil, tail))
	return payload.Between(before, after)
}

// SendText sends texts without compressing them.
func (s *HTTPStream) SendText(texts ...[]byte) error {
	if s.member == nil {
		return s.write(texts...)
	}
	const typicalBytes = 768
	blocks := make([]byte, 0, typicalBytes)
	for _, text := range texts {
		blocks = s.member.AppendText(blocks, text)
	}
	return s.write(gzipjoin.AppendFlush(blocks))
}

// Close ends the reply.
func (s *HTTPStream) Close() {
	if s.member != nil {
		// This fails only if the client has gone.
		_ = s.write(s.member.AppendEnd(nil))
	}
}

func (s *HTTPStream) write(parts ...[]byte) error {
	if s.member != nil && !s.begun {
		// A failure would repeat itself below.
		_, _ = io.WriteString(s.w, gzipjoin.Header)
	}
	s.begun = true
	return writeAndFlush(s.w, parts...)
}
