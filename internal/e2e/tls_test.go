package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

// handshake returns the fingerprint of the certificate that config accepts.
func (g *gateway) handshake(config *tls.Config) (string, error) {
	conn, err := (&tls.Dialer{Config: config}).DialContext(bounded(g.t), "tcp", g.addr)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	leaf := conn.(*tls.Conn).ConnectionState().PeerCertificates[0]
	return simulator.Fingerprint(tls.Certificate{Certificate: [][]byte{leaf.Raw}, Leaf: leaf}), nil
}

func TestEveryProtocolSharesTheTLSPort(t *testing.T) {
	t.Parallel()
	c := startCUCM(t, simulator.Options{})
	c.Burst(10)
	g := startTLSGateway(t, c.flags()...)
	g.expect("tls=on auth=off")
	g.catchUp("default", c)
	for _, major := range []int{1, 2} {
		var protocols http.Protocols
		protocols.SetHTTP1(major == 1)
		protocols.SetHTTP2(major == 2)
		g.client = &http.Client{Transport: &http.Transport{TLSClientConfig: g.trust(), Protocols: &protocols}}
		wantToRead(t, g.readers("default"), c.history())
		reply, err := g.client.Get(g.base + "/healthz")
		must(t, err)
		_ = reply.Body.Close()
		if reply.ProtoMajor != major {
			t.Errorf("got %s, want HTTP/%d", reply.Proto, major)
		}
	}
}

func TestAPinnedCertificateOutlivesRestartsAndNewNames(t *testing.T) {
	t.Parallel()
	g := startTLSGateway(t, append(startCUCM(t, simulator.Options{}).flags(), "--host", "gw.example")...)
	pinned, logged := g.trust(), g.expect(`fingerprint=(\S+) `)
	g.signal(syscall.SIGKILL)
	g.flags = append(g.flags, "--host", "later.example")
	g.start()
	g.expect("fingerprint=" + logged)
	for _, pinned.ServerName = range []string{"127.0.0.1", "localhost", "gw.example"} {
		if got, err := g.handshake(pinned); got != logged {
			t.Errorf("as %s: got %s, %v, want %s", pinned.ServerName, got, err, logged)
		}
	}
	later := g.trust()
	later.ServerName = "later.example"
	got, err := g.handshake(later)
	must(t, err)
	g.expect("fingerprint=" + got + " names=later.example")
}

func TestCertificateFilesAreFollowedThroughASwappedLink(t *testing.T) {
	t.Parallel()
	// Kubernetes replaces a mounted secret in this way.
	dir := t.TempDir()
	live := filepath.Join(dir, "live")
	install := func() (fingerprint string) {
		cert, err := simulator.SelfSignedTLS()
		must(t, err)
		key, err := x509.MarshalPKCS8PrivateKey(cert.PrivateKey)
		must(t, err)
		version := t.TempDir()
		save(t, filepath.Join(version, "crt"), string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]})))
		save(t, filepath.Join(version, "key"), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
		must(t, os.Symlink(version, live+".new"))
		must(t, os.Rename(live+".new", live))
		return simulator.Fingerprint(cert)
	}
	first := install()
	g := startTLSGateway(t, append(startCUCM(t, simulator.Options{}).flags(), "--tls-cert", live+"/crt", "--tls-key", live+"/key")...)
	g.cluster("default") // opens a connection that trusts only the first

	save(t, live+"/key", "-----BEGIN PRIVATE KEY-----\n")
	g.expect("the old certificate stays")
	if got, err := g.handshake(g.trust()); got != first {
		t.Errorf("with half a key: got %s, %v, want %s", got, err, first)
	}
	second := install()
	eventually(t, "the new certificate", func() bool {
		got, _ := g.handshake(g.trust())
		return got == second
	})
	g.cluster("default") // and it goes on
}

func TestOldClientsNeedLegacyTLS(t *testing.T) {
	t.Parallel()
	c := startCUCM(t, simulator.Options{})
	modern, legacy := startTLSGateway(t, c.flags()...), startTLSGateway(t, append(c.flags(), "--tls-legacy")...)
	for _, tc := range []struct {
		version, suite uint16
		modern, legacy bool
	}{
		{tls.VersionTLS12, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, true, true},
		{tls.VersionTLS12, tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA, false, true},
		{tls.VersionTLS12, tls.TLS_RSA_WITH_AES_128_GCM_SHA256, false, true},
		{tls.VersionTLS11, tls.TLS_ECDHE_RSA_WITH_AES_256_CBC_SHA, false, true},
		{tls.VersionTLS10, tls.TLS_RSA_WITH_AES_128_CBC_SHA, false, true},
		{tls.VersionTLS10, tls.TLS_RSA_WITH_RC4_128_SHA, false, false},
		{tls.VersionTLS10, tls.TLS_RSA_WITH_3DES_EDE_CBC_SHA, false, false},
	} {
		for g, want := range map[*gateway]bool{modern: tc.modern, legacy: tc.legacy} {
			config := g.trust()
			config.MinVersion, config.MaxVersion, config.CipherSuites = tc.version, tc.version, []uint16{tc.suite}
			g.client = &http.Client{Transport: &http.Transport{TLSClientConfig: config}}
			if code, _, err := g.send(http.MethodGet, "", "/healthz", ""); (code == http.StatusOK) != want {
				t.Errorf("%s, %s, legacy %v: got %d, %v", tls.VersionName(tc.version), tls.CipherSuiteName(tc.suite), g == legacy, code, err)
			}
		}
	}
}

func TestAnOldCUCMNeedsLegacyTLS(t *testing.T) {
	t.Parallel()
	c := startCUCM(t, simulator.Options{})
	c.Burst(1)
	old := httptest.NewUnstartedServer(c.Simulator)
	old.TLS = &tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS10}
	old.Config.ErrorLog = log.New(io.Discard, "", 0)
	old.StartTLS()
	t.Cleanup(old.Close)
	c.url, c.fingerprint = old.URL, simulator.Fingerprint(old.TLS.Certificates[0])

	startGateway(t, c.flags()...).expect("set --axl-legacy-tls")
	g := startGateway(t, append(c.flags(), "--axl-legacy-tls")...)
	g.catchUp("default", c)
	code, body, err := g.showing(basicHeader(simulator.DefaultUser, simulator.DefaultPassword)).send(http.MethodGet, "", "/axl/", "")
	if code != http.StatusOK || !strings.Contains(string(body), "AXL") {
		t.Errorf("pass-through: got %d %s %v", code, body, err)
	}
}
