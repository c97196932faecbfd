package server

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// fullWrite is the payload of a full HTTP/2 frame or TLS record. Under TLS, what
	// did not fit of such a frame follows in a record below remainderWrite.
	fullWrite      = 16 << 10
	remainderWrite = 64
	// firstWrite is the frame in which net/http empties a reply's buffer to make room for more.
	firstWrite = 4<<10 + 9
	// gatherBytes is three frames. A fourth would use up a window of 64 KiB before the
	// client had seen any of it.
	gatherBytes = 3 * fullWrite
	// gatherDelay is the longest that bytes are held, as when flow control stops the rest.
	gatherDelay = time.Millisecond
)

var heldPool = sync.Pool{New: func() any { return new([gatherBytes]byte) }}

type gatheringListener struct{ net.Listener }

func (l gatheringListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &gatheringConn{Conn: conn}, nil
}

// gatheringConn spares system calls, of which net/http makes one for each HTTP/2
// frame, and under TLS two. A full frame is rarely a message's last, so it waits
// for the next write.
type gatheringConn struct {
	net.Conn
	// on is set only for HTTP/2, which says goodbye before it closes. HTTP/1.1 may
	// close straight after any write.
	on atomic.Bool

	mu       sync.Mutex // held across writes to Conn
	held     []byte
	lastFull bool
	timer    *time.Timer
	// err is that of a write which had been reported as done.
	err error
}

type connKey struct{}

// withConn lets a connection's requests call gatherWrites.
func withConn(ctx context.Context, conn net.Conn) context.Context {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	return context.WithValue(ctx, connKey{}, conn)
}

func gatherWrites(ctx context.Context) {
	if c, ok := ctx.Value(connKey{}).(*gatheringConn); ok {
		c.on.Store(true)
	}
}

func (c *gatheringConn) Write(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	goesOn := len(b) >= fullWrite || len(b) == firstWrite || c.lastFull && c.held != nil && len(b) < remainderWrite
	c.lastFull = len(b) >= fullWrite
	switch {
	case c.err != nil:
	case goesOn && len(c.held)+len(b) < gatherBytes && c.on.Load():
		c.hold(b)
	case c.held == nil:
		return c.Conn.Write(b)
	default:
		c.send(b)
	}
	if c.err != nil {
		return 0, c.err
	}
	return len(b), nil
}

func (c *gatheringConn) hold(b []byte) {
	if c.held == nil {
		c.held = heldPool.Get().(*[gatherBytes]byte)[:0]
		if c.timer == nil {
			c.timer = time.AfterFunc(gatherDelay, c.flush)
		} else {
			c.timer.Reset(gatherDelay)
		}
	}
	c.held = append(c.held, b...)
}

func (c *gatheringConn) flush() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held != nil {
		c.send(nil)
	}
}

// send writes what is held, and then b.
func (c *gatheringConn) send(b []byte) {
	c.timer.Stop()
	_, c.err = (&net.Buffers{c.held, b}).WriteTo(c.Conn)
	heldPool.Put((*[gatherBytes]byte)(c.held[:gatherBytes]))
	c.held = nil
}

// CloseWrite serves net/http, whose refusal of a request would otherwise be lost in a reset.
func (c *gatheringConn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}
