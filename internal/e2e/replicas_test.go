package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store/pgtest"
)

// plainGet returns a reply's status and body.
func (g *gateway) plainGet(path string) (int, string) {
	g.t.Helper()
	resp, err := http.Get("http://" + g.addr + path)
	must(g.t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(g.t, err)
	return resp.StatusCode, string(body)
}

func (g *gateway) leads() bool {
	_, metrics := g.plainGet("/metrics")
	return strings.Contains(metrics, `cnfgw_leader{cluster="default"} 1`)
}

// leases counts the clusters that g leads.
func (g *gateway) leases() int {
	_, metrics := g.plainGet("/metrics")
	return len(leaderMetric.FindAllString(metrics, -1))
}

var leaderMetric = regexp.MustCompile(`(?m)^cnfgw_leader\{.*\} 1$`)

func TestALateReplicaIsHandedTheClustersThatItCanReach(t *testing.T) {
	t.Parallel()
	url, err := pgtest.Run(t).NewDatabase(t.Context())
	must(t, err)
	var cucms []*cucm
	for range 3 {
		cucms = append(cucms, startCUCM(t, simulator.Options{}))
	}
	first := startGateway(t, "--config", writeClusters(t, cucms), "--store", url)
	first.awaitAllClusters("to be connected", isConnected)

	// The late replica trusts the wrong certificate for all clusters but the first.
	untrusted := &cucm{url: cucms[1].url, fingerprint: cucms[0].fingerprint}
	late := startGateway(t, "--config", writeClusters(t, []*cucm{cucms[0], untrusted, untrusted}), "--store", url)
	cucms[0].Burst(3)
	late.expect(`cannot reach CUCM.*` + clusterName(1))
	late.expect(`this replica now polls.*` + clusterName(0))
	cucms[0].Burst(3)
	for _, g := range []*gateway{first, late} {
		g.catchUp(clusterName(0), cucms[0])
		wantToRead(t, g.readers(clusterName(0)), cucms[0].history())
	}
	if first.leases() != 2 || late.leases() != 1 || !strings.Contains(first.String(), "hands the cluster over") {
		t.Errorf("the replicas lead %d and %d clusters, want 2 and 1 after a handover", first.leases(), late.leases())
	}
}

func TestAFollowerServesEverythingAndTakesOver(t *testing.T) {
	t.Parallel()
	pg := pgtest.Run(t)
	url, err := pg.NewDatabase(t.Context())
	must(t, err)
	c := startCUCM(t, simulator.Options{})
	c.Burst(5)
	// Only a replica's request makes the leader poll.
	flags := append(c.flags(), "--store", strings.Replace(url, "@", ":s3cret@", 1), "--track", "Phone", "--fetch-rate", "100", "--poll-interval", "1h")
	leader := startGateway(t, flags...)
	eventually(t, "the first replica to lead", leader.leads)
	follower := startGateway(t, flags...)
	eventually(t, "the follower to see a whole copy", func() bool {
		cluster := follower.cluster("default")
		return len(cluster.GetTracking()) == 1 && cluster.GetTracking()[0].GetLoaded() && cluster.GetQueueInfo().GetConnected()
	})
	if code, body := follower.plainGet("/v1/objects/Phone"); code != http.StatusOK || strings.Count(body, `"fetchedTime"`) != 20 || follower.leads() {
		t.Errorf("the follower's objects: %d %.200s", code, body)
	}

	// A position that only CUCM knows yet must reach the leader, and come back.
	wantNewest := func(g *gateway) {
		t.Helper()
		c.Burst(2)
		newest := c.newest()
		page, err := cnfv1.NewChangeServiceClient(g.conn).ListChanges(bounded(t), &cnfv1.ListChangesRequest{QueueId: newest.QueueID, StartChangeId: newest.ID})
		if err != nil || len(page.GetChanges()) != 1 {
			t.Fatalf("got %v, %v", page, err)
		}
	}
	wantNewest(follower)

	must(t, pg.Stop("immediate"))
	eventually(t, "both to own up to the outage", func() bool {
		code, _ := follower.plainGet("/readyz")
		return code == http.StatusServiceUnavailable && !follower.cluster("default").GetQueueInfo().GetConnected() &&
			!leader.cluster("default").GetQueueInfo().GetConnected()
	})
	must(t, pg.Start())
	eventually(t, "both to recover", func() bool {
		return follower.cluster("default").GetQueueInfo().GetConnected() && leader.cluster("default").GetQueueInfo().GetConnected() && leader.leads() != follower.leads()
	})
	if follower.leads() {
		leader, follower = follower, leader
	}
	leader.signal(os.Kill)
	eventually(t, "the follower to take over", follower.leads)
	wantNewest(follower)
	if strings.Contains(follower.String(), "s3cret") {
		t.Error("the database's password is in the log")
	}
}

func TestAGatewayLeavesADemotedPrimary(t *testing.T) {
	t.Parallel()
	old := pgtest.Run(t)
	next, err := old.Standby()
	must(t, err)
	t.Cleanup(func() { must(t, next.Close()) })
	c := startCUCM(t, simulator.Options{})
	c.Burst(5)
	url := fmt.Sprintf("postgres://cnfgw@127.0.0.1:%d,127.0.0.1:%d/postgres?sslmode=disable", old.Port, next.Port)
	g := startGateway(t, append(c.flags(), "--store", url)...)
	g.catchUp("default", c)

	// Both servers now answer reads, and neither takes writes.
	must(t, old.Stop("fast"))
	must(t, old.StartAsStandbyOf(next))
	if code, body := g.plainGet("/readyz"); code != http.StatusServiceUnavailable {
		t.Errorf("with only standbys, /readyz gave %d %s", code, body)
	}

	must(t, next.Promote())
	c.Burst(5)
	g.catchUp("default", c)
	eventually(t, "the gateway to be ready", func() bool {
		code, _ := g.plainGet("/readyz")
		return code == http.StatusOK
	})
	wantToRead(t, g.readers("default"), c.history())
}

func TestWhatOneReplicaHandsOutOrRefusesHoldsAtTheOther(t *testing.T) {
	t.Parallel()
	url, err := pgtest.Run(t).NewDatabase(t.Context())
	must(t, err)
	c := startCUCM(t, simulator.Options{Accounts: []simulator.Account{
		{User: simulator.DefaultUser, Password: simulator.DefaultPassword}, {User: "app", Password: "right"},
	}})
	c.Burst(3)
	flags := append(c.flags(), "--store", url, "--auth", "on", "--poll-interval", "1h")
	leader := startTLSGateway(t, flags...)
	leader.expect("this replica now polls")
	follower := startTLSGateway(t, flags...)
	app := basicHeader("app", "right")

	want, err := leader.handshake(leader.trust())
	must(t, err)
	if got, err := follower.handshake(leader.trust()); got != want {
		t.Errorf("the follower's certificate is %s, %v, want %s", got, err, want)
	}

	leader.showing(app).catchUp("default", c)
	follower.showing(basicHeader(simulator.DefaultUser, simulator.DefaultPassword)).catchUp("default", c)
	for _, from := range []struct{ method, path, cookie, protocols string }{
		{http.MethodGet, "/v1/clusters", "JSESSIONIDSSO", "gRPC REST SOAP"},
		{http.MethodPost, "/v1/session", "cnfgw_session", "REST"},
	} {
		caller := leader.showing(app)
		_, _, err := caller.send(from.method, "", from.path, "")
		must(t, err)
		i := slices.IndexFunc(caller.handed, func(v string) bool { return strings.HasPrefix(v, from.cookie+"=") })
		if i < 0 {
			t.Fatalf("%s handed %v, want %s", from.path, caller.handed, from.cookie)
		}
		cookie, _, _ := strings.Cut(caller.handed[i], ";")
		for protocol := range strings.FieldsSeq(from.protocols) {
			got, err := drain(follower.showing(http.Header{"Cookie": {cookie}}).readers("default")[protocol])
			must(t, err)
			wantChanges(t, from.cookie+" on "+protocol, got, c.history())
		}
	}

	for _, g := range []*gateway{leader, follower} {
		g.showing(basicHeader("app", "wrong")).wantShutOut("default")
	}
	if failures := c.Stats().FailedLogins["app"]; failures != 1 {
		t.Errorf("%d failed logins, want 1", failures)
	}

	// The next poll is an hour away, and reading a cluster's state asks for none.
	before := c.newest()
	writer := follower.showing(app)
	code, body, err := writer.send(http.MethodPost, "", "/axl/", `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>`+
		`<a:addPhone xmlns:a="http://www.cisco.com/AXL/API/15.0"><phone><name>SEP01</name></phone></a:addPhone></s:Body></s:Envelope>`)
	if code != http.StatusOK || c.newest() == before {
		t.Fatalf("the write: %d %s %v", code, body, err)
	}
	writer.catchUp("default", c)
	if strings.Contains(follower.String(), "this replica now polls") {
		t.Error("the follower polled by itself")
	}
}
