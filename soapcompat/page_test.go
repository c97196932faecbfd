package soapcompat_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/queue"
	"github.com/cnfgw/cnfgw/soapcompat"
)

const maxReply = 8 << 20

// bulky is a batch of queue "q" whose changes each have a value of the given size.
func bulky(size int, ids ...uint64) queue.Batch {
	b := batch(queue.NoGap, "q", ids...)
	value := strings.Repeat("x", size)
	for _, e := range b.Changes {
		e.Tags = []queue.Tag{{Name: "description", Value: value}}
	}
	return b
}

// wantRaw checks a page too large to be worth parsing.
func (r reply) wantRaw(next uint64, ids ...uint64) reply {
	r.t.Helper()
	rest := r.want(http.StatusOK, "text/xml").body
	marks := []string{fmt.Sprintf("<nextStartChangeId>%d<", next)}
	for _, id := range ids {
		marks = append(marks, fmt.Sprintf("<id>%d<", id))
	}
	for _, mark := range append(marks, "</soapenv:Envelope>") {
		var found bool
		if _, rest, found = bytes.Cut(rest, []byte(mark)); !found {
			r.t.Fatalf("%s is missing or out of order in %.700s", mark, r.body)
		}
	}
	if n := bytes.Count(r.body, []byte("<id>")); n != len(ids) {
		r.t.Fatalf("got %d changes, want %d", n, len(ids))
	}
	return r
}

func TestReplySizeEdge(t *testing.T) {
	g := newGateway(t, "", queue.Options{})
	g.append(t, bulky(1, 1, 2))
	room := maxReply - len(g.list(t).body) + 1 // for a value, beside a change with a value of 1

	g.append(t, bulky(1, 3))
	g.append(t, bulky(room, 4))
	if r := g.list(t, from("q", 3)).wantRaw(5, 3, 4); len(r.body) != maxReply {
		t.Fatalf("the reply has %d bytes, want exactly %d", len(r.body), maxReply)
	}
	g.append(t, bulky(2, 5))
	g.list(t, from("q", 4)).wantRaw(5, 4) // one byte too many

	g.append(t, bulky(maxReply, 6))
	g.append(t, bulky(1, 7))
	g.list(t, from("q", 5)).wantRaw(6, 5)
	g.list(t, from("q", 6)).wantRaw(7, 6) // too large, but alone
}

// stall sends a request and reads no more than the reply's header.
func stall(t *testing.T, e endpoint) *http.Response {
	t.Helper()
	req := e.request(t, listChange())
	conn, err := net.Dial("tcp", req.URL.Host)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.(*net.TCPConn).SetReadBuffer(64<<10))
	must(t, req.Write(conn))
	resp, err := http.ReadResponse(bufio.NewReader(conn), req)
	must(t, err)
	return resp
}

// serveNarrow keeps the kernel from buffering whole replies, and reports the
// end of each request.
func serveNarrow(t *testing.T, h http.Handler) (endpoint, <-chan struct{}) {
	ended := make(chan struct{}, 100)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer func() { ended <- struct{}{} }()
		h.ServeHTTP(w, r)
	}))
	server.Config.ConnState = func(conn net.Conn, state http.ConnState) {
		if state == http.StateNew {
			if err := conn.(*net.TCPConn).SetWriteBuffer(64 << 10); err != nil {
				t.Error(err)
			}
		}
	}
	server.Start()
	t.Cleanup(server.Close)
	return endpoint(server.URL + "/axl/"), ended
}

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestStalledCallers(t *testing.T) {
	const changes, changeBytes = 200, 10_000
	ids := span(1, changes)
	g := newGateway(t, "", queue.Options{})
	g.append(t, bulky(changeBytes, ids...))

	t.Run("hold little and hold up nobody", func(t *testing.T) {
		const callers = 20
		e, ended := serveNarrow(t, g.handler(t, ""))
		whole := stall(t, e)
		stall(t, e) // these two may hold their pages whole
		before := liveBytes()
		var stalled []*http.Response
		for range callers {
			stalled = append(stalled, stall(t, e))
		}
		if each := (liveBytes() - before) / callers; each > 256<<10 {
			t.Errorf("each stalled caller holds %d bytes of a reply of %d", each, changes*changeBytes)
		}
		if len(ended) > 0 {
			t.Fatal("a caller did not stall")
		}
		e.list(t).wantRaw(changes+1, ids...)
		receive(t, stalled[0]).wantRaw(changes+1, ids...)
		receive(t, whole).wantRaw(changes+1, ids...)
	})

	t.Run("are dropped", func(t *testing.T) {
		h := g.handler(t, "")
		soapcompat.SetStallTimeout(h, 500*time.Millisecond)
		e, ended := serveNarrow(t, h)
		resp := stall(t, e)

		// This one stalls in its request.
		conn, err := net.Dial("tcp", resp.Request.URL.Host)
		must(t, err)
		defer conn.Close()
		_, err = io.WriteString(conn, "POST /axl/ HTTP/1.1\r\nHost: gateway\r\nContent-Length: 100\r\n\r\n<")
		must(t, err)

		<-ended
		<-ended
		if _, err := io.Copy(io.Discard, resp.Body); err == nil {
			t.Error("the reply was completed")
		}
	})
}

func TestPageIsFixedOnceMeasured(t *testing.T) {
	ids := span(1, 100)
	g := newGateway(t, "", noTail)
	g.append(t, bulky(20_000, ids...))
	e, _ := serveNarrow(t, soapcompat.HoldNoPageWhole(g.handler(t, "")))
	grown, overtaken := stall(t, e), stall(t, e)

	g.append(t, bulky(1, 101))
	receive(t, grown).wantRaw(101, ids...)

	g.keep(t.Context(), 1, 101)
	if _, err := io.Copy(io.Discard, overtaken.Body); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a page that retention overtook ended with %v, want a cut connection", err)
	}
}

func TestAPageHeldWholeIsTheOneThatIsStreamed(t *testing.T) {
	for _, changeBytes := range []int{1, 3000, 100_000} { // the last ends at 8 MB
		g := newGateway(t, "", queue.Options{})
		g.append(t, bulky(changeBytes, span(1, 90)...))
		whole, streamed := serve(t, g.handler(t, "")).list(t), serve(t, soapcompat.HoldNoPageWhole(g.handler(t, ""))).list(t)
		if string(whole.body) != string(streamed.body) || len(whole.body) < 80*changeBytes {
			t.Errorf("changes of %d bytes: replies of %d and %d bytes differ", changeBytes, len(whole.body), len(streamed.body))
		}
	}
}
