package simulator_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

func TestFullPhones(t *testing.T) {
	c := start(t, simulator.Options{Phones: 2, FullPhones: true})
	phones, err := c.Objects("Phone")
	check(t, err)
	equal(t, len(phones), 2)
	for uuid, phone := range phones {
		equal(t, len(phone["lines/line/dirn/pattern"]), 2)
		body := c.call("getPhone", "<uuid>"+uuid+"</uuid>").body
		contains(t, body, "<name>"+phone["name"][0]+"</name>")
		elements := strings.Count(body, "</") + strings.Count(body, "/>")
		if t.Logf("%d bytes, %d elements", len(body), elements); len(body) < 9000 || elements < 150 {
			t.Error("a full phone is smaller than a real one")
		}
	}
}

func TestChurn(t *testing.T) {
	c := start(t, simulator.Options{Phones: 10})
	c.Churn(500)
	seen := map[string]bool{}
	for _, change := range c.Changes() {
		seen[change.Type+" "+change.Action] = true
		seen[change.Type+" nested"] = seen[change.Type+" nested"] || change.Action == "u" && change.DoGet
		for _, tag := range change.Tags {
			seen[change.Type+" "+tag.Name] = true
		}
	}
	for want := range strings.SplitSeq("Phone a,Phone r,Phone name,Phone nested,User a,User r,User userid,Line a,Line r,Line pattern,Line nested,DevicePool name,RoutePartition name", ",") {
		if !seen[want] {
			t.Errorf("no %s", want)
		}
	}
	equal(t, seen["User pin"], false)
}

func TestSpoilOnly(t *testing.T) {
	reads := make(chan string, 2)
	c := start(t, simulator.Options{OnRead: func(uuid string, outcome simulator.Outcome) { reads <- uuid + " " + string(outcome) }})
	c.SpoilOnly(simulator.Reads, simulator.Throttled, 1, 0)
	c.ok("listChange", "")
	equal(t, c.call("getPhone", "<uuid>x</uuid>").status, http.StatusServiceUnavailable)
	equal(t, <-reads, "x throttle")

	c.SpoilOnly(simulator.Polls, simulator.Throttled, 2, 0)
	c.ok("getRegion", "<name>Default</name>")
	equal(t, <-reads, " delivered")
	equal(t, c.call("listChange", "").status, http.StatusServiceUnavailable)
	c.Mend()
	c.ok("listChange", "")
}
