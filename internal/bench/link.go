package main

import (
	"context"
	"net"
	"sync/atomic"

	"golang.org/x/time/rate"
)

const (
	gigabit = 1e9
	// linkBurstBytes is what a link passes at once after a rest: 8 ms of a gigabit.
	linkBurstBytes = 1 << 20
)

// link stands for a network that all watchers share. It counts what they read from
// their sockets, and slows those reads to its speed. It adds no delay or loss, and
// leaves out the headers of TCP and IP.
type link struct {
	limiter *rate.Limiter
	carried atomic.Int64
}

func newLink(bitsPerSecond float64) *link {
	return &link{limiter: rate.NewLimiter(rate.Limit(bitsPerSecond/8), linkBurstBytes)}
}

// throughGigabit returns a contender whose gRPC watchers share a link of 1 Gbit/s.
func throughGigabit(c contender) contender {
	start := c.start
	c.start = func(s *scope) (system, error) {
		s.link = newLink(gigabit)
		return start(s)
	}
	return c
}

func (l *link) dial(ctx context.Context, addr string) (net.Conn, error) {
	conn, err := dialTCP(ctx, addr)
	if err != nil {
		return nil, err
	}
	return linkConn{Conn: conn, link: l}, nil
}

type linkConn struct {
	net.Conn
	link *link
}

func (c linkConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b[:min(len(b), linkBurstBytes)])
	c.link.carried.Add(int64(n))
	// This fails only for more than the burst.
	_ = c.link.limiter.WaitN(context.Background(), n)
	return n, err
}
