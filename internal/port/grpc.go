package port

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/binary"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

const grpcContentType = "application/grpc"

// IsGRPC reports whether a request is a gRPC call. gRPC-Web is not, though its
// content type begins alike.
func IsGRPC(r *http.Request) bool {
	withoutCodec, _, _ := strings.Cut(MediaType(r), "+")
	return r.Method == http.MethodPost && withoutCodec == grpcContentType
}

// GRPCStream speaks gRPC for a call with one request and a stream of responses.
// Under an http.Server, the gRPC library would cost each stream three more
// goroutines, and each response a copy in a pooled megabyte.
type GRPCStream struct {
	w      http.ResponseWriter
	r      *http.Request
	ctx    context.Context
	cancel context.CancelFunc
	// gzip is set if the client compresses its requests. Merely to accept gzip is not
	// to ask for it, since most gRPC libraries always do.
	gzip bool
	// begun is set once the headers have gone.
	begun bool
}

// AcceptGRPCStream takes over a plain gRPC call, and Finish must then follow. It
// declines a call with anything unusual, which is for the gRPC library.
func AcceptGRPCStream(w http.ResponseWriter, r *http.Request) (stream *GRPCStream, ok bool) {
	contentType := r.Header.Get("Content-Type")
	encoding := r.Header.Get("Grpc-Encoding")
	_, understood := parseGRPCTimeout(r.Header.Get("Grpc-Timeout"))
	isProto := contentType == grpcContentType || contentType == grpcContentType+"+proto"
	isKnownEncoding := encoding == "" || encoding == "identity" || encoding == "gzip"
	if r.ProtoMajor != 2 || !isProto || !isKnownEncoding || !understood {
		return nil, false
	}

	w.Header().Set("Content-Type", contentType)
	offerGzip(w, r)
	stream = &GRPCStream{w: w, r: r, gzip: encoding == "gzip"}
	if stream.gzip {
		w.Header().Set("Grpc-Encoding", "gzip")
	}
	stream.ctx, stream.cancel = WithGRPCTimeout(r)
	return stream, true
}

// WithGRPCTimeout returns the request's context, with the deadline of its Grpc-Timeout
// header if it has a valid one.
func WithGRPCTimeout(r *http.Request) (context.Context, context.CancelFunc) {
	timeout, understood := parseGRPCTimeout(r.Header.Get("Grpc-Timeout"))
	if !understood || timeout == 0 {
		return r.Context(), func() {}
	}
	return context.WithTimeout(r.Context(), timeout)
}

var timeoutUnits = map[byte]time.Duration{
	'H': time.Hour, 'M': time.Minute, 'S': time.Second, 'm': time.Millisecond, 'u': time.Microsecond, 'n': time.Nanosecond,
}

// parseGRPCTimeout returns 0 for no timeout. It does not understand one that is
// malformed, has run out, or overflows a time.Duration.
func parseGRPCTimeout(text string) (timeout time.Duration, understood bool) {
	if text == "" {
		return 0, true
	}
	last := len(text) - 1
	// The spec allows eight digits, which fit in 27 bits.
	count, err := strconv.ParseUint(text[:last], 10, 27)
	unit := timeoutUnits[text[last]]
	timeout = time.Duration(count) * unit
	return timeout, err == nil && timeout > 0 && uint64(timeout/unit) == count
}

// Context ends with the call, or at its deadline.
func (s *GRPCStream) Context() context.Context {
	return s.ctx
}

// TakesGzip reports whether payloads may be compressed.
func (s *GRPCStream) TakesGzip() bool {
	return s.gzip
}

var errMalformedRequest = status.Error(codes.Internal, "the request's message is missing, cut off or malformed")

// Receive reads the call's request.
func (s *GRPCStream) Receive(request proto.Message) error {
	var header [frameHeaderBytes]byte
	if _, err := io.ReadFull(s.r.Body, header[:]); err != nil || header[0] > compressedFlag {
		return errMalformedRequest
	}
	isCompressed := header[0] == compressedFlag
	if isCompressed && !s.gzip {
		return status.Error(codes.Internal, "the request's message is compressed, but grpc-encoding does not say how")
	}
	size := binary.BigEndian.Uint32(header[1:])
	if size > MaxRequestBytes {
		return status.Errorf(codes.ResourceExhausted, "the request has %d bytes, and the limit is %d", size, MaxRequestBytes)
	}

	body, err := io.ReadAll(io.LimitReader(s.r.Body, int64(size)))
	if err != nil || len(body) != int(size) {
		return errMalformedRequest
	}
	if isCompressed {
		body, err = gunzipRequest(body)
		if err != nil {
			return err
		}
	}
	if proto.Unmarshal(body, request) != nil {
		return errMalformedRequest
	}
	return nil
}

func gunzipRequest(compressed []byte) ([]byte, error) {
	reader, err := gzip.NewReader(bytes.NewReader(compressed))
	if err != nil {
		return nil, errMalformedRequest
	}
	body, err := io.ReadAll(io.LimitReader(reader, MaxRequestBytes+1))
	if err != nil {
		return nil, errMalformedRequest
	}
	if len(body) > MaxRequestBytes {
		return nil, status.Errorf(codes.ResourceExhausted, "the request is over the limit of %d bytes after decompression", MaxRequestBytes)
	}
	return body, nil
}

// Send sends one response, made of a message and of more fields that are already
// encoded. The message goes first, because after a large write it would take an
// HTTP/2 frame of its own.
func (s *GRPCStream) Send(response proto.Message, encodedFields Payload) error {
	head, err := proto.Marshal(response)
	if err != nil {
		return err
	}
	s.begun = true
	return WriteFrame(s.w, head, encodedFields, nil)
}

// Finish ends the call with a status, which is OK for a nil error. If no response was
// sent, the status goes with the headers, as Trailers-Only.
func (s *GRPCStream) Finish(err error, trailer metadata.MD) {
	s.cancel()
	prefix := ""
	if s.begun {
		prefix = http.TrailerPrefix
	}
	setGRPCStatus(s.w.Header(), prefix, err)
	for name, values := range trailer {
		s.w.Header()[prefix+http.CanonicalHeaderKey(name)] = values
	}
}

// setGRPCStatus sets the fields that end a call. The prefix is http.TrailerPrefix
// to send them as trailers.
func setGRPCStatus(h http.Header, prefix string, err error) {
	st := status.Convert(err)
	h[prefix+"Grpc-Status"] = []string{strconv.Itoa(int(st.Code()))}
	if err == nil {
		return
	}
	h[prefix+"Grpc-Message"] = []string{strings.ReplaceAll(url.PathEscape(st.Message()), "%20", " ")}
	if len(st.Details()) == 0 {
		return
	}
	if details, err := proto.Marshal(st.Proto()); err == nil {
		h[prefix+"Grpc-Status-Details-Bin"] = []string{base64.RawStdEncoding.EncodeToString(details)}
	}
}
