package simulator_test

import (
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

// cucm is a simulator on a loopback socket, with a clock that tests move.
type cucm struct {
	*simulator.Simulator
	t       *testing.T
	server  *httptest.Server
	version string
	elapsed atomic.Int64
}

func start(t *testing.T, opts simulator.Options) *cucm {
	t.Helper()
	c := &cucm{t: t, version: "15.0"}
	opts.Now = func() time.Time { return time.Unix(1_800_000_000, c.elapsed.Load()) }
	var err error
	c.Simulator, err = simulator.New(opts)
	check(t, err)
	c.server = httptest.NewServer(c.Simulator)
	t.Cleanup(c.server.Close)
	return c
}

func (c *cucm) advance(d time.Duration) { c.elapsed.Add(int64(d)) }

type reply struct {
	status  int
	header  http.Header
	cookies []*http.Cookie
	body    string
}

type option func(*http.Request)

func as(user, password string) option {
	return func(r *http.Request) { r.SetBasicAuth(user, password) }
}

func header(name, value string) option { return func(r *http.Request) { r.Header.Set(name, value) } }

func (r reply) session() option { return func(req *http.Request) { req.AddCookie(r.cookies[0]) } }

var admin = as(simulator.DefaultUser, simulator.DefaultPassword)

func (c *cucm) try(method, path, body string, options ...option) (reply, error) {
	req, err := http.NewRequestWithContext(c.t.Context(), method, c.server.URL+path, strings.NewReader(body))
	if err != nil {
		return reply{}, err
	}
	for _, apply := range options {
		apply(req)
	}
	resp, err := c.server.Client().Do(req)
	if err != nil {
		return reply{}, err
	}
	data, err := io.ReadAll(resp.Body)
	_ = resp.Body.Close()
	return reply{resp.StatusCode, resp.Header, resp.Cookies(), string(data)}, err
}

func (c *cucm) do(method, path, body string, options ...option) reply {
	c.t.Helper()
	r, err := c.try(method, path, body, options...)
	check(c.t, err)
	return r
}

func (c *cucm) login(options ...option) reply {
	c.t.Helper()
	return c.do(http.MethodGet, "/axl/", "", options...)
}

// envelope takes an operation's name, and any attributes after a space.
func (c *cucm) envelope(operation, content string) string {
	name, _, _ := strings.Cut(operation, " ")
	return fmt.Sprintf(`<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" `+
		`xmlns:a="http://www.cisco.com/AXL/API/%s"><s:Header/><s:Body><a:%s>%s</a:%s></s:Body></s:Envelope>`, c.version, operation, content, name)
}

func (c *cucm) call(operation, content string) reply {
	c.t.Helper()
	return c.do(http.MethodPost, "/axl/", c.envelope(operation, content), admin)
}

// node is a reply's XML, read without any of the simulator's code.
type node struct {
	XMLName  xml.Name
	Attrs    []xml.Attr `xml:",any,attr"`
	Text     string     `xml:",chardata"`
	Children []node     `xml:",any"`
}

func (n node) all(path string) []node {
	name, rest, deeper := strings.Cut(path, "/")
	var found []node
	for _, child := range n.Children {
		if child.XMLName.Local == name && deeper {
			found = append(found, child.all(rest)...)
		} else if child.XMLName.Local == name {
			found = append(found, child)
		}
	}
	return found
}

// texts joins the texts at a path, or the attributes at path@name.
func (n node) texts(path string) string {
	path, attr, _ := strings.Cut(path, "@")
	var texts []string
	for _, found := range n.all(path) {
		if attr == "" {
			texts = append(texts, found.Text)
		}
		for _, a := range found.Attrs {
			if a.Name.Local == attr {
				texts = append(texts, a.Value)
			}
		}
	}
	return strings.Join(texts, "|")
}

// content returns what is in the SOAP Body of a reply with the given status.
func (c *cucm) content(r reply, status int) node {
	c.t.Helper()
	if r.status != status || r.header.Get("Content-Type") != "text/xml;charset=UTF-8" {
		c.t.Fatalf("got status %d, want %d and XML: %.600s", r.status, status, r.body)
	}
	var envelope node
	check(c.t, xml.Unmarshal([]byte(r.body), &envelope))
	return envelope.all("Body")[0].Children[0]
}

func (c *cucm) ok(operation, content string) node {
	c.t.Helper()
	return c.content(c.call(operation, content), http.StatusOK)
}

func (c *cucm) fault(operation, content, code, message string) node {
	c.t.Helper()
	f := c.content(c.call(operation, content), http.StatusInternalServerError)
	equal(c.t, f.texts("detail/axlError/axlcode"), code)
	contains(c.t, f.texts("detail/axlError/axlmessage"), message)
	equal(c.t, f.texts("faultstring"), f.texts("detail/axlError/axlmessage"))
	return f
}

func (c *cucm) from(id any) string {
	return fmt.Sprintf(`<startChangeId queueId="%s">%v</startChangeId>`, c.Queue().ID, id)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func contains(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("got %.600q, want it to contain %q", got, want)
	}
}
