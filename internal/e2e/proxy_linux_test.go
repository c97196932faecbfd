package e2e

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"

	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/testport"
)

// callerAddress tells the tests' callers from the proxy, which is at 127.0.0.1. Only Linux
// has such addresses without being asked.
const callerAddress = "127.0.0.2"

// longestToken is about as long as a session cookie can hold.
var longestToken = strings.Repeat("0123456789", 298)

// proxied is a gateway behind a proxy that runs a file of deploy/.
type proxied struct {
	*gateway
	cucm *cucm
	// proxyDir has the files that the proxy's configuration names.
	proxyDir string
	// roots trust both the proxy and the gateway.
	roots *x509.CertPool
}

func startProxied(t *testing.T, program string) *proxied {
	if _, err := exec.LookPath(program); err != nil {
		t.Skip(program + " is not installed")
	}
	t.Parallel()
	p := &proxied{cucm: startCUCM(t, simulator.Options{}), proxyDir: t.TempDir()}
	p.cucm.Burst(3)
	tokens := save(t, filepath.Join(t.TempDir(), "tokens"), "page "+longestToken)
	p.gateway = startTLSGateway(t, append(p.cucm.flags(),
		"--token-file", tokens, "--host", "cnfgw.example.com", "--trusted-proxy", "127.0.0.1", "--access-log", "access.log")...)
	// HAProxy takes a server out at once if its first health check fails.
	eventually(t, "the gateway to be ready", func() bool {
		code, _, err := p.send(http.MethodGet, "", "/readyz", "")
		return err == nil && code == http.StatusOK
	})

	site, err := simulator.SelfSignedTLS()
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(site.PrivateKey)
	must(t, err)
	certPEM := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: site.Certificate[0]}))
	keyPEM := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	gatewayPEM := fileReader(t, filepath.Join(p.dir, trustFile))()
	for name, text := range map[string]string{
		"site.crt": certPEM, "site.key": keyPEM, "site.pem": certPEM + keyPEM, "gateway.pem": gatewayPEM, "both.pem": certPEM + gatewayPEM,
	} {
		save(t, filepath.Join(p.proxyDir, name), text)
	}
	p.roots = x509.NewCertPool()
	p.roots.AppendCertsFromPEM([]byte(certPEM + gatewayPEM))
	return p
}

// adapt returns a file of deploy/ with this test's addresses and folders. It takes pairs
// of the file's text and its replacement.
func (p *proxied) adapt(t *testing.T, name string, pairs ...string) string {
	text := projectFile(t, "deploy/"+name)
	pairs = append(pairs, "10.0.0.1:8443", p.addr)
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(text, pairs[i]) {
			t.Fatalf("%s has no %q", name, pairs[i])
		}
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// freeAddresses returns addresses that all differ.
func freeAddresses(t *testing.T) (first, second string) {
	var addresses []string
	for range 2 {
		l, err := testport.Listen()
		must(t, err)
		defer l.Close()
		addresses = append(addresses, l.Addr().String())
	}
	return addresses[0], addresses[1]
}

// through returns the view of a caller of the proxy at address.
func (p *proxied) through(t *testing.T, address string, header http.Header) *gateway {
	// The caller tries to pass for another.
	header.Set("X-Forwarded-For", "192.0.2.66")
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(callerAddress)}}
	conn, err := grpc.NewClient(address,
		grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: p.roots})),
		grpc.WithPerRPCCredentials(rpcHeader(header)),
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
			return dialer.DialContext(ctx, "tcp", address)
		}))
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })

	transport := &http.Transport{DialContext: dialer.DialContext, TLSClientConfig: &tls.Config{RootCAs: p.roots}}
	return &gateway{t: t, dir: p.proxyDir, base: "https://" + address, header: header, conn: conn, client: &http.Client{Transport: transport}}
}

