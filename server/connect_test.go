package server_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/queue"
	"github.com/cnfgw/cnfgw/server"
)

const (
	listRPC  = cnfv1.ChangeService_ListChanges_FullMethodName
	watchRPC = cnfv1.ChangeService_WatchChanges_FullMethodName
	adminRPC = cnfv1.ConsumerService_TestConsumer_FullMethodName
)

var asJSON = with(nil, "Content-Type", "application/json")

// enveloped returns a message as a stream of Connect or gRPC-Web carries it.
func enveloped(message string) string {
	return string(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(message)))) + message
}

func gzipped(t *testing.T, text string) string {
	var compressed bytes.Buffer
	w := gzip.NewWriter(&compressed)
	_, err := w.Write([]byte(text))
	check(t, errors.Join(err, w.Close()))
	return compressed.String()
}

func TestConnectRequestsWrittenByHand(t *testing.T) {
	g := &guarded{gateway: start(t)}
	g.add(update("Phone"))
	streaming := with(nil, "Content-Type", "application/connect+json")
	compressed := with(asJSON, "Content-Encoding", "gzip")
	for name, c := range map[string]struct {
		path, body string
		header     http.Header
		status     int
		has        string
	}{
		"plain":              {listRPC, `{"page_size": 1}`, asJSON, 200, `"doGet":false`},
		"with a charset":     {listRPC, `{}`, with(nil, "Content-Type", "Application/JSON; charset=UTF-8"), 200, "Phone"},
		"compressed":         {listRPC, gzipped(t, `{}`), compressed, 200, "Phone"},
		"misspelt field":     {listRPC, `{"type": "User"}`, asJSON, 400, `unknown field \"type\"`},
		"malformed":          {listRPC, "\xff", with(nil, "Content-Type", "application/proto"), 400, "not a cnf.v1.ListChangesRequest"},
		"malformed watch":    {watchRPC, enveloped("{"), streaming, 200, "invalid_argument"},
		"too large":          {listRPC, strings.Repeat(" ", 1<<20+1), asJSON, 429, "resource_exhausted"},
		"too large inflated": {listRPC, gzipped(t, strings.Repeat(" ", 3<<20)), compressed, 429, "size 1048577 is larger"},
		"a form":             {listRPC, `{}`, with(nil, "Content-Type", "text/plain"), 415, "application/json"},
		"gRPC-Web as text":   {listRPC, "", with(nil, "Content-Type", "application/grpc-web-text"), 415, "application/grpc-web+proto"},
		"a watch as unary":   {watchRPC, `{}`, asJSON, 415, "application/connect+json"},
		"no such RPC":        {listRPC + "z", `{}`, asJSON, 501, `"unimplemented"`},
		"through a proxy":    {listRPC, `{}`, with(asJSON, "Via", "1.1 proxy"), 403, `"permission_denied"`},
		"watch by a proxy":   {watchRPC, enveloped("{}"), with(streaming, "Via", "1.1 proxy"), 200, `"permission_denied"`},
	} {
		resp := g.send(http.MethodPost, c.path, c.body, c.header)
		if body := bodyOf(t, resp.Body); resp.StatusCode != c.status || !strings.Contains(body, c.has) {
			t.Errorf("%s: got %d %.300s", name, resp.StatusCode, body)
		}
	}
	if resp, body := g.get(listRPC); resp.StatusCode != http.StatusMethodNotAllowed || !strings.Contains(body, "/v1") {
		t.Errorf("GET: %d %s", resp.StatusCode, body)
	}
}

