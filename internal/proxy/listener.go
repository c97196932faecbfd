package proxy

import (
	"context"
	"errors"
	"net"

	"github.com/pires/go-proxyproto"
)

// Listen lets the connections of trusted proxies begin with a PROXY header, of version
// 1 or 2. Other connections are left as they are, so such a header is a bad request there.
func (t Trusted) Listen(l net.Listener) net.Listener {
	if len(t) == 0 {
		return l
	}
	return listener{Listener: l, trusted: t}
}

type listener struct {
	net.Listener
	trusted Trusted
}

// Accept does not wait for the header. The connection's first use reads it, for up to 10 s.
func (l listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	peer, _ := parseAddress(accepted.RemoteAddr().String())
	if !l.trusted.contains(peer) {
		return accepted, nil
	}
	return &Conn{proxyproto.NewConn(accepted, proxyproto.WithPolicy(proxyproto.USE))}, nil
}

// Conn is a trusted proxy's connection.
type Conn struct {
	*proxyproto.Conn
}

// CloseWrite is called by net/http when it refuses a request.
func (c *Conn) CloseWrite() error {
	if half, ok := c.Raw().(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}

type connKey struct{}

// WithConn lets a connection's requests learn of its PROXY header.
func WithConn(ctx context.Context, c *Conn) context.Context {
	return context.WithValue(ctx, connKey{}, c)
}

// headerOf returns nil unless the connection of a request began with a PROXY header.
func headerOf(ctx context.Context) *proxyproto.Header {
	if c, ok := ctx.Value(connKey{}).(*Conn); ok {
		return c.ProxyHeader()
	}
	return nil
}

// HasHeader reports whether the connection of a request began with a PROXY header.
func HasHeader(ctx context.Context) bool {
	return headerOf(ctx) != nil
}

// hidesItsPeer reports a PROXY header without a caller's address. The connection then has
// the proxy's own address, but the proxy only relays its bytes. So an X-Forwarded-For on
// it may have been written by the caller, and must not be believed.
func hidesItsPeer(ctx context.Context) bool {
	header := headerOf(ctx)
	return header != nil && (header.Command.IsLocal() || header.SourceAddr == nil)
}
