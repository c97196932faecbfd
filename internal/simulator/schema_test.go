package simulator_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/simulator/ciscotest"
)

func TestRecordedRequestsAreUnderstood(t *testing.T) {
	c := start(t, simulator.Options{})
	c.emit(ciscotest.RecordedTypes...)
	for _, recorded := range ciscotest.Recorded(t, c.Queue().ID) {
		r := c.do(http.MethodPost, "/axl/", recorded.Body, admin)
		if recorded.Fault != "" {
			contains(t, c.content(r, http.StatusInternalServerError).texts("faultstring"), recorded.Fault)
		} else {
			equal(t, c.content(r, http.StatusOK).texts("changes/change/id"), strings.Join(recorded.IDs, "|"))
		}
	}
}

// sampleReplies has a get and a list, with every field, of every object.
func (c *cucm) sampleReplies() []string {
	runOffice(c.t, c.Simulator, 10, 10*time.Second)
	replies := []string{
		c.call(`listChange sequence="1"`, "").body, c.call("listChange", c.from(c.Queue().Last+1)).body,
		c.call("listChange", c.from(0)).body, c.call("getCCMVersion", "").body,
		c.call("addPhone", "<phone>"+phoneName+"</phone>").body, c.call("updatePhone", phoneName).body,
		c.call("removeFacInfo", "<uuid>"+c.ok("addFacInfo", "<facInfo><name>x</name></facInfo>").texts("return")+"</uuid>").body,
	}
	for kind, key := range keyFields {
		criteria := "<searchCriteria><" + key + ">%</" + key + "></searchCriteria>"
		var tags strings.Builder
		for _, row := range c.ok("list"+kind, criteria+"<returnedTags/>").all("return")[0].Children {
			r := c.call("get"+kind, "<uuid>"+row.Attrs[0].Value+"</uuid>")
			replies = append(replies, r.body)
			for _, field := range c.content(r, http.StatusOK).all("return")[0].Children[0].Children {
				tags.WriteString("<" + field.XMLName.Local + "/>")
			}
		}
		replies = append(replies, c.call("list"+kind, criteria+"<returnedTags>"+tags.String()+"</returnedTags>").body)
	}
	return replies
}

func TestRepliesValidateAgainstCiscosSchema(t *testing.T) {
	for _, version := range ciscotest.Versions {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			c := start(t, simulator.Options{Release: version, Phones: 3})
			c.version = version
			ciscotest.Validate(t, version, c.sampleReplies())
		})
	}
}