func TestWhichPagesMayCallOverConnect(t *testing.T) {
	const other = "https://else.example"
	on := startGuarded(t, sharing(app, "*"))
	off := &guarded{gateway: startWith(t, func(o *server.Options) {
		sharing(app, "*")(o)
		withConsumers(t)(o)
	})}
	off.add(update("User"))
	session := on.signIn("", bearer("admin"))
	for name, c := range map[string]struct {
		g            *guarded
		path         string
		credential   http.Header
		origin, site string
		status       int
	}{
		"cookie, same origin":             {on, listRPC, session, "http://" + on.addr, "same-origin", 200},
		"cookie, same origin, plain HTTP": {on, listRPC, session, "http://" + on.addr, "", 200},
		"cookie, listed origin":           {on, listRPC, session, app, "cross-site", 200},
		"cookie, other origin":            {on, listRPC, session, other, "same-site", 403},
		"cookie, other origin, no hint":   {on, listRPC, session, other, "", 403},
		"CUCM's cookie, other origin":     {on, listRPC, on.session("default"), other, "cross-site", 403},
		"token, other origin":             {on, listRPC, bearer("right"), other, "cross-site", 200},
		"admin's cookie, listed origin":   {on, adminRPC, session, app, "cross-site", 200},
		"admin's cookie, other origin":    {on, adminRPC, session, other, "cross-site", 403},
		"auth off, reading":               {off, listRPC, nil, other, "cross-site", 200},
		"auth off, admin, same origin":    {off, adminRPC, nil, "http://" + off.addr, "same-origin", 200},
		"auth off, admin, listed origin":  {off, adminRPC, nil, app, "cross-site", 403},
		"auth off, admin, other origin":   {off, adminRPC, nil, other, "", 403},
	} {
		request := map[string]string{listRPC: `{}`, adminRPC: `{"name": "cmdb"}`}[c.path]
		header := with(c.credential, "Content-Type", "application/json", "Origin", c.origin, "Sec-Fetch-Site", c.site)
		if resp := c.g.send(http.MethodPost, c.path, request, header); resp.StatusCode != c.status {
			t.Errorf("%s: got %d %s", name, resp.StatusCode, bodyOf(t, resp.Body))
		}
	}

	wantHeaders := func(resp *http.Response, list string, names ...string) {
		t.Helper()
		listed := strings.Split(resp.Header.Get(list), ", ")
		for _, name := range names {
			if !slices.Contains(listed, name) || resp.Header.Get("Access-Control-Allow-Origin") != app {
				t.Errorf("the page is not given %s: %v", name, resp.Header)
			}
		}
	}
	preflight := on.send(http.MethodOptions, watchRPC, "", with(nil, "Origin", app, "Access-Control-Request-Method", "POST"))
	wantHeaders(preflight, "Access-Control-Allow-Headers", "Content-Type", "Connect-Protocol-Version", "Connect-Timeout-Ms", "Grpc-Timeout", "X-Grpc-Web", "X-User-Agent")
	refused := on.send(http.MethodPost, listRPC, enveloped(""), with(nil, "Origin", app, "Content-Type", "application/grpc-web+proto"))
	wantHeaders(refused, "Access-Control-Expose-Headers", "Grpc-Status", "Grpc-Message", "Grpc-Status-Details-Bin")
}

func TestTheSessionCookieGoesToTheServicesAlone(t *testing.T) {
	g := startGuarded(t)
	jar, err := cookiejar.New(nil)
	check(t, err)
	g.http.Jar = jar

	g.send(http.MethodPost, "/v1/session", "", bearer("right"))
	if resp := g.send(http.MethodPost, listRPC, `{}`, asJSON); resp.StatusCode != http.StatusOK {
		t.Errorf("signed in: %s", resp.Status)
	}
	for _, path := range []string{"/", "/axl/", "/metrics"} {
		if sent := jar.Cookies(&url.URL{Scheme: "http", Host: g.addr, Path: path}); len(sent) > 0 {
			t.Errorf("%s gets the cookie", path)
		}
	}
	g.send(http.MethodDelete, "/v1/session", "", nil)
	if resp := g.send(http.MethodPost, listRPC, `{}`, asJSON); resp.StatusCode != http.StatusUnauthorized {
		t.Errorf("signed out: %s", resp.Status)
	}
}

func TestWebWatchesAreCompressedPromptAndLastUntilTheDrain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add()
		watches := map[string]*connect.ServerStreamForClient[cnfv1.WatchChangesResponse]{}
		for version, client := range g.httpVersions() {
			for name, protocol := range webProtocols {
				watcher := connect.NewClient[cnfv1.WatchChangesRequest, cnfv1.WatchChangesResponse](client, "http://"+g.addr+watchRPC, protocol)
				watch, err := watcher.CallServerStream(t.Context(), connect.NewRequest(&cnfv1.WatchChangesRequest{}))
				check(t, err)
				defer watch.Close()
				watches[name+" on "+version] = watch
			}
		}
		checker := connect.NewClient[healthv1.HealthCheckRequest, healthv1.HealthCheckResponse](g.httpVersions()["HTTP/2"], "http://"+g.addr+healthv1.Health_Watch_FullMethodName)
		health, err := checker.CallServerStream(t.Context(), connect.NewRequest(&healthv1.HealthCheckRequest{}))
		check(t, err)
		defer health.Close()

		// This is past the deadlines for a request's body and for a write.
		fakeclock.Sleep(12 * time.Minute)
		began := time.Now()
		g.add(update("Phone", queue.Tag{Name: "description", Value: strings.Repeat("x", 5000)}))
		for name, watch := range watches {
			for len(watch.Msg().GetChanges()) == 0 {
				if !watch.Receive() {
					t.Fatalf("%s: %v", name, watch.Err())
				}
			}
			encoding := watch.ResponseHeader().Get("Connect-Content-Encoding") + watch.ResponseHeader().Get("Grpc-Encoding")
			if encoding != "gzip" || time.Since(began) > 0 {
				t.Errorf("%s: the change came in %q after %v", name, encoding, time.Since(began))
			}
		}

		g.stop()
		wantDrained := func(name string, receive func() bool, failure func() error) {
			for receive() {
				continue
			}
			if st := statusOf(failure()); st.Code() != codes.Unavailable || !strings.Contains(st.Message(), "stopping") {
				t.Errorf("%s ended with %v", name, st)
			}
		}
		for name, watch := range watches {
			wantDrained(name, watch.Receive, watch.Err)
		}
		wantDrained("health", health.Receive, health.Err)
	})
}

