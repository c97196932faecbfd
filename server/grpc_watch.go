package server

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// frameHeader is a gRPC message's flag byte and length.
const frameHeader = 5

// WatchChanges serves what grpcWatch leaves to the gRPC library.
func (s *changeService) WatchChanges(req *cnfv1.WatchChangesRequest, stream cnfv1.ChangeService_WatchChangesServer) error {
	w, err := s.watch(stream.Context(), req, &s.encodings.proto)
	if err == nil {
		err = w.each(nil, func(b batch) error { return stream.Send(withChanges(b.envelope, b.changes)) })
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// withChanges hands encoded changes to the protobuf library as unknown fields,
// which it writes as they are.
func withChanges[M proto.Message](envelope M, changes *pieces) M {
	envelope.ProtoReflect().SetUnknown(changes.joined())
	return envelope
}

// grpcWatch speaks gRPC for WatchChanges by itself. Under an http.Server the
// library would cost each watch three more goroutines, and each batch a copy in
// a pooled megabyte. A request with anything unusual still goes to library.
func (s *changeService) grpcWatch(library http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		contentType, encoding := r.Header.Get("Content-Type"), r.Header.Get("Grpc-Encoding")
		timeout, understood := grpcTimeout(r.Header.Get("Grpc-Timeout"))
		if r.ProtoMajor != 2 || !understood || encoding != "" && encoding != "identity" ||
			contentType != grpcContentType && contentType != grpcContentType+"+proto" {
			library.ServeHTTP(w, r)
			return
		}
		ctx := r.Context()
		if timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, timeout)
			defer cancel()
		}
		req := &cnfv1.WatchChangesRequest{}
		err := readMessage(r.Body, req)
		var watch *watcher
		if err == nil {
			watch, err = s.watch(ctx, req, &s.encodings.proto)
		}
		w.Header().Set("Content-Type", contentType)
		if err == nil {
			err = watch.each(w, func(b batch) error { return writeMessage(w, b) })
		} else {
			_ = http.NewResponseController(w).Flush() // so that the status comes as trailers
		}
		if errors.Is(err, io.EOF) {
			err = nil
		}
		setGRPCStatus(w.Header(), http.TrailerPrefix, err)
	})
}

var timeoutUnits = map[byte]time.Duration{'H': time.Hour, 'M': time.Minute, 'S': time.Second, 'm': time.Millisecond, 'u': time.Microsecond, 'n': 1}

// grpcTimeout returns 0 for none. It leaves alone one that is over or too long.
func grpcTimeout(text string) (timeout time.Duration, understood bool) {
	if text == "" {
		return 0, true
	}
	n, err := strconv.ParseUint(text[:len(text)-1], 10, 27)
	unit := timeoutUnits[text[len(text)-1]]
	timeout = time.Duration(n) * unit
	return timeout, err == nil && timeout > 0 && uint64(timeout/unit) == n
}

func readMessage(body io.Reader, m proto.Message) error {
	var header [frameHeader]byte
	if _, err := io.ReadFull(body, header[:]); err != nil || header[0] != 0 {
		return status.Error(codes.Internal, "the request has no uncompressed message")
	}
	size := binary.BigEndian.Uint32(header[1:])
	if size > maxRequestBytes {
		return status.Errorf(codes.ResourceExhausted, "the request has %d bytes, and the limit is %d", size, maxRequestBytes)
	}
	b, err := io.ReadAll(io.LimitReader(body, int64(size)))
	if err != nil || len(b) != int(size) || proto.Unmarshal(b, m) != nil {
		return status.Error(codes.Internal, "the request's message is cut off or malformed")
	}
	return nil
}

// writeMessage puts the envelope first, since after the changes it would take a frame of its own.
func writeMessage(w io.Writer, b batch) error {
	head, err := proto.MarshalOptions{}.MarshalAppend(make([]byte, frameHeader, 192), b.envelope)
	if err != nil {
		return err
	}
	binary.BigEndian.PutUint32(head[1:], uint32(len(head)-frameHeader+b.changes.length()))
	return writeJoined(w, head, b.changes, nil)
}
