package client

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync/atomic"

	"connectrpc.com/connect"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// These are the signs of a proxy that does not pass gRPC. gRPC keeps nothing of
// such a failure but its text.
var (
	// signsInTLS say that TLS did not agree on HTTP/2.
	signsInTLS = []string{"no application protocol", "ALPN"}
	// signsBeforeTheCall, like signsInTLS, show that the gateway has not run the call.
	signsBeforeTheCall = []string{
		"HTTP/1.1 header", "frame too large", // The answer was in HTTP/1.1.
		"received from server: 505",    // The gateway got the call in HTTP/1.1.
		"client connection is closing", // Another call has just changed to Connect.
	}
	// otherSigns leave it open whether the gateway has run the call.
	otherSigns = []string{"unexpected HTTP status", "unexpected content-type", "without sending trailers"}
	// weakSigns come from a proxy that hangs up on HTTP/2, but also from a gateway that
	// restarts. So the failed call is tried over Connect, and later calls still try gRPC.
	weakSigns = []string{"connection reset", "broken pipe"}
)

// changingMethods must not be run twice.
var changingMethods = []string{
	cnfv1.ConsumerService_TestConsumer_FullMethodName,
	cnfv1.ConsumerService_SeekConsumer_FullMethodName,
	cnfv1.ConsumerService_ForgetConsumer_FullMethodName,
}

// link carries the stubs' calls. It speaks gRPC, unless a proxy turns out not to pass
// that, and then Connect. Once the gateway has answered in either, the link keeps to it.
type link struct {
	grpc    *grpc.ClientConn
	connect *connectConn

	grpcWorks, connectWorks atomic.Bool
	// open ends with the client, and the Connect calls with it.
	open       context.Context
	markClosed context.CancelFunc
}

func newLink(grpcConn *grpc.ClientConn, connectConn *connectConn) *link {
	l := &link{grpc: grpcConn, connect: connectConn}
	l.open, l.markClosed = context.WithCancel(context.Background())
	return l
}

func (l *link) close() error {
	l.markClosed()
	l.connect.http.CloseIdleConnections()
	if l.connectWorks.Load() && l.grpc.GetState() == connectivity.Shutdown {
		return nil
	}
	return l.grpc.Close()
}

// keepToConnect sends all later calls over Connect. It also ends gRPC's tries to connect,
// which would fill the proxy's log.
func (l *link) keepToConnect() {
	if !l.connectWorks.Swap(true) && l.grpc.GetState() == connectivity.TransientFailure {
		_ = l.grpc.Close() // This fails only if the client is closed.
	}
}

// untilClosed returns a context that also ends with the client. The caller must cancel it.
func (l *link) untilClosed(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(l.open, cancel)
	context.AfterFunc(ctx, func() { stop() })
	if l.open.Err() != nil {
		cancel()
	}
	return ctx, cancel
}

// shouldTryConnect reports whether a gRPC call that returned err should be repeated over
// Connect. If err is nil, it notes that gRPC works.
func (l *link) shouldTryConnect(method string, err error) bool {
	if err == nil {
		l.grpcWorks.Store(true)
	}
	if l.grpcWorks.Load() {
		return false
	}
	if shows(err, signsInTLS...) || shows(err, signsBeforeTheCall...) {
		return true
	}
	// A proxy's 502, 503 or 504 says that the gateway is away.
	isAway := status.Code(err) == codes.Unavailable && shows(err, "unexpected HTTP status")
	return !isAway && !slices.Contains(changingMethods, method) && (shows(err, otherSigns...) || shows(err, weakSigns...))
}

// shows reports whether an error has any of the signs.
func shows(err error, signs ...string) bool {
	message := status.Convert(err).Message()
	return slices.ContainsFunc(signs, func(sign string) bool { return strings.Contains(message, sign) })
}

// settle returns the result of a call that was made over Connect. grpcErr is its
// failure over gRPC, or nil if that was not tried.
func (l *link) settle(grpcErr, connectErr error) error {
	result := statusOfConnect(connectErr)
	switch {
	case connectErr == nil, errors.Is(result, io.EOF), connect.IsWireError(connectErr):
		if grpcErr != nil && !shows(grpcErr, weakSigns...) {
			l.keepToConnect()
		}
		return result
	case grpcErr == nil:
		return result
	case status.Code(result) == codes.Unavailable && (shows(grpcErr, signsInTLS...) || shows(result, "Bad Gateway")):
		// Connect came further, to the certificate or to a proxy whose gateway is away.
		return result
	default:
		return grpcErr
	}
}

// Invoke gives callTimeout to a call that has no deadline.
func (l *link) Invoke(ctx context.Context, method string, request, reply any, opts ...grpc.CallOption) error {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, callTimeout)
		defer cancel()
	}
	var grpcErr error
	if !l.connectWorks.Load() {
		grpcErr = l.grpc.Invoke(ctx, method, request, reply, opts...)
		if !l.shouldTryConnect(method, grpcErr) {
			return grpcErr
		}
	}
	ctx, cancel := l.untilClosed(ctx)
	defer cancel()
	return l.settle(grpcErr, l.connect.invoke(ctx, method, request, reply))
}

// NewStream serves only calls with one request, which is all that the API has.
func (l *link) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	s := &linkStream{ctx: ctx, link: l, method: method}
	if l.connectWorks.Load() {
		s.useConnect(nil)
		return s, nil
	}
	var err error
	s.ClientStream, err = l.grpc.NewStream(ctx, desc, method, opts...)
	switch {
	case err == nil:
		return s, nil
	case l.shouldTryConnect(method, err):
		s.useConnect(err)
		return s, nil
	default:
		return nil, err
	}
}

// linkStream moves to Connect if its first message shows that it must.
type linkStream struct {
	grpc.ClientStream
	ctx     context.Context
	link    *link
	method  string
	request any

	// endConnect is set once the stream is over Connect. grpcErr is then what led to that, if anything.
	endConnect context.CancelFunc
	grpcErr    error
}

func (s *linkStream) useConnect(grpcErr error) {
	ctx, cancel := s.link.untilClosed(s.ctx)
	s.ClientStream = &connectStream{ctx: ctx, conn: s.link.connect, method: s.method}
	s.endConnect = cancel
	s.grpcErr = grpcErr
}

func (s *linkStream) SendMsg(request any) error {
	s.request = request
	return s.ClientStream.SendMsg(request)
}

func (s *linkStream) RecvMsg(reply any) error {
	if s.endConnect == nil {
		err := s.ClientStream.RecvMsg(reply)
		if !s.link.shouldTryConnect(s.method, err) {
			return err
		}
		s.useConnect(err)
		if err := s.ClientStream.SendMsg(s.request); err != nil {
			return err
		}
	}
	err := s.link.settle(s.grpcErr, s.ClientStream.RecvMsg(reply))
	s.grpcErr = nil
	if err != nil {
		s.endConnect()
	}
	return err
}
