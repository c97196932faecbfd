package soapcompat_test

import (
	"bytes"
	"io"
	"net/http"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/cnfgw/cnfgw/soapcompat"
)

func TestForwardKeepsBothWaysIntact(t *testing.T) {
	cucm := newMockCUCM(t, func(w http.ResponseWriter, _ *http.Request) {
		for name, value := range map[string]string{
			"Content-Type": "text/odd", "X-Kept": "yes", "Connection": "X-Hop", "X-Hop": "1", "Keep-Alive": "timeout=20",
			"Location": "https://cucm.example/", "Access-Control-Allow-Origin": "*",
			"Set-Cookie": "JSESSIONIDSSO=new; Path=/; Domain=cucm.example; Secure; HttpOnly",
		} {
			w.Header().Set(name, value)
		}
		w.WriteHeader(599)
		_, _ = io.WriteString(w, "\xff not XML")
	})
	f := newFront(t, cucm.URL)
	body := "<?xml version='1.0'?>\r\n" + axlCall("getPhone", "<name>\xe9&#1; listChange</name>") + "\n"
	const kept = "Authorization: Basic YTpi\r\nCookie: a=1; JSESSIONIDSSO=old\r\nSOAPAction: \"CUCM:DB ver=15.0 getPhone\"\r\nContent-Type: text/xml\r\nX-Trace: 7\r\n"
	const dropped = "Connection: Upgrade, X-Hop, Authorization\r\nX-Hop: 1\r\nUpgrade: h2c\r\nTE: trailers\r\nProxy-Authorization: x\r\nExpect: 100-continue\r\n" +
		"Forwarded: for=a\r\nX-Forwarded-For: a\r\nX-Original-URL: /ccmadmin/\r\nX-HTTP-Method-Override: PUT\r\nIdempotency-Key: 1\r\n"
	r := rawReply(t, f.sendRaw(t, rawHead("POST /axl?a=b", kept+dropped, len(body))+body)).wantStatus(599)

	got := cucm.takeOne(t)
	got.Header.Del("Content-Length")
	want := http.Header{
		"Authorization": {"Basic YTpi"}, "Cookie": {"a=1; JSESSIONIDSSO=old"}, "Soapaction": {`"CUCM:DB ver=15.0 getPhone"`},
		"Content-Type": {"text/xml"}, "X-Trace": {"7"},
	}
	if got.body != body || got.RequestURI != "/axl/" || "http://"+got.Host != cucm.URL || !reflect.DeepEqual(got.Header, want) {
		t.Errorf("CUCM got %s%s %v %q", got.Host, got.RequestURI, got.Header, got.body)
	}
	for name, value := range map[string]string{
		"Content-Type": "text/odd", "X-Kept": "yes", "Set-Cookie": "JSESSIONIDSSO=new; Path=/; HttpOnly",
		"X-Hop": "", "Keep-Alive": "", "Location": "", "Access-Control-Allow-Origin": "",
	} {
		if got := strings.Join(r.header.Values(name), "|"); got != value {
			t.Errorf("the reply's %s is %q, want %q", name, got, value)
		}
	}
	if string(r.body) != "\xff not XML" {
		t.Errorf("the reply is %q", r.body)
	}

	// The next caller gets nothing of the last one's session.
	rawReply(t, f.sendRaw(t, "GET /axl/ HTTP/1.1\r\nHost: gateway\r\n\r\n")).wantStatus(599)
	if got := cucm.takeOne(t); got.Method != http.MethodGet || len(got.Header) != 0 || got.TransferEncoding != nil {
		t.Errorf("CUCM got %s %v %v", got.Method, got.Header, got.TransferEncoding)
	}
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// A server respells the names that it reads, so this looks at what is written.
func TestSOAPActionKeepsItsSpelling(t *testing.T) {
	c := passingTo(t, "default", newMockCUCM(t, nil).URL)
	transport, wire := c.Transport, make(chan string, 1)
	c.Transport = roundTripper(func(r *http.Request) (*http.Response, error) {
		var text strings.Builder
		_ = r.Header.Write(&text)
		wire <- text.String()
		return transport.RoundTrip(r)
	})
	h, err := soapcompat.New(soapcompat.Options{Clusters: []soapcompat.Cluster{c}, Logger: quiet})
	must(t, err)
	req := serve(t, h).request(t, aWrite)
	req.Header.Set("soapaction", "x")
	do(t, req).wantStatus(http.StatusOK)
	if got := <-wire; !strings.Contains(got, "SOAPAction: x\r\n") || strings.Contains(got, "Soapaction") {
		t.Errorf("CUCM got %q", got)
	}
}

func TestListChangeIsNeverForwarded(t *testing.T) {
	cucm := newMockCUCM(t, nil)
	f := newFront(t, cucm.URL)
	utf16 := func(s string) string {
		s, err := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(s)
		must(t, err)
		return s
	}
	const inner = `<ns:listChange xmlns:ns="` + namespace + `15.0"/>`
	before := func(doc, mark, text string) string { return strings.Replace(doc, mark, text+mark, 1) }

	for name, tc := range map[string]struct {
		body, header string
		status       int
	}{
		"plain":               {listChange(), "SOAPAction: getPhone\r\n", 200},
		"UTF-16":              {utf16(listChange()), "", 200},
		"a decoy in a header": {before(listChange(), "<s:Header/>", "<s:Header><s:Body><getPhone/></s:Body></s:Header>"), "", 200},
		"a decoy in comments": {before(listChange(), "<ns:listChange", "<!--<getPhone/>-->"), "", 200},
		"another version":     {strings.Replace(listChange(), "15.0", "9.1", 1), "", 599},
		"another namespace":   {envelope(`<listChange xmlns="urn:x"/>`), "", 500},
		"another case":        {axlCall("ListChange", ""), "", 500},
		"wrapped":             {axlCall("batch", inner), "", 500},
		"second":              {before(aRead, "</s:Body>", inner), "", 500},
		"second in UTF-16":    {utf16(before(aRead, "</s:Body>", inner)), "", 500},
		"in a second Body":    {before(aRead, "</s:Envelope>", "<s:Body>"+inner+"</s:Body>"), "", 500},
		"in a header":         {before(aRead, "<s:Header/>", "<s:Header>"+inner+"</s:Header>"), "", 500},
		"in an entity":        {`<!DOCTYPE a [<!ENTITY b '` + inner + `'>]>` + envelope("&b;<getPhone/>"), "", 500},
		"past the prefix":     {before(listChange(), "<s:Body>", strings.Repeat(" ", 1<<20)), "", 500},
		"compressed":          {aRead, "Content-Encoding: identity\r\nContent-Encoding: gzip\r\n", 500},
		"shifting charset":    {aRead, "Content-Type: text/xml; charset=UTF-7\r\n", 500},
		"multipart":           {"--a\r\n\r\n" + listChange() + "\r\n--a--", "Content-Type: multipart/related; boundary=a\r\n", 500},
		"empty":               {"", "", 500},
	} {
		t.Run(name, func(t *testing.T) {
			rawReply(t, f.sendRaw(t, rawHead("POST /axl/", tc.header, len(tc.body))+tc.body)).wantStatus(tc.status)
			if got := cucm.take(); len(got) > 0 {
				t.Errorf("CUCM got %.300q", got[0].body)
			}
		})
	}

	for _, body := range []string{utf16(aRead), axlCall("listChangeLog", ""), strings.Replace(aRead, "15.0", "9.1", 1)} {
		f.post(t, body).wantStatus(http.StatusOK)
		if got := cucm.takeOne(t); got.body != body {
			t.Errorf("CUCM got %q, want %q", got.body, body)
		}
	}
	body := listChange()
	rawReply(t, f.sendRaw(t, rawHead("GET /axl/", "", len(body))+body)).wantStatus(http.StatusOK)
	if got := cucm.takeOne(t); got.body != "" {
		t.Errorf("a GET took %q to CUCM", got.body)
	}
}

func TestRequestSizes(t *testing.T) {
	cucm := newMockCUCM(t, nil)
	f := newFront(t, cucm.URL)
	for _, size := range []int{1000, 1 << 20, 1<<20 + 1, soapcompat.MaxForwardBytes, soapcompat.MaxForwardBytes + 1} {
		body := aWrite + strings.Repeat(" ", size-len(aWrite))
		for _, length := range []int{size, -1} {
			req := f.request(t, body)
			req.ContentLength = int64(length)
			r := do(t, req)
			if size > soapcompat.MaxForwardBytes {
				if got := r.fault().Message; !strings.Contains(got, "larger than") || len(cucm.take()) > 0 {
					t.Errorf("too large a request of length %d got %q", length, got)
				}
			} else if got := cucm.takeOne(t); r.status != http.StatusOK || got.body != body || got.ContentLength != int64(size) {
				t.Errorf("%d bytes of length %d: status %d, and CUCM got %d of length %d", size, length, r.status, len(got.body), got.ContentLength)
			}
		}
	}
}

func TestWritesPoke(t *testing.T) {
	f := newFront(t, newMockCUCM(t, nil).URL)
	for name, want := range map[string]int32{
		"getPhone": 0, "listPhone": 0, "executeSQLQuery": 0, "executeSQLQueryInactive": 0,
		"addPhone": 1, "updateLine": 1, "removeUser": 1, "executeSQLUpdate": 1, "doDeviceReset": 1, "unheardOf": 1,
	} {
		f.post(t, axlCall(name, "")).wantStatus(http.StatusOK)
		if got := f.pokes.Swap(0); got != want {
			t.Errorf("%s poked %d times, want %d", name, got, want)
		}
	}
}

func TestNothingIsSentTwice(t *testing.T) {
	var drop atomic.Bool
	cucm := newMockCUCM(t, func(http.ResponseWriter, *http.Request) {
		if drop.Load() {
			panic(http.ErrAbortHandler)
		}
	})
	f := newFront(t, cucm.URL)
	for _, tc := range []struct{ method, body string }{{"GET", ""}, {"HEAD", ""}, {"POST", aRead}, {"POST", aWrite}} {
		drop.Store(false)
		f.post(t, aRead).wantStatus(http.StatusOK) // leaves a connection to reuse
		idle := cucm.takeOne(t).RemoteAddr

		drop.Store(true)
		req := f.request(t, tc.body)
		req.Method = tc.method
		req.Header.Set("Idempotency-Key", "1")
		req.Header.Set("X-Idempotency-Key", "1")
		r := do(t, req).want(http.StatusServiceUnavailable, "text/html")

		write := tc.body == aWrite
		if reused := cucm.takeOne(t).RemoteAddr == idle; write && reused {
			t.Error("a write took a connection that might have been stale")
		}
		if bytes.Contains(r.body, []byte("may have been applied")) != write || (r.header.Get("Retry-After") == "") != write || (f.pokes.Load() == 1) != write {
			t.Errorf("%s %q: %d pokes, %v %s", tc.method, tc.body, f.pokes.Load(), r.header, r.body)
		}
	}
}

func TestRedirectsAreNotFollowed(t *testing.T) {
	cucm := newMockCUCM(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/ccmadmin/", http.StatusFound) })
	r := rawReply(t, newFront(t, cucm.URL).sendRaw(t, rawHead("GET /axl/", "", 0))).wantStatus(http.StatusFound)
	if cucm.takeOne(t); r.header.Get("Location") != "" {
		t.Errorf("the caller is sent to %s", r.header.Get("Location"))
	}
}
