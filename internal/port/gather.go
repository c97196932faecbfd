package port

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cnfgw/cnfgw/internal/proxy"
)

const (
	// largeWrite is the size from which a write is taken to be part of a large
	// message, so that another will follow at once. A wrong guess costs gatherDelay.
	largeWrite = 4 << 10
	// fullRecord is the most that a TLS record holds, and the payload of a full HTTP/2
	// frame. With its header such a frame takes a second record, below smallRecord.
	fullRecord  = 16 << 10
	smallRecord = 64

	// gatherBytes is three full frames. A fourth would use up a flow-control window of
	// 64 KiB before the client had seen any of it.
	gatherBytes = 3 * fullRecord
	// gatherDelay is the longest that bytes are held.
	gatherDelay = time.Millisecond

	// readAheadBytes has room for the window updates and pings with which a client
	// answers a large message.
	readAheadBytes = 128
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

// gatheringConn joins large writes, to save system calls. net/http makes one for
// each HTTP/2 frame, and two under TLS. Small writes are never delayed, so a single
// change goes out at once.
//
// It joins small reads too. Without TLS, net/http makes one for each frame's header
// and another for its payload.
type gatheringConn struct {
	net.Conn
	// on is set only for HTTP/2, which writes a goodbye before it closes. HTTP/1.1 may
	// close straight after any write, and held bytes would then be lost.
	on atomic.Bool

	// unread is the part of readAhead that Read has yet to return. Only one goroutine
	// reads at a time.
	readAhead [readAheadBytes]byte
	unread    []byte

	// mu guards the fields below, and is held across writes to Conn.
	mu          sync.Mutex
	held        []byte
	lastWasFull bool
	timer       *time.Timer
	// err is the failure of a write that had already been reported as done.
	err error
}

type connKey struct{}

// withConn lets a connection's requests call startGathering, and learn of a PROXY header.
func withConn(ctx context.Context, conn net.Conn) context.Context {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	if proxied, ok := conn.(*proxy.Conn); ok {
		ctx = proxy.WithConn(ctx, proxied)
		conn = proxied.Raw()
	}
	return context.WithValue(ctx, connKey{}, conn)
}

// startGathering has the connection of a request join its writes and its reads.
func startGathering(ctx context.Context) {
	if c, ok := ctx.Value(connKey{}).(*gatheringConn); ok {
		c.on.Store(true)
	}
}

func (c *gatheringConn) Read(b []byte) (int, error) {
	if len(c.unread) == 0 {
		if len(b) >= readAheadBytes || !c.on.Load() {
			return c.Conn.Read(b)
		}
		n, err := c.Conn.Read(c.readAhead[:])
		if n == 0 {
			return 0, err
		}
		// If an error came with the bytes, the next read meets it again.
		c.unread = c.readAhead[:n]
	}
	n := copy(b, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *gatheringConn) Write(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return 0, c.err
	}

	endsFrame := c.lastWasFull && c.held != nil && len(b) < smallRecord
	moreFollows := len(b) >= largeWrite || endsFrame
	c.lastWasFull = len(b) >= fullRecord
	switch {
	case moreFollows && len(c.held)+len(b) < gatherBytes && c.on.Load():
		c.hold(b)
	case c.held == nil:
		return c.Conn.Write(b)
	default:
		c.sendHeldAnd(b)
	}
	if c.err != nil {
		return 0, c.err
	}
	return len(b), nil
}

// hold must be called with c.mu held.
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
		c.sendHeldAnd(nil)
	}
}

// sendHeldAnd writes what is held and then b, in one system call. It must be called
// with c.mu held.
func (c *gatheringConn) sendHeldAnd(b []byte) {
	c.timer.Stop()
	buffers := net.Buffers{c.held, b}
	_, c.err = buffers.WriteTo(c.Conn)
	heldPool.Put((*[gatherBytes]byte)(c.held[:gatherBytes]))
	c.held = nil
}

// CloseWrite is called by net/http when it refuses a request. Without it the refusal
// would be lost in a TCP reset.
func (c *gatheringConn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}
