package webrpc

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/cnfgw/cnfgw/internal/port"
)

var errHiddenFields = status.Error(codes.Internal, "the response has fields that are encoded in binary, which JSON would drop")

// call is one RPC under way. It is a grpc.ServerTransportStream, so that
// grpc.SetHeader and grpc.SetTrailer work as they do over gRPC.
type call struct {
	w      http.ResponseWriter
	r      *http.Request
	isJSON bool
	// body is where connect-go writes the reply. It may gzip on the way to w.
	body http.ResponseWriter
	// begun is set once a stream has sent a response.
	begun bool
	// items belong to the next response, and may be nil. See SetItems.
	items   port.Payload
	trailer metadata.MD
}

func withCall(w http.ResponseWriter, r *http.Request) context.Context {
	c := &call{w: w, r: r, isJSON: strings.HasSuffix(port.MediaType(r), "json")}
	return grpc.NewContextWithServerTransportStream(r.Context(), c)
}

// callOf returns nil for a call in any other protocol.
func callOf(ctx context.Context) *call {
	c, _ := grpc.ServerTransportStreamFromContext(ctx).(*call)
	return c
}

// IsCall reports whether ctx belongs to a call over Connect or gRPC-Web.
func IsCall(ctx context.Context) bool {
	return callOf(ctx) != nil
}

// IsJSON reports whether ctx belongs to such a call, and its messages are JSON.
func IsJSON(ctx context.Context) bool {
	return IsCall(ctx) && callOf(ctx).isJSON
}

// SetItems gives a call's next response the items of its first field, which must be
// an empty list. They are already encoded: in binary as that field, and in JSON joined
// by commas.
func SetItems(ctx context.Context, items port.Payload) {
	callOf(ctx).items = items
}

// TakesGzip reports whether ctx belongs to a stream whose next items may be compressed.
func TakesGzip(ctx context.Context) bool {
	c := callOf(ctx)
	return c != nil && c.begun && port.FramesTakeGzip(c.body)
}

// takeItems forgets the items, which must not stay in memory while a stream waits.
func (c *call) takeItems() port.Payload {
	items := c.items
	c.items = nil
	return items
}

// decode refuses a JSON field that it does not know, as REST does a parameter.
// A misspelt filter would otherwise pass everything.
func (c *call) decode(data encoded, request any) error {
	unmarshal := proto.Unmarshal
	if c.isJSON {
		unmarshal = protojson.Unmarshal
	}
	message := request.(proto.Message)
	if err := unmarshal(data, message); err != nil {
		return status.Errorf(codes.InvalidArgument, "the request is not a %s: %.200v", proto.MessageName(message), err)
	}
	return nil
}

// encode returns a response with its items, which must not be compressed.
func (c *call) encode(response any) (encoded, error) {
	items := c.takeItems()
	if items == nil {
		return c.marshal(response)
	}
	head, tail, err := c.marshalAroundItems(response)
	if err != nil {
		return nil, err
	}
	body, _ := items.Bytes()
	// The items may be shared, and connect-go reuses the memory that it is given.
	return slices.Concat(head, body, tail), nil
}

// marshalAroundItems returns what goes before and after a response's items.
func (c *call) marshalAroundItems(response any) (head, tail []byte, err error) {
	if c.isJSON {
		return port.JSONAroundItems(response.(proto.Message))
	}
	// Binary fields may come in any order, so the items simply follow the rest.
	head, err = c.marshal(response)
	return head, nil, err
}

func (c *call) marshal(response any) ([]byte, error) {
	message := response.(proto.Message)
	if !c.isJSON {
		return proto.Marshal(message)
	}
	if len(message.ProtoReflect().GetUnknown()) > 0 {
		return nil, errHiddenFields
	}
	return port.JSON.Marshal(message)
}

// end returns the call's status as connect-go takes it. Only a failure has
// trailers, since no RPC sets any when it succeeds.
func (c *call) end(err error) error {
	err = port.EndWebCall(c.w, c.r, err)
	if failure, ok := errors.AsType[*connect.Error](err); ok {
		addMetadata(failure.Meta(), c.trailer)
	}
	return err
}

func addMetadata(h http.Header, md metadata.MD) {
	for name, values := range md {
		for _, value := range values {
			h.Add(name, value)
		}
	}
}

func (c *call) Method() string {
	return c.r.URL.Path
}

func (c *call) SetHeader(md metadata.MD) error {
	addMetadata(c.w.Header(), md)
	return nil
}

// SendHeader leaves the header to go with the first response.
func (c *call) SendHeader(md metadata.MD) error {
	return c.SetHeader(md)
}

func (c *call) SetTrailer(md metadata.MD) error {
	c.trailer = metadata.Join(c.trailer, md)
	return nil
}

// serverStream is a grpc.ServerStream with one request.
type serverStream struct {
	*call
	ctx context.Context
	// request is nil once it has been received.
	request   *encoded
	responses *connect.ServerStream[encoded]
}

func (s *serverStream) Context() context.Context {
	return s.ctx
}

func (s *serverStream) SetTrailer(md metadata.MD) {
	_ = s.call.SetTrailer(md) // never fails
}

func (s *serverStream) RecvMsg(request any) error {
	if s.request == nil {
		return io.EOF
	}
	data := *s.request
	s.request = nil
	return s.decode(data, request)
}

// SendMsg writes a response with items by itself. connect-go would copy and compress
// the items for each stream, and many streams share them. The first response still
// goes through connect-go, which sends the headers with it.
func (s *serverStream) SendMsg(response any) error {
	if s.begun && s.items != nil {
		head, tail, err := s.marshalAroundItems(response)
		if err != nil {
			return err
		}
		return port.WriteFrame(s.body, head, s.takeItems(), tail)
	}

	body, err := s.encode(response)
	if err != nil {
		return err
	}
	s.begun = true
	return s.responses.Send(&body)
}