func (p *proxied) wantEveryProtocol(t *testing.T, address string) {
	g := p.through(t, address, basicHeader(simulator.DefaultUser, simulator.DefaultPassword))
	eventually(t, "the proxy to answer", func() bool {
		code, _, _ := g.send(http.MethodGet, "", "/readyz", "")
		return code == http.StatusOK
	})
	g.catchUp("default", p.cucm)
	wantToRead(t, g.readers("default"), p.cucm.history())
	p.wantRefusalsToSpoilNoCall(t, address)

	latest, err := g.listOverREST("", "latest")
	must(t, err)
	longPoll := make(chan string, 1)
	poller := *g
	go func() {
		_, body, err := poller.send(http.MethodGet, "", "/v1/changes?wait=60s&cursor="+latest.GetNextCursor(), "")
		longPoll <- fmt.Sprint(string(body), err)
	}()
	// A proxy that buffers would hold back the first batch of a watch, and this one small change.
	watches := g.watchOverEveryProtocol(bounded(t), "default")
	padding := strings.Repeat(" ", 2<<20) // nginx takes only 1 MiB by default.
	g.wantHTTPStatus(http.StatusOK, http.MethodPost, "/axl/", axlRequest("addRoutePartition", "<routePartition><name>a//b</name></routePartition>"+padding))
	for protocol, awaitChange := range watches {
		if err := awaitChange(); err != nil {
			t.Errorf("%s: %v", protocol, err)
		}
	}
	if body := <-longPoll; !strings.Contains(body, "RoutePartition") {
		t.Errorf("the long poll got %s", body)
	}

	// A proxy must not tidy the name of an object.
	g.wantHTTPStatus(http.StatusOK, http.MethodGet, "/v1/objects/RoutePartition/a//b", "")
	// A sign-in has the largest headers of any reply.
	p.through(t, address, bearerHeader(longestToken)).wantHTTPStatus(http.StatusNoContent, http.MethodPost, "/v1/session", "")
	g.wantOutput("CNFGW_PASSWORD="+simulator.DefaultPassword+" cnfgw changes --ca-file both.pem --user "+simulator.DefaultUser, 0, "RoutePartition")

	who := simulator.DefaultUser + " " + callerAddress
	log := fileReader(t, filepath.Join(p.dir, "access.log"))
	wantAccessLines(t, log, append(watchLines(who, "default", "200 start"),
		who+" soap addRoutePartition default a//b 200",
		simulator.DefaultUser+" 127.0.0.1 grpc /cnf.v1.ChangeService/ListChanges default 200", // the CLI
	)...)
}

// wantRefusalsToSpoilNoCall makes many gRPC calls with no credential. The gateway may refuse one
// before it has read the whole request, and then resets the stream. A proxy that meets that
// reset on a reused connection must not fail the next call.
func (p *proxied) wantRefusalsToSpoilNoCall(t *testing.T, address string) {
	stranger := p.through(t, address, http.Header{})
	for i := range 200 {
		if _, err := stranger.listOverGRPC("", ""); status.Code(err) != codes.Unauthenticated {
			t.Fatalf("with no credential, gRPC call %d got %v", i, err)
		}
	}
}

func TestNginxCarriesEveryProtocol(t *testing.T) {
	p := startProxied(t, "nginx")
	address, withoutGRPC := freeAddresses(t)
	site := p.adapt(t, "nginx.conf", "listen 443 ssl http2", "listen "+address+" ssl http2", "/etc/nginx/cnfgw", p.proxyDir, "/var/log/nginx", p.proxyDir)
	// This stands for the distribution's nginx.conf. Its second server is what people write first.
	whole := fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    %s
    server { listen %s; location / { proxy_pass https://%s; } }
}`, site, withoutGRPC, p.addr)
	launch(t, p.proxyDir, nil, "nginx", "-p", p.proxyDir, "-c", save(t, filepath.Join(p.proxyDir, "nginx.conf"), whole))

	p.wantEveryProtocol(t, address)
	p.wantOutput("CNFGW_PASSWORD="+simulator.DefaultPassword+" cnfgw watch --cursor oldest --limit 4 --server http://"+withoutGRPC+" --user "+simulator.DefaultUser, 0, "RoutePartition")
}

func TestHAProxyCarriesEveryProtocol(t *testing.T) {
	for _, mode := range []string{"http", "tcp"} {
		t.Run(mode, func(t *testing.T) {
			p := startProxied(t, "haproxy")
			httpAddress, tcpAddress := freeAddresses(t)
			config := p.adapt(t, "haproxy.cfg", "bind :443", "bind "+httpAddress, "bind :8443", "bind "+tcpAddress, "/etc/haproxy/cnfgw", p.proxyDir)
			proxy := launch(t, p.proxyDir, nil, "haproxy", "-db", "-f", save(t, filepath.Join(p.proxyDir, "haproxy.cfg"), config))

			p.wantEveryProtocol(t, map[string]string{"http": httpAddress, "tcp": tcpAddress}[mode])
			proxy.expect("Health check for server cnfgw-" + mode + "/a succeeded")
		})
	}
}
