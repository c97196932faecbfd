package e2e

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// cucm is a simulator on HTTPS, with a record of every change that it made.
type cucm struct {
	*simulator.Simulator
	url, fingerprint string

	mu   sync.Mutex
	made []change
}

func startCUCM(t testing.TB, opts simulator.Options) *cucm {
	t.Helper()
	c := &cucm{}
	opts.OnChange = func(queueID string, made simulator.Change) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.made = append(c.made, fromSimulator(queueID, made))
	}
	c.serve(t, opts)
	return c
}

func (c *cucm) serve(t testing.TB, opts simulator.Options) {
	t.Helper()
	opts.Phones = max(opts.Phones, 20)
	var err error
	c.Simulator, err = simulator.New(opts)
	must(t, err)
	cert, err := simulator.SelfSignedTLS()
	must(t, err)
	server := httptest.NewUnstartedServer(c.Simulator)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{cert}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0) // killed gateways cut handshakes short
	server.StartTLS()
	t.Cleanup(server.Close)
	c.url, c.fingerprint = server.URL, simulator.Fingerprint(cert)
}

// history is what readers must see.
func (c *cucm) history() []change {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.made)
}

func (c *cucm) newest() change {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.made[len(c.made)-1]
}

// flags make c a gateway's default cluster.
func (c *cucm) flags() []string {
	return []string{"--axl-url", c.url, "--axl-user", simulator.DefaultUser, "--axl-fingerprint", c.fingerprint, "--poll-interval", "20ms"}
}

// gateway is `cnfgw serve`, with a folder that outlasts the process.
type gateway struct {
	*process
	t     testing.TB
	dir   string
	flags []string
	addr  string
	base  string // the URL

	// The rest is one caller's view of it.
	conn   *grpc.ClientConn
	client *http.Client
	header http.Header // sent on every protocol
	handed []string    // the Set-Cookie values of replies
}

// trustFile is where a gateway with TLS writes its certificates.
const trustFile = "trust.pem"

// startTLSGateway turns TLS on, and trusts what the gateway writes out.
func startTLSGateway(t testing.TB, flags ...string) *gateway {
	t.Helper()
	return startGateway(t, append(flags, "--tls", "on", "--tls-cert-out", trustFile)...)
}

func startGateway(t testing.TB, flags ...string) *gateway {
	t.Helper()
	g := &gateway{t: t, dir: t.TempDir(), flags: flags}
	g.start()
	return g
}

// start runs a new process on the same store. It takes a new port, since another
// test may have taken the old one.
func (g *gateway) start() {
	g.t.Helper()
	env := []string{"CNFGW_LISTEN=127.0.0.1:0", "CNFGW_AXL_PASSWORD=" + simulator.DefaultPassword}
	g.process = launch(g.t, g.dir, env, binary, append([]string{"serve"}, g.flags...)...)
	g.addr = g.expect(listening)
	g.connect()
}

func (g *gateway) connect() {
	g.t.Helper()
	security := insecure.NewCredentials()
	g.base, g.client = "http://"+g.addr, http.DefaultClient
	if slices.Contains(g.flags, trustFile) {
		security = credentials.NewTLS(g.trust())
		g.base, g.client = "https://"+g.addr, &http.Client{Transport: &http.Transport{TLSClientConfig: g.trust()}}
	}
	conn, err := grpc.NewClient(g.addr, grpc.WithTransportCredentials(security), grpc.WithPerRPCCredentials(rpcHeader(g.header)))
	must(g.t, err)
	g.t.Cleanup(func() { _ = conn.Close() })
	g.conn = conn
}

// trust returns a client's settings, with the certificates that are now in trustFile.
func (g *gateway) trust() *tls.Config {
	g.t.Helper()
	certs, err := os.ReadFile(filepath.Join(g.dir, trustFile))
	must(g.t, err)
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(certs)
	return config
}

// showing returns the view of a caller that sends header.
func (g *gateway) showing(header http.Header) *gateway {
	g.t.Helper()
	view := *g
	view.header, view.handed = header, nil
	view.connect()
	return &view
}

func bearerHeader(token string) http.Header {
	return http.Header{"Authorization": {"Bearer " + token}}
}

func basicHeader(user, password string) http.Header {
	r := http.Request{Header: http.Header{}}
	r.SetBasicAuth(user, password)
	return r.Header
}

// rpcHeader is sent as the metadata of each RPC.
type rpcHeader http.Header

func (rpcHeader) RequireTransportSecurity() bool { return false }

func (h rpcHeader) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	pairs := map[string]string{}
	for name, values := range h {
		pairs[name] = values[0]
	}
	return pairs, nil
}

// listening matches the log line with the address, in either format.
const listening = `listening\W+address\W+(127\.0\.0\.1:\d+)\W`

func (g *gateway) cluster(name string) *cnfv1.Cluster {
	g.t.Helper()
	reply, err := cnfv1.NewClusterServiceClient(g.conn).ListClusters(bounded(g.t), &cnfv1.ListClustersRequest{})
	must(g.t, err)
	i := slices.IndexFunc(reply.GetClusters(), func(c *cnfv1.Cluster) bool { return c.GetName() == name })
	if i < 0 {
		g.t.Fatalf("no cluster %q in %v", name, reply)
	}
	return reply.GetClusters()[i]
}

// catchUp waits until the named cluster's log has c's newest change.
func (g *gateway) catchUp(name string, c *cucm) {
	g.t.Helper()
	newest := c.newest()
	eventually(g.t, "cluster "+name+" to catch up", func() bool {
		info := g.cluster(name).GetQueueInfo()
		return info.GetQueueId() == newest.QueueID && info.GetLastChangeId() == newest.ID
	})
}