func TestWebCallsHaveTheTrailersLimitsAndMetrics(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t, func(o *server.Options) { o.MaxWatchers = 1 })
		g.add(update("Phone"))
		beforeGap := g.log.Latest().String()
		g.restartCUCM()
		for name, protocol := range webProtocols {
			for _, path := range []string{listRPC, watchRPC} {
				// The cursor is the same field in both requests.
				_, err := g.callWeb(webCall{client: g.http, protocol: protocol, path: path, request: &cnfv1.ListChangesRequest{Cursor: beforeGap}}, 2)
				failure, ok := errors.AsType[*connect.Error](err)
				if !ok || failure.Meta().Get("cnf-reason") != "GAP" || !strings.HasSuffix(failure.Message(), "cursor "+failure.Meta().Get("cnf-resume-cursor")) {
					t.Errorf("%s over %s: got %v without its trailers", path, name, err)
				}
				synctest.Wait()
			}
		}

		watch := webCall{client: g.http, protocol: connect.WithGRPCWeb(), path: watchRPC, request: &cnfv1.WatchChangesRequest{}}
		g.watch(&cnfv1.WatchChangesRequest{})
		if _, err := g.callWeb(watch, 1); !strings.Contains(fmt.Sprint(err), "--max-watchers") {
			t.Errorf("past the limit: %v", err)
		}
		byHand := &guarded{gateway: g}
		byHand.send(http.MethodPost, listRPC, `{"cursor": "latest"}`, asJSON)
		byHand.send(http.MethodPost, listRPC, `{}`, with(asJSON, "Connect-Timeout-Ms", "soon"))
		byHand.send(http.MethodPost, "/made.up/Method", `{}`, asJSON)
		g.wantMetrics(
			`cnfgw_requests_total{code="OK",protocol="connect",route="`+listRPC+`"} 1`,
			`cnfgw_requests_total{code="InvalidArgument",protocol="connect",route="`+listRPC+`"} 1`,
			`cnfgw_requests_total{code="OutOfRange",protocol="connect",route="`+watchRPC+`"} 2`,
			`cnfgw_requests_total{code="ResourceExhausted",protocol="grpc-web",route="`+watchRPC+`"} 1`,
			`cnfgw_requests_total{code="Unimplemented",protocol="connect",route="other"} 1`,
		)
	})
}

func TestStalledWatchersCountInFullOnlyIfTheyHoldCopies(t *testing.T) {
	stallOverConnect := func(g *gateway) {
		body := enveloped(`{"cursor": "oldest"}`)
		g.raw(fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/connect+json\r\nContent-Length: %d\r\n\r\n%s", watchRPC, len(body), body))
	}
	stallInTheLibrary := func(g *gateway) {
		// By default a client's window grows, and may then take the whole backlog unread.
		changes := cnfv1.NewChangeServiceClient(g.newConn(grpc.WithStaticStreamWindowSize(64 << 10)))
		_, err := changes.WatchChanges(g.t.Context(), &cnfv1.WatchChangesRequest{Cursor: "oldest"}, viaLibrary()...)
		check(g.t, err)
	}
	for name, c := range map[string]struct {
		stall       func(*gateway)
		holdsCopies bool
	}{
		"Connect":          {stallOverConnect, false},
		"the gRPC library": {stallInTheLibrary, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			g := startInBubble(t)
			g.add(slices.Repeat([]queue.Entry{update("Phone", queue.Tag{Name: "description", Value: strings.Repeat("x", 1400)})}, 5000)...)
			pageSize := func() int { return len(g.list(&cnfv1.ListChangesRequest{}).Changes) }
			full := pageSize()

			for range 90 {
				c.stall(g)
				synctest.Wait()
			}
			if got := pageSize(); (got < full) != c.holdsCopies {
				t.Errorf("%s: a page of %d, where a full one has %d", name, got, full)
			}

			fakeclock.Sleep(12 * time.Minute)
			g.wantMetrics(`cnfgw_watchers{cluster="default"} 0`)
			if got := pageSize(); got != full {
				t.Errorf("%s: afterwards, a page of %d, want %d", name, got, full)
			}
		})
	}
}

