// Package webrpc serves gRPC services over Connect and gRPC-Web, which browsers can speak.
//
// A service is registered as it is with a grpc.Server, and its methods run behind
// the same interceptors, so an RPC needs no code of its own for these protocols.
// connect-go handles the requests, the deadlines and the form of errors.
package webrpc

import (
	"context"
	"net/http"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/grpc"

	"github.com/cnfgw/cnfgw/internal/port"
)

// No HTML form can send any of these content types, so another origin's page needs
// the consent of CORS before its browser sends a call at all.
var (
	grpcWebTypes  = []string{"application/grpc-web", "application/grpc-web+proto", "application/grpc-web+json"}
	unframedTypes = []string{"application/json", "application/proto"}
	unaryTypes    = slices.Concat(unframedTypes, grpcWebTypes)
	streamTypes   = slices.Concat([]string{"application/connect+json", "application/connect+proto"}, grpcWebTypes)
)

// Method is an RPC, and the handler of its path.
type Method struct {
	// Service is as in "cnf.v1.ChangeService".
	Service string
	Path    string
	Handler http.Handler
}

// Server is a grpc.ServiceRegistrar that makes a handler for each method.
type Server struct {
	unary   grpc.UnaryServerInterceptor
	stream  grpc.StreamServerInterceptor
	methods []Method
}

// NewServer returns a server whose calls all run inside the given interceptors.
func NewServer(unary grpc.UnaryServerInterceptor, stream grpc.StreamServerInterceptor) *Server {
	return &Server{unary: unary, stream: stream}
}

// Methods returns the methods of the registered services.
func (s *Server) Methods() []Method {
	return s.methods
}

// RegisterService adds a service's methods. It leaves out those that take a stream
// of requests, which a browser cannot send.
func (s *Server) RegisterService(desc *grpc.ServiceDesc, service any) {
	for _, method := range desc.Methods {
		path := "/" + desc.ServiceName + "/" + method.MethodName
		handler := accepting(unaryTypes, s.unaryHandler(path, service, method.Handler))
		s.methods = append(s.methods, Method{Service: desc.ServiceName, Path: path, Handler: handler})
	}
	for _, method := range desc.Streams {
		if method.ClientStreams {
			continue
		}
		path := "/" + desc.ServiceName + "/" + method.StreamName
		handler := accepting(streamTypes, s.streamHandler(path, service, method.Handler))
		s.methods = append(s.methods, Method{Service: desc.ServiceName, Path: path, Handler: handler})
	}
}

// accepting passes next the POST requests of the given content types, each with a call in its context.
func accepting(contentTypes []string, next http.Handler) http.Handler {
	gzipped := port.GzipWrites(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			port.RefuseMethod(w, r, http.MethodPost, "takes only POST: the routes for GET are under /v1")
			return
		}
		mediaType := port.MediaType(r)
		if !slices.Contains(contentTypes, mediaType) {
			port.RefuseContentType(w, r, contentTypes)
			return
		}
		// Given a charset, connect-go would choose a codec of its own.
		r.Header.Set("Content-Type", mediaType)
		// connect-go reads a request that is too large to its end.
		r.Body = http.MaxBytesReader(w, r.Body, 2*port.MaxRequestBytes)
		r = r.WithContext(withCall(w, r))
		if compressesItself(r) {
			next.ServeHTTP(w, r)
		} else {
			gzipped.ServeHTTP(w, r)
		}
	})
}

// compressesItself reports whether a call leaves compression to its protocol. A browser's
// stream or gRPC-Web call does not: its script cannot inflate messages, so the browser
// has to inflate the whole reply.
func compressesItself(r *http.Request) bool {
	for _, name := range []string{"Connect-Accept-Encoding", "Connect-Content-Encoding", "Grpc-Accept-Encoding", "Grpc-Encoding"} {
		if r.Header.Get(name) != "" {
			return true
		}
	}
	return slices.Contains(unframedTypes, port.MediaType(r))
}

func (s *Server) unaryHandler(path string, service any, method grpc.MethodHandler) http.Handler {
	serve := func(ctx context.Context, request *encoded) (*encoded, error) {
		c := callOf(ctx)
		decode := func(message any) error { return c.decode(*request, message) }
		response, err := method(service, ctx, decode, s.unary)
		if err != nil {
			return nil, c.end(err)
		}
		body, err := c.encode(response)
		return &body, c.end(err)
	}
	return connect.NewUnaryHandlerSimple(path, serve, handlerOptions)
}

func (s *Server) streamHandler(path string, service any, method grpc.StreamHandler) http.Handler {
	info := &grpc.StreamServerInfo{FullMethod: path, IsServerStream: true}
	serve := func(ctx context.Context, request *encoded, responses *connect.ServerStream[encoded]) error {
		c := callOf(ctx)
		// Without these headers, nginx and compressing middleware would hold the stream back.
		c.w.Header().Set("X-Accel-Buffering", "no")
		c.w.Header().Set("Cache-Control", "no-store, no-transform")

		stream := &serverStream{call: c, ctx: ctx, request: request, responses: responses}
		return c.end(s.stream(service, stream, info, method))
	}
	handler := connect.NewServerStreamHandlerSimple(path, serve, handlerOptions)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		callOf(r.Context()).body = w
		handler.ServeHTTP(w, r)
	})
}
