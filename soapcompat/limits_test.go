package soapcompat_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/soapcompat"
)

func withTimeouts(stall, slot, call, relay time.Duration) func(http.Handler) {
	return func(h http.Handler) {
		soapcompat.SetStallTimeout(h, stall)
		soapcompat.SetForwardTimeouts(h, slot, call, relay)
	}
}

const (
	soon  = 300 * time.Millisecond
	never = time.Hour
)

func TestUnreachableAndSilentCUCM(t *testing.T) {
	t.Parallel()
	c := passingTo(t, "default", newMockCUCM(t, nil).URL)
	c.Transport = &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) { return nil, net.ErrClosed }}
	h, err := soapcompat.New(soapcompat.Options{Clusters: []soapcompat.Cluster{c}, Logger: quiet})
	must(t, err)
	serve(t, h).post(t, aWrite).wantUnavailable("was not sent")

	silent := newMockCUCM(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	f := newFront(t, silent.URL, withTimeouts(never, never, time.Second, never))
	r := f.post(t, aWrite).want(http.StatusGatewayTimeout, "text/html")
	if !bytes.Contains(r.body, []byte("may have been applied")) || f.pokes.Load() != 1 {
		t.Errorf("%d pokes, and %s", f.pokes.Load(), r.body)
	}
}

func TestRepliesStreamAndStayCutShort(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		length string
		stalls bool
	}{"with a length": {length: "100"}, "chunked": {}, "too slow": {stalls: true}} {
		t.Run(name, func(t *testing.T) {
			seen, relay := make(chan struct{}), never
			cucm := newMockCUCM(t, func(w http.ResponseWriter, r *http.Request) {
				if tc.length != "" {
					w.Header().Set("Content-Length", tc.length)
				}
				_, _ = io.WriteString(w, "start")
				_ = http.NewResponseController(w).Flush()
				select {
				case <-seen:
				case <-r.Context().Done():
				}
				panic(http.ErrAbortHandler)
			})
			if tc.stalls {
				relay = time.Second
			}
			resp, err := http.DefaultClient.Do(newFront(t, cucm.URL, withTimeouts(never, never, never, relay)).request(t, aRead))
			must(t, err)
			defer resp.Body.Close()
			_, err = io.ReadFull(resp.Body, make([]byte, len("start")))
			must(t, err)
			if !tc.stalls {
				close(seen)
			}
			if _, err := io.ReadAll(resp.Body); err == nil {
				t.Error("the reply passed for a whole one")
			}
		})
	}
}

func endless(w http.ResponseWriter, _ *http.Request) {
	var err error
	for chunk := make([]byte, 256<<10); err == nil; {
		_, err = w.Write(chunk)
	}
}

func TestReplySize(t *testing.T) {
	t.Parallel()
	declared := newMockCUCM(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", strconv.Itoa(soapcompat.MaxRelayBytes+1))
	})
	newFront(t, declared.URL).post(t, aRead).want(http.StatusBadGateway, "text/html")

	resp, err := http.DefaultClient.Do(newFront(t, newMockCUCM(t, endless).URL).request(t, aRead))
	must(t, err)
	defer resp.Body.Close()
	if n, err := io.Copy(io.Discard, resp.Body); err == nil || n > soapcompat.MaxRelayBytes {
		t.Errorf("got %d bytes, and %v", n, err)
	}
}

func TestFullSlotsSpareListChange(t *testing.T) {
	t.Parallel()
	arrived, release := make(chan struct{}, 2*soapcompat.MaxCalls), make(chan struct{})
	cucm := newMockCUCM(t, func(_ http.ResponseWriter, r *http.Request) {
		arrived <- struct{}{}
		select {
		case <-release:
		case <-r.Context().Done():
		}
	})
	f := newFront(t, cucm.URL, withTimeouts(never, soon, never, never))
	var held []net.Conn
	for range soapcompat.MaxCalls {
		held = append(held, f.sendRaw(t, rawHead("POST /axl/", "", len(aWrite))+aWrite))
		<-arrived
	}
	f.post(t, aRead).wantUnavailable("Too many requests")
	f.list(t).wantPage(queueInfo{1, 3, 4, "q"}, 1, 2, 3)

	close(release)
	for _, conn := range held {
		rawReply(t, conn).wantStatus(http.StatusOK)
	}
	f.post(t, aRead).wantStatus(http.StatusOK)
}

func TestSlowSendersLeaveSlotsFree(t *testing.T) {
	t.Parallel()
	cucm := newMockCUCM(t, nil)
	large := aWrite + strings.Repeat(" ", 1<<20)
	f := newFront(t, cucm.URL, withTimeouts(never, soon, never, never))
	refused := make(chan struct{}, soapcompat.MaxCalls)
	for range soapcompat.MaxCalls {
		f.sendRaw(t, rawHead("POST /axl/", "", len(aWrite)+1)+aWrite)
		conn := f.sendRaw(t, rawHead("POST /axl/", "", len(large)+1)+large)
		go func() {
			_, _ = conn.Read(make([]byte, 1))
			refused <- struct{}{}
		}()
	}
	for range soapcompat.MaxCalls - soapcompat.MaxUploads {
		<-refused
	}
	f.post(t, aRead).wantStatus(http.StatusOK)
	cucm.takeOne(t)

	f = newFront(t, cucm.URL, withTimeouts(soon, never, never, never))
	for _, body := range []string{aWrite, large} {
		if got := rawReply(t, f.sendRaw(t, rawHead("POST /axl/", "", len(body)+1)+body)).fault(); !strings.Contains(got.Message, "cut off") {
			t.Errorf("a stalled sender got %+v", got)
		}
	}
}

func TestStalledReaderIsDropped(t *testing.T) {
	t.Parallel()
	ended := make(chan struct{})
	cucm := newMockCUCM(t, func(w http.ResponseWriter, r *http.Request) {
		defer close(ended)
		endless(w, r)
	})
	conn := newFront(t, cucm.URL, withTimeouts(soon, never, never, never)).sendRaw(t, rawHead("POST /axl/", "", len(aRead))+aRead)
	<-ended
	if n, _ := io.Copy(io.Discard, conn); n == 0 || n >= soapcompat.MaxRelayBytes {
		t.Errorf("the caller was sent %d bytes", n)
	}
}

func TestForwardFromHTTP2(t *testing.T) {
	t.Parallel()
	cucm := newMockCUCM(t, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Set-Cookie", "JSESSIONIDSSO=1") })
	h, err := soapcompat.New(soapcompat.Options{Clusters: []soapcompat.Cluster{passingTo(t, "default", cucm.URL)}, Logger: quiet})
	must(t, err)
	server := httptest.NewUnstartedServer(h)
	server.EnableHTTP2 = true
	server.StartTLS()
	t.Cleanup(server.Close)
	for _, body := range []string{aRead, aWrite + strings.Repeat(" ", 2<<20)} {
		resp, err := server.Client().Do(endpoint(server.URL+"/axl/").request(t, body))
		must(t, err)
		cookie := receive(t, resp).wantStatus(http.StatusOK).header.Get("Set-Cookie")
		if got := cucm.takeOne(t); resp.ProtoMajor != 2 || got.body != body || cookie != "JSESSIONIDSSO=1; Secure" {
			t.Errorf("%s: CUCM got %d of %d bytes, and the cookie is %q", resp.Proto, len(got.body), len(body), cookie)
		}
	}
}