// asBrowser has the transport ask for gzip and inflate the whole reply, unseen by its caller.
type asBrowser struct{ *http.Client }

func (b asBrowser) Do(r *http.Request) (*http.Response, error) {
	r.Header.Del("Accept-Encoding")
	resp, err := b.Client.Do(r)
	if err == nil && !resp.Uncompressed {
		return nil, errors.Join(errors.New("the reply was not gzipped"), resp.Body.Close())
	}
	return resp, err
}

func TestWebWatchesThatSharePagesGetWhatAListGives(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add()
		noGzip := connect.WithAcceptCompression("gzip", nil, nil)
		watches := map[string]*connect.ServerStreamForClient[cnfv1.WatchChangesResponse]{}
		open := func(name string, client connect.HTTPClient, options ...connect.ClientOption) {
			watcher := connect.NewClient[cnfv1.WatchChangesRequest, cnfv1.WatchChangesResponse](client, "http://"+g.addr+watchRPC, options...)
			watch, err := watcher.CallServerStream(t.Context(), connect.NewRequest(&cnfv1.WatchChangesRequest{Cursor: "oldest"}))
			check(t, err)
			t.Cleanup(func() { _ = watch.Close() })
			watches[name] = watch
		}
		for version, client := range g.httpVersions() {
			for name, protocol := range webProtocols {
				name += " on " + version
				open(name+", plain", client, protocol, noGzip)
				open(name+", with gzipped messages", client, protocol)
				open(name+", gzipped as a whole", asBrowser{client}, protocol, noGzip)
			}
		}

		// The pages are too small to compress, shared, and compressed but not shared.
		large := update("Phone", queue.Tag{Name: "description", Value: strings.Repeat("x", 3000)})
		for _, entries := range [][]queue.Entry{phones(1), phones(100), {large}} {
			before := g.log.Latest().String()
			g.add(entries...)
			want := g.list(&cnfv1.ListChangesRequest{Cursor: before})
			for name, watch := range watches {
				var got []*cnfv1.Change
				for len(got) < len(entries) {
					if !watch.Receive() {
						t.Fatalf("%s: %v", name, watch.Err())
					}
					got = append(got, watch.Msg().GetChanges()...)
				}
				isSame := slices.EqualFunc(got, want.GetChanges(), func(a, b *cnfv1.Change) bool { return proto.Equal(a, b) })
				if !isSame || watch.Msg().GetNextCursor() != want.GetNextCursor() {
					t.Errorf("%s: a page of %d changes differs", name, len(entries))
				}
			}
		}

		g.restartCUCM()
		for name, watch := range watches {
			for watch.Receive() {
				continue
			}
			if code := statusOf(watch.Err()).Code(); code != codes.OutOfRange {
				t.Errorf("%s: a gap ended it with %v", name, watch.Err())
			}
		}
	})
}

// A browser's script asks for no compression, and the browser adds Accept-Encoding.
func TestABrowsersCallsAreGzippedAsAWhole(t *testing.T) {
	g := &guarded{gateway: start(t)}
	g.add(phones(100)...)
	call := func(path, contentType, request string) *gzip.Reader {
		resp := g.send(http.MethodPost, path, enveloped(request), with(nil, "Content-Type", contentType, "Accept-Encoding", "gzip, br"))
		if encoding := resp.Header.Get("Content-Encoding"); encoding != "gzip" {
			t.Fatalf("%s as %s came in %q", path, contentType, encoding)
		}
		body, err := gzip.NewReader(resp.Body)
		check(t, err)
		return body
	}
	nextMessage := func(body io.Reader) string {
		var header [5]byte
		_, err := io.ReadFull(body, header[:])
		check(t, err)
		message := make([]byte, binary.BigEndian.Uint32(header[1:]))
		_, err = io.ReadFull(body, message)
		check(t, err)
		return string(message)
	}

	// Reading to the end checks the member's sum.
	list := bodyOf(t, call(listRPC, "application/grpc-web+json", `{}`))
	if strings.Count(list, `"Phone"`) != 100 || !strings.Contains(list, "grpc-status: 0") {
		t.Errorf("the list is %.200q", list)
	}
	for _, contentType := range []string{"application/connect+json", "application/grpc-web+json"} {
		watch := call(watchRPC, contentType, `{"cursor": "oldest", "types": ["Phone"]}`)
		// The first message is a short one, and the second is long.
		first := nextMessage(watch)
		second := nextMessage(watch)
		if !strings.Contains(first, "nextCursor") || strings.Count(second, `"Phone"`) != 100 {
			t.Errorf("%s: got %.200q and %.200q", contentType, first, second)
		}
	}
}
