package simulator_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

const someUUID = "11111111-2222-4333-8444-55555555abcd"

// ids is queueInfo's first, last and next.
func ids(n node) string {
	return n.texts("queueInfo/firstChangeId") + " " + n.texts("queueInfo/lastChangeId") + " " + n.texts("queueInfo/nextStartChangeId")
}

func (c *cucm) emit(types ...string) {
	for _, name := range types {
		c.Emit(simulator.Change{Type: name, UUID: someUUID, Action: "u"})
	}
}

func TestEmptyQueue(t *testing.T) {
	c := start(t, simulator.Options{Phones: 5})
	n := c.ok("listChange", "")
	equal(t, ids(n), "1 0 1")
	equal(t, len(n.all("changes")), 1)
	equal(t, ids(c.ok("listChange", c.from(1))), "1 0 1")

	c = start(t, simulator.Options{OmitEmptyIDs: true})
	n = c.ok("listChange", "")
	equal(t, len(n.all("queueInfo")[0].Children), 1)
	equal(t, n.texts("queueInfo/queueId"), c.Queue().ID)
	c.Burst(1)
	equal(t, ids(c.ok("listChange", "")), "1 1 2")
}

func TestFirstCall(t *testing.T) {
	for baseline, want := range map[bool]string{false: "1|2|3", true: ""} {
		c := start(t, simulator.Options{Baseline: baseline})
		c.Burst(3)
		n := c.ok("listChange", "")
		equal(t, ids(n), "1 3 4")
		equal(t, n.texts("changes/change/id"), want)
		equal(t, c.ok("listChange", c.from(1)).texts("changes/change/id"), "1|2|3")
	}
}

func TestEmittedChangesArriveVerbatim(t *testing.T) {
	const text = "<a> & \"b\"\r\n\tMüller ]]>"
	c := start(t, simulator.Options{})
	c.Emit(
		simulator.Change{ID: 99, Type: " physicalLocation", UUID: "not-hex", Action: "x", ServiceType: "s", Tags: []simulator.Tag{{Name: text, Value: text}}},
		simulator.Change{Type: "Phone", UUID: someUUID, Action: "a", DoGet: true},
	)
	n := c.ok("listChange", "")
	for path, want := range map[string]string{
		"@type": " physicalLocation|Phone", "@uuid": "not-hex|" + someUUID, "/id": "1|2", "/action": "x|a", "/serviceType": "s",
		"/doGet": "false|true", "/changedTags": "|", "/changedTags/changedTag": text, "/changedTags/changedTag@name": text,
	} {
		equal(t, n.texts("changes/change"+path), want)
	}
	equal(t, c.ok("listChange", "<objectList><object>PhysicalLocation</object></objectList>").texts("changes/change/id"), "1")
}

func TestObjectListAndAbsentForms(t *testing.T) {
	c := start(t, simulator.Options{})
	c.emit("Phone", "User", "Line")
	for content, want := range map[string]string{
		"<objectList><object>pHONE</object><object> Line </object></objectList>": "1|3",
		"<objectList><object>Toaster</object></objectList>":                      "",
		"<objectList><object/><object>User</object></objectList>":                "2",
		"<startChangeId/><objectList/>":                                          "1|2|3",
		`<startChangeId queueId=""/><objectList><object/></objectList>`:          "1|2|3",
		`<startChangeId xsi:nil="true"/><objectList xsi:nil="true"/>`:            "1|2|3",
	} {
		n := c.ok("listChange", content)
		equal(t, n.texts("changes/change/id"), want)
		equal(t, ids(n), "1 3 4")
	}
}

func TestPagesCountMatchingChanges(t *testing.T) {
	c := start(t, simulator.Options{PageSize: 2})
	c.emit("Phone", "User", "Phone", "User", "Phone", "User")
	const phones = "<objectList><object>Phone</object></objectList>"
	n := c.ok("listChange", phones)
	equal(t, n.texts("changes/change/id")+" "+ids(n), "1|3 1 6 4")
	n = c.ok("listChange", c.from(4)+phones)
	equal(t, n.texts("changes/change/id")+" "+ids(n), "5 1 6 7")
}

func TestDefaultSizes(t *testing.T) {
	c := start(t, simulator.Options{})
	c.Emit(make([]simulator.Change, 100_005)...)
	body := c.call("listChange", "").body
	equal(t, strings.Count(body, "<change "), 10_000)
	contains(t, body, "<firstChangeId>6</firstChangeId><lastChangeId>100005</lastChangeId><nextStartChangeId>10006<")
	held := c.Changes()
	equal(t, []uint64{uint64(len(held)), held[0].ID, held[len(held)-1].ID}, []uint64{100_000, 6, 100_005})
}

func (c *cucm) emitLarge(n, bytes int) {
	tags := []simulator.Tag{{Name: "description", Value: strings.Repeat("x", bytes)}}
	for range n {
		c.Emit(simulator.Change{Type: "Phone", UUID: someUUID, Action: "u", Tags: tags})
	}
}

func TestPageEndsAtTheByteLimit(t *testing.T) {
	c := start(t, simulator.Options{})
	c.emitLarge(9, 1<<20)
	body := c.call("listChange", "").body
	equal(t, strings.Count(body, "<change "), 7)
	contains(t, body, "<nextStartChangeId>8<")

	c = start(t, simulator.Options{PageSize: 3})
	c.emitLarge(5, 100)
	threeChanges := len(c.call("listChange", "").body)
	for limit, want := range map[int]string{threeChanges: "1|2|3 1 5 4", threeChanges - 1: "1|2 1 5 3", 1: "1 1 5 2"} {
		c = start(t, simulator.Options{ReplyLimit: limit})
		c.emitLarge(5, 100)
		n := c.ok("listChange", "")
		equal(t, n.texts("changes/change/id")+" "+ids(n), want)
	}
}

