package soapcompat_test

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/soapcompat"
)

var (
	aRead  = axlCall("getPhone", "<name>SEP1</name>")
	aWrite = axlCall("updatePhone", "<name>SEP1</name>")
)

func axlCall(name, content string) string {
	return envelope(`<ns:` + name + ` xmlns:ns="` + namespace + `15.0">` + content + `</ns:` + name + `>`)
}

// arrival is a request that reached a mock CUCM whole.
type arrival struct {
	*http.Request
	body string
}

// mockCUCM records what reaches it.
type mockCUCM struct {
	*httptest.Server
	mu       sync.Mutex
	arrivals []arrival
}

func newMockCUCM(t *testing.T, answer http.HandlerFunc) *mockCUCM {
	m := &mockCUCM{}
	m.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return
		}
		m.mu.Lock()
		m.arrivals = append(m.arrivals, arrival{r, string(body)})
		m.mu.Unlock()
		if answer != nil {
			answer(w, r)
		}
	}))
	t.Cleanup(m.Close)
	return m
}

// take returns what has arrived since the last call.
func (m *mockCUCM) take() []arrival {
	m.mu.Lock()
	defer m.mu.Unlock()
	taken := m.arrivals
	m.arrivals = nil
	return taken
}

func (m *mockCUCM) takeOne(t *testing.T) arrival {
	t.Helper()
	got := m.take()
	if len(got) != 1 {
		t.Fatalf("%d requests reached CUCM, want 1", len(got))
	}
	return got[0]
}

// passingTo returns a cluster with smallGateway's log, in front of cucm.
func passingTo(t *testing.T, name, cucm string) soapcompat.Cluster {
	t.Helper()
	target, err := axl.ParseURL(cucm)
	must(t, err)
	transport, err := axl.NewTransport(axl.TLSOptions{})
	must(t, err)
	t.Cleanup(transport.CloseIdleConnections)
	g, _ := smallGateway(t)
	return soapcompat.Cluster{Name: name, Log: g.log, URL: target, Transport: transport}
}

// front is a gateway with auth off, which counts its pokes.
type front struct {
	endpoint
	pokes atomic.Int32
}

func newFront(t *testing.T, cucm string, tune ...func(http.Handler)) *front {
	t.Helper()
	f, c := &front{}, passingTo(t, "default", cucm)
	c.Poke = func() { f.pokes.Add(1) }
	h, err := soapcompat.New(soapcompat.Options{Clusters: []soapcompat.Cluster{c}, Logger: quiet})
	must(t, err)
	for _, change := range tune {
		change(h)
	}
	f.endpoint = serve(t, h)
	return f
}

// sendRaw writes bytes that no HTTP client would leave as they are.
func (e endpoint) sendRaw(t *testing.T, text string) net.Conn {
	t.Helper()
	target, err := url.Parse(string(e))
	must(t, err)
	conn, err := net.Dial("tcp", target.Host)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	_, err = io.WriteString(conn, text)
	must(t, err)
	return conn
}

func rawHead(line, headers string, length int) string {
	return line + " HTTP/1.1\r\nHost: gateway\r\n" + headers + "Content-Length: " + strconv.Itoa(length) + "\r\n\r\n"
}

func rawReply(t *testing.T, conn net.Conn) reply {
	t.Helper()
	for lines := bufio.NewReader(conn); ; {
		resp, err := http.ReadResponse(lines, nil)
		must(t, err)
		if resp.StatusCode != http.StatusContinue {
			return receive(t, resp)
		}
	}
}

func (r reply) wantStatus(status int) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("got %d, want %d: %.500s", r.status, status, r.body)
	}
	return r
}
