package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// Every secret in this file has secretMark in it, so that one search finds any.
const (
	secretMark = "hunter2"
	opsToken   = "ops-0123456789abcdef-" + secretMark
	crmToken   = "crm-0123456789abcdef-" + secretMark
)

// guarded is a gateway with TLS and auth, on two clusters that each have an
// account named app, with passwords that differ.
type guarded struct {
	*gateway
	eu, us    *cucm
	tokenFile string
}

func startGuarded(t *testing.T, limits string) *guarded {
	t.Helper()
	dir := t.TempDir()
	g := &guarded{tokenFile: save(t, filepath.Join(dir, "tokens"), "ops "+opsToken+"\ncrm "+crmToken+"\n")}
	save(t, filepath.Join(dir, "password"), "own-"+secretMark)
	yaml := "poll-interval: 20ms\nlog-level: debug\nauth: on\ntoken-file: tokens\n" + limits + "\nclusters:\n"
	start := func(name string) *cucm {
		c := startCUCM(t, simulator.Options{Accounts: []simulator.Account{
			{User: "gateway", Password: "own-" + secretMark}, {User: "app", Password: name + "-" + secretMark},
		}})
		c.Burst(30)
		yaml += fmt.Sprintf("- {name: %s, axl-url: %q, axl-fingerprint: %q, axl-user: gateway, axl-password-file: password}\n", name, c.url, c.fingerprint)
		return c
	}
	g.eu, g.us = start("eu"), start("us")
	g.gateway = startTLSGateway(t, "--config", save(t, filepath.Join(dir, "cnfgw.yaml"), yaml))
	g.expect("tls=on auth=on")
	ops := g.showing(bearerHeader(opsToken))
	ops.catchUp("eu", g.eu)
	ops.catchUp("us", g.us)
	t.Cleanup(func() { g.wantUnlogged(secretMark, "PRIVATE KEY") })
	return g
}

func (g *gateway) wantUnlogged(secrets ...string) {
	g.t.Helper()
	for _, secret := range secrets {
		if strings.Contains(g.String(), secret) {
			g.t.Errorf("%q is in the log", secret)
		}
	}
}

func (g *gateway) wantShutOut(cluster string) {
	g.t.Helper()
	for protocol, r := range g.readers(cluster) {
		if _, _, err := r.page(); status.Code(err) != codes.Unauthenticated && !strings.Contains(fmt.Sprint(err), "HTTP 401") {
			g.t.Errorf("%s on %s: got %v, want a refusal", protocol, cluster, err)
		}
	}
}

func TestACUCMAccountAndItsCookieOpenTheirOwnClusterOnEveryProtocol(t *testing.T) {
	t.Parallel()
	g := startGuarded(t, "")
	g.wantShutOut("eu")
	credentials := basicHeader("app", "eu-"+secretMark)
	defer g.wantUnlogged(strings.TrimPrefix(credentials.Get("Authorization"), "Basic "))

	for _, protocol := range []string{"gRPC", "REST", "SOAP"} {
		app := g.showing(credentials)
		got, err := drain(app.readers("eu")[protocol])
		must(t, err)
		wantChanges(t, protocol, got, g.eu.history())
		if len(app.handed) == 0 {
			t.Fatalf("%s handed no cookie", protocol)
		}
		cookie, err := http.ParseSetCookie(app.handed[0])
		must(t, err)
		if !cookie.Secure || !cookie.HttpOnly {
			t.Errorf("%s handed %s, which scripts or plain HTTP could see", protocol, cookie)
		}
		session := g.showing(http.Header{"Cookie": {cookie.Name + "=" + cookie.Value}})
		wantToRead(t, session.readers("eu"), g.eu.history())
		session.wantShutOut("us")
		g.wantUnlogged(cookie.Value)
	}
	g.showing(credentials).wantShutOut("us")

	if eu, us := g.eu.Stats(), g.us.Stats(); eu.Logins["app"] != 1 || eu.FailedLogins["app"] != 0 || us.FailedLogins["app"] != 1 {
		t.Errorf("want one login on eu and one failure on us, got %+v and %+v", eu, us)
	}
}

func TestRevokingATokenEndsOnlyItsWatches(t *testing.T) {
	t.Parallel()
	g := startGuarded(t, "")
	watch := func(token string) grpc.ServerStreamingClient[cnfv1.WatchChangesResponse] {
		stream, err := cnfv1.NewChangeServiceClient(g.showing(bearerHeader(token)).conn).WatchChanges(bounded(t), &cnfv1.WatchChangesRequest{Cluster: "eu"})
		must(t, err)
		_, err = stream.Recv()
		must(t, err)
		return stream
	}
	kept, revoked := watch(opsToken), watch(crmToken)
	save(t, g.tokenFile, "ops "+opsToken+"\n")
	var err error
	for err == nil {
		_, err = revoked.Recv()
	}
	if status.Code(err) != codes.Unauthenticated {
		t.Errorf("the watch ended with %v, want UNAUTHENTICATED", err)
	}
	g.showing(bearerHeader(crmToken)).wantShutOut("eu")

	g.eu.Burst(1)
	var got []change
	for len(got) == 0 {
		batch, err := kept.Recv()
		must(t, err)
		got = fromAPI(batch.GetChanges())
	}
	wantChanges(t, "the other watch", got, []change{g.eu.newest()})
}

func TestTheConfigFileLimitsAToken(t *testing.T) {
	t.Parallel()
	g := startGuarded(t, "tokens: [{name: crm, clusters: [eu], types: [phone]}]")
	all := g.eu.history()
	want := slices.DeleteFunc(slices.Clone(all), func(c change) bool { return c.Type != "Phone" })
	if len(want) == 0 || len(want) == len(all) {
		t.Fatalf("%d of %d changes are of phones, which tests no limit", len(want), len(all))
	}

	crm := g.showing(bearerHeader(crmToken))
	for _, protocol := range []string{"gRPC", "REST"} {
		got, err := drain(crm.readers("eu")[protocol])
		must(t, err)
		wantChanges(t, protocol, got, want)
		if _, err := drain(crm.readers("us")[protocol]); status.Code(err) != codes.PermissionDenied {
			t.Errorf("%s on us: got %v, want PERMISSION_DENIED", protocol, err)
		}
	}
}

func TestOnlyAnExplicitAuthOffAdmitsAProxy(t *testing.T) {
	t.Parallel()
	c := startCUCM(t, simulator.Options{})
	for mode, want := range map[string]int{"auto": http.StatusForbidden, "off": http.StatusOK} {
		proxy := startGateway(t, append(c.flags(), "--auth", mode)...).showing(http.Header{"X-Forwarded-For": {"192.0.2.1"}})
		if code, body, err := proxy.send(http.MethodGet, "", "/v1/clusters", ""); code != want {
			t.Errorf("--auth %s: got %d %s %v, want %d", mode, code, body, err, want)
		}
	}
}