func TestTheGuidesErrorConditions(t *testing.T) {
	c := start(t, simulator.Options{QueueSize: 10_000 - 153, PageSize: 1})
	c.Burst(10_000)
	equal(t, ids(c.ok("listChange", c.from(154))), "154 10000 155")
	equal(t, ids(c.ok("listChange", c.from(10_001))), "154 10000 10001")
	for content, message := range map[string]string{
		c.from(153):    "The startChangeId is no longer in the queue. A full sync is needed.",
		c.from(10_002): "The startChangeId is greater than the nextStartChangeId of the queue.",
		`<startChangeId queueId="foobar">10001</startChangeId>`: "The queueId value does not match the server. " +
			"This indicates that it is either incorrect or the server restarted and a full sync is needed.",
	} {
		f := c.fault("listChange", content, "5007", message)
		equal(t, f.texts("faultcode"), "soapenv:Server")
		equal(t, f.texts("detail/axlError/request"), "listChange")
		equal(t, f.all("detail/axlError")[0].XMLName.Space, "http://www.cisco.com/AXL/API/15.0")
		equal(t, f.all("detail/axlError/axlcode")[0].XMLName.Space, "")
	}
	c.fault("listChange", c.from("None"), "5003", `not "None"`)
}

func TestReplyEchoesVersionAndSequence(t *testing.T) {
	c := start(t, simulator.Options{})
	c.version = "12.5"
	for sequence, want := range map[string]string{"7": "7", "?": ""} {
		n := c.ok(`listChange sequence="`+sequence+`"`, "")
		equal(t, n.XMLName.Space, "http://www.cisco.com/AXL/API/12.5")
		equal(t, n.Children[0].XMLName.Space, "")
		equal(t, node{Children: []node{n}}.texts("listChangeResponse@sequence"), want)
	}
}

func TestRestart(t *testing.T) {
	var seen []string
	c := start(t, simulator.Options{OnChange: func(queueID string, change simulator.Change) {
		seen = append(seen, fmt.Sprint(queueID, "/", change.ID))
	}})
	c.Emit(simulator.Change{})
	c.ok("addRegion", "<region><name>Kept</name></region>")
	old, position, login := c.Queue().ID, c.from(3), c.login(admin)
	c.Restart()
	c.Burst(1)
	equal(t, seen, []string{old + "/1", old + "/2", c.Queue().ID + "/1"})
	c.fault("listChange", position, "5007", "does not match")
	equal(t, c.login(login.session()).status, http.StatusNotFound)
	c.ok("getRegion", "<name>Kept</name>")
}

func TestMalformedRequests(t *testing.T) {
	c := start(t, simulator.Options{})
	const envelope = `<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/">`
	for body, want := range map[string]string{
		"":                              "one root element",
		"<a>":                           "not well-formed",
		"<!DOCTYPE a><a/>":              "DOCTYPE",
		strings.Repeat("<a>", 100):      "deeper than",
		"<Envelope/>":                   "SOAP 1.1",
		envelope + "<Body/></Envelope>": "one operation",
		envelope + "<Body><listChange/></Body></Envelope>": "namespace",
		c.envelope("getToaster", ""):                       `no operation "getToaster"`,
	} {
		f := c.content(c.do(http.MethodPost, "/axl/", body, admin), http.StatusInternalServerError)
		contains(t, f.texts("faultstring"), want)
		equal(t, f.texts("faultcode"), "soapenv:Client")
	}
	equal(t, c.do(http.MethodPost, "/axl/", strings.Repeat(" ", 4<<20+1), admin).status, http.StatusRequestEntityTooLarge)
}

func TestRequestEncodings(t *testing.T) {
	c := start(t, simulator.Options{})
	c.ok("addRegion", "<region><name>Zürich</name></region>")
	get := c.envelope("getRegion", "<name>Zürich</name>")
	latin, err := charmap.ISO8859_1.NewEncoder().String(`<?xml version="1.0" encoding="ISO-8859-1"?>` + get)
	check(t, err)
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(`<?xml version="1.0" encoding="UTF-16"?>` + get)
	check(t, err)
	for _, body := range []string{"\ufeff" + get, latin, wide} {
		equal(t, c.content(c.do(http.MethodPost, "/axl/", body, admin), http.StatusOK).texts("return/region/name"), "Zürich")
	}
}

// stall asks for a page and reads only the reply's headers.
func (c *cucm) stall() io.Reader {
	c.t.Helper()
	conn, err := new(net.Dialer).DialContext(c.t.Context(), "tcp", c.server.Listener.Addr().String())
	check(c.t, err)
	c.t.Cleanup(func() { _ = conn.Close() })
	req, err := http.NewRequestWithContext(c.t.Context(), http.MethodPost, c.server.URL+"/axl/", strings.NewReader(c.envelope("listChange", "")))
	check(c.t, err)
	admin(req)
	req.Close = true
	check(c.t, req.Write(conn))
	rest := bufio.NewReader(conn)
	line, err := rest.ReadString('\n')
	check(c.t, err)
	contains(c.t, line, "200 OK")
	return rest
}

func TestInFlightThrottle(t *testing.T) {
	c := start(t, simulator.Options{})
	c.emitLarge(8, 1<<20-1000)
	first := c.stall()
	c.stall()
	c.fault("listChange", "", "-1", "Maximum AXL Memory Allocation Consumed. Please retry once requests in progress have completed")
	c.ok("getCCMVersion", "")
	_, err := io.Copy(io.Discard, first) // ends when the simulator has finished with the request
	check(t, err)
	equal(t, c.call("listChange", "").status, http.StatusOK)
}
