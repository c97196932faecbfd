package e2e

import (
	"bufio"
	"crypto/tls"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/simulator/ciscotest"
)

func TestRepliesOfBothValidateAgainstCiscosSchema(t *testing.T) {
	t.Parallel()
	for _, version := range ciscotest.Versions {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			ciscotest.SchemaFile(t, version, "AXLSoap.xsd") // skip before anything starts
			c := startCUCM(t, simulator.Options{Release: version})
			sides := []*publisher{c.direct(t), c.behindGateway(t)}
			var replies []string
			ask := func(status int, operation, content, want string) {
				t.Helper()
				for _, p := range sides {
					reply := p.call(t, status, axlCall(version, operation, content))
					if !strings.Contains(reply, want) {
						t.Errorf("the reply to %s %s lacks %s: %.700s", operation, content, want, reply)
					}
					replies = append(replies, reply)
				}
			}
			ask(http.StatusOK, "listChange", "", "<lastChangeId>0<")

			c.Burst(20)
			id := c.newest().UUID
			c.Emit(
				simulator.Change{Type: "Phone", UUID: id, Action: "a", DoGet: true},
				simulator.Change{Type: "User", UUID: id, Action: "u", ServiceType: "x", Tags: []simulator.Tag{{Name: "pin", Value: "<4&2>"}, {Name: "title"}}},
				simulator.Change{Type: "Phone", UUID: id, Action: "r"},
			)
			q := c.Queue()
			ask(http.StatusOK, "listChange", startAt(q.ID, q.Last+1), "<changes")
			ask(http.StatusOK, "listChange", "", "&lt;4&amp;2")
			ask(http.StatusOK, `listChange sequence="7"`, startAt(q.ID, q.Last), `sequence="7"`)
			ask(http.StatusOK, `listChange sequence="?"`, "<objectList><object>Css</object></objectList>", "<changes")
			ask(http.StatusOK, "getPhone", "<uuid>"+c.history()[slices.IndexFunc(c.history(), isPhone)].UUID+"</uuid>", "<phone ")
			ask(http.StatusInternalServerError, "listChange", startAt("another", 1), "does not match")
			ask(http.StatusInternalServerError, "listChange", startAt(q.ID, 0), "no longer")
			ask(http.StatusInternalServerError, "listChange", startAt(q.ID, q.Last+2), "greater than")
			ask(http.StatusInternalServerError, "listChange", `<startChangeId queueId="q">None</startChangeId>`, "5003")
			ciscotest.Validate(t, version, replies)
		})
	}
}

func isPhone(c change) bool { return c.Type == "Phone" }

func TestTheGatewayUnderstandsRecordedRequests(t *testing.T) {
	t.Parallel()
	// The recordings log in as u, with the password p.
	c := startCUCM(t, simulator.Options{Accounts: []simulator.Account{ownAccount, {User: "u", Password: "p"}}})
	requests := ciscotest.Recorded(t, c.Queue().ID)
	for _, kind := range ciscotest.RecordedTypes {
		c.Emit(simulator.Change{Type: kind, UUID: "1", Action: "u"})
	}
	p := c.behindGateway(t)
	for _, r := range requests {
		status, reply := p.replay(t, r)
		var ids []string
		for _, c := range reply.Changes {
			ids = append(ids, strconv.FormatUint(c.ID, 10))
		}
		switch {
		case r.Fault != "":
			if status != http.StatusInternalServerError || reply.Fault == nil || !strings.Contains(reply.Fault.Message, r.Fault) {
				t.Errorf("%s: got HTTP %d %+v, want a fault about %s", r.Name, status, reply, r.Fault)
			}
		case status != http.StatusOK || reply.Next != 4 || !slices.Equal(ids, r.IDs):
			t.Errorf("%s: got HTTP %d %+v, want changes %v", r.Name, status, reply, r.IDs)
		}
	}
}

// replay sends a recording's own bytes, but for its path, and the length that
// follows from its new queueId.
func (p *publisher) replay(t *testing.T, r ciscotest.Request) (status int, reply soapReply) {
	t.Helper()
	head := regexp.MustCompile(`^POST \S+`).ReplaceAllString(r.Head, "POST /axl/")
	head = regexp.MustCompile(`Content-Length: \d+`).ReplaceAllString(head, fmt.Sprint("Content-Length: ", len(r.Body)))
	conn, err := tls.Dial("tcp", p.addr, &tls.Config{RootCAs: p.tls.RootCAs})
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(conn, strings.ReplaceAll(head+"\n\n", "\n", "\r\n")+r.Body)
	must(t, err)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(t, err)
	defer resp.Body.Close()
	must(t, xml.NewDecoder(resp.Body).Decode(&reply))
	return resp.StatusCode, reply
}
