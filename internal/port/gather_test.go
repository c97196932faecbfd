package port

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

// writtenConn keeps what it is sent, unless it is broken.
type writtenConn struct {
	net.Conn
	mu     sync.Mutex
	bytes  []byte
	broken error
}

func (c *writtenConn) Write(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.broken != nil {
		return 0, c.broken
	}
	c.bytes = append(c.bytes, b...)
	return len(b), nil
}

func (c *writtenConn) has(want []byte) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return bytes.Equal(c.bytes, want)
}

func TestGatheredWritesArriveWholeAndSoon(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := rand.New(rand.NewPCG(1, 2))
		for _, http2 := range []bool{false, true} {
			under := &writtenConn{}
			conn := &gatheringConn{Conn: under}
			if http2 {
				startGathering(withConn(t.Context(), conn))
			}
			var want []byte
			held := 0
			for i := range 300 {
				size := []int{31, 100, largeWrite, fullRecord + 9, fullRecord + 22, gatherBytes}[r.IntN(6)]
				b := bytes.Repeat([]byte{byte(i)}, size)
				want = append(want, b...)
				if n, err := conn.Write(b); n != size || err != nil {
					t.Fatalf("wrote %d of %d: %v", n, size, err)
				}
				clear(b) // the caller may reuse it
				mustBeOut := !http2 || size == 100 || size == gatherBytes
				if r.IntN(4) == 0 {
					fakeclock.Sleep(gatherDelay)
					mustBeOut = true
				}
				if !under.has(want) {
					if held++; mustBeOut {
						t.Fatalf("HTTP/2 %v: write %d, of %d bytes, is missing or changed", http2, i, size)
					}
				}
			}
			if http2 && held == 0 {
				t.Error("no write was held")
			}
		}
	})
}

func TestAHeldWriteThatFailsEndsTheConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		under := &writtenConn{broken: errors.New("broken")}
		conn := &gatheringConn{Conn: under}
		conn.on.Store(true)
		_, _ = conn.Write(make([]byte, fullRecord))
		fakeclock.Sleep(gatherDelay)
		under.broken = nil
		if _, err := conn.Write([]byte("after a hole")); err == nil || !under.has(nil) {
			t.Errorf("the next write gave %v", err)
		}
	})
}

// readConn gives its bytes in pieces of random sizes, and counts the reads.
type readConn struct {
	net.Conn
	random *rand.Rand
	bytes  *bytes.Reader
	reads  int
}

func (c *readConn) Read(b []byte) (int, error) {
	c.reads++
	return c.bytes.Read(b[:min(len(b), 1+c.random.IntN(3*readAheadBytes))])
}

func TestJoinedReadsGiveTheSameBytesInFewerCalls(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	want := make([]byte, 100_000)
	for i := range want {
		want[i] = byte(random.Uint32())
	}
	under := &readConn{random: random, bytes: bytes.NewReader(want)}
	conn := &gatheringConn{Conn: under}
	startGathering(withConn(t.Context(), conn))

	var (
		got   []byte
		reads int
		err   error
	)
	for ; err == nil; reads++ {
		b := make([]byte, []int{4, 8, 9, 9, 9, 2 * readAheadBytes}[random.IntN(6)])
		var n int
		n, err = conn.Read(b)
		got = append(got, b[:n]...)
	}
	if !errors.Is(err, io.EOF) || !bytes.Equal(got, want) {
		t.Errorf("got %d of %d bytes, or others: %v", len(got), len(want), err)
	}
	if under.reads > reads/2 {
		t.Errorf("%d reads took %d system calls", reads, under.reads)
	}
}
