package soapcompat_test

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

const (
	namespace = "http://www.cisco.com/AXL/API/"

	otherQueue = "The queueId value does not match the server. This indicates that it is either incorrect or the server restarted and a full sync is needed."
	tooOld     = "The startChangeId is no longer in the queue. A full sync is needed."
	tooNew     = "The startChangeId is greater than the nextStartChangeId of the queue."
)

type queueInfo struct {
	First   uint64 `xml:"firstChangeId"`
	Last    uint64 `xml:"lastChangeId"`
	Next    uint64 `xml:"nextStartChangeId"`
	QueueID string `xml:"queueId"`
}

type tag struct {
	Name  string `xml:"name,attr"`
	Value string `xml:",chardata"`
}

type change struct {
	Type        string `xml:"type,attr"`
	UUID        string `xml:"uuid,attr"`
	ID          uint64 `xml:"id"`
	Action      string `xml:"action"`
	ServiceType string `xml:"serviceType"`
	DoGet       bool   `xml:"doGet"`
	Tags        []tag  `xml:"changedTags>changedTag"`
}

type response struct {
	XMLName  xml.Name
	Sequence string    `xml:"sequence,attr"`
	Info     queueInfo `xml:"queueInfo"`
	Changes  []change  `xml:"changes>change"`
}

type soapFault struct {
	Code    string `xml:"faultcode"`
	Message string `xml:"faultstring"`
	Detail  struct {
		XMLName xml.Name
		Code    int    `xml:"axlcode"`
		Message string `xml:"axlmessage"`
		Request string `xml:"request"`
	} `xml:"detail>axlError"`
}

type reply struct {
	t      *testing.T
	status int
	header http.Header
	body   []byte
}

func envelope(body string) string {
	return `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Header/><s:Body>` + body + `</s:Body></s:Envelope>`
}

func listChange(parts ...string) string {
	return envelope(`<ns:listChange xmlns:ns="` + namespace + `15.0">` + strings.Join(parts, "") + `</ns:listChange>`)
}

func from(queueID string, changeID uint64) string {
	return fmt.Sprintf(`<startChangeId queueId='%s'>%d</startChangeId>`, queueID, changeID)
}

func objects(types ...string) string {
	return "<objectList><object>" + strings.Join(types, "</object><object>") + "</object></objectList>"
}

// endpoint is the URL of something that answers listChange.
type endpoint string

func (e endpoint) request(t *testing.T, body string) *http.Request {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, string(e), strings.NewReader(body))
	must(t, err)
	req.Header.Set("Content-Type", "text/xml; charset=utf-8")
	req.SetBasicAuth(simulator.DefaultUser, simulator.DefaultPassword)
	return req
}

func (e endpoint) post(t *testing.T, body string) reply {
	t.Helper()
	return do(t, e.request(t, body))
}

func (e endpoint) list(t *testing.T, parts ...string) reply {
	t.Helper()
	return e.post(t, listChange(parts...))
}

func do(t *testing.T, req *http.Request) reply {
	t.Helper()
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	return receive(t, resp)
}

func receive(t *testing.T, resp *http.Response) reply {
	t.Helper()
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	return reply{t, resp.StatusCode, resp.Header, body}
}

func (r reply) want(status int, contentType string) reply {
	r.t.Helper()
	if got := r.header.Get("Content-Type"); r.status != status || got != contentType+";charset=UTF-8" {
		r.t.Fatalf("got %d %s, want %d %s: %.700s", r.status, got, status, contentType, r.body)
	}
	return r
}

func (r reply) response() response {
	r.t.Helper()
	var doc struct {
		Response response `xml:"Body>listChangeResponse"`
	}
	must(r.t, xml.Unmarshal(r.want(http.StatusOK, "text/xml").body, &doc))
	return doc.Response
}

// wantPage checks queueInfo and the ids of the changes.
func (r reply) wantPage(info queueInfo, ids ...uint64) []change {
	r.t.Helper()
	got := r.response()
	if got.Info != info {
		r.t.Fatalf("queueInfo is %+v, want %+v", got.Info, info)
	}
	if !slices.EqualFunc(got.Changes, ids, func(c change, id uint64) bool { return c.ID == id }) {
		r.t.Fatalf("got %d changes, want %d: %.300s\nin %.700s", len(got.Changes), len(ids), fmt.Sprint(ids), r.body)
	}
	return got.Changes
}

func (r reply) fault() soapFault {
	r.t.Helper()
	var doc struct {
		Fault soapFault `xml:"Body>Fault"`
	}
	must(r.t, xml.Unmarshal(r.want(http.StatusInternalServerError, "text/xml").body, &doc))
	return doc.Fault
}

// wantFault checks all of a fault about a position.
func (r reply) wantFault(message string) {
	r.t.Helper()
	want := soapFault{Code: "soapenv:Server", Message: message}
	want.Detail.XMLName = xml.Name{Space: namespace + "15.0", Local: "axlError"}
	want.Detail.Code, want.Detail.Message, want.Detail.Request = 5007, message, "listChange"
	if got := r.fault(); got != want {
		r.t.Fatalf("fault is %+v, want %+v", got, want)
	}
}

func (r reply) wantUnavailable(cause string) {
	r.t.Helper()
	r.want(http.StatusServiceUnavailable, "text/html")
	if r.header.Get("Retry-After") == "" || !bytes.Contains(r.body, []byte(cause)) {
		r.t.Fatalf("want Retry-After and %q, got %v %s", cause, r.header, r.body)
	}
}

// span returns the ids from first to last.
func span(first, last uint64) []uint64 {
	var ids []uint64
	for id := first; id <= last; id++ {
		ids = append(ids, id)
	}
	return ids
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
