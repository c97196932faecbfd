package axl

import (
	"crypto/tls"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

func writeFile(t *testing.T, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "ca")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// serveTLS offers HTTP/2, and fails the test if a client takes it.
func serveTLS(t *testing.T, hosts ...string) (url string, cert tls.Certificate) {
	t.Helper()
	cert, err := simulator.SelfSignedTLS(hosts...)
	if err != nil {
		t.Fatal(err)
	}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Proto != "HTTP/1.1" {
			t.Errorf("spoke %s", r.Proto)
		}
		_, _ = io.WriteString(w, emptyPage)
	}))
	server.EnableHTTP2 = true
	server.TLS = &tls.Config{Certificates: []tls.Certificate{cert}, NextProtos: []string{"h2", "http/1.1"}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	return server.URL, cert
}

func TestTrust(t *testing.T) {
	url, cert := serveTLS(t)
	otherURL, other := serveTLS(t, "pub.example.com")
	pemText := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]})
	pin, otherPin := simulator.Fingerprint(cert), simulator.Fingerprint(other)
	for name, tt := range map[string]struct {
		url  string
		opts TLSOptions
		want []string // in the error
	}{
		"PEM":              {url, TLSOptions{CAFile: writeFile(t, pemText)}, nil},
		"PEM from Notepad": {url, TLSOptions{CAFile: writeFile(t, []byte("\uFEFF"+strings.ReplaceAll(string(pemText), "\n", "\r\n")))}, nil},
		"DER":              {url, TLSOptions{CAFile: writeFile(t, cert.Certificate[0])}, nil},
		"pin, wrong name":  {otherURL, TLSOptions{Fingerprint: otherPin}, nil},
		"insecure":         {url, TLSOptions{Insecure: true}, nil},
		"system roots":     {url, TLSOptions{}, []string{"--axl-ca-file", "--axl-fingerprint", pin}},
		"other CA":         {url, TLSOptions{CAFile: writeFile(t, other.Certificate[0])}, []string{"--axl-ca-file", pin}},
		"CA, wrong name":   {otherURL, TLSOptions{CAFile: writeFile(t, other.Certificate[0])}, []string{"--axl-url", "pub.example.com", otherPin}},
		"other pin":        {url, TLSOptions{Fingerprint: otherPin}, []string{"--axl-fingerprint", pin}},
	} {
		t.Run(name, func(t *testing.T) {
			transport, err := NewTransport(tt.opts)
			if err != nil {
				t.Fatal(err)
			}
			defer transport.CloseIdleConnections()
			_, err = newClient(t, tt.url, Config{Transport: transport}).ListChange(t.Context(), Position{})
			if (err == nil) != (tt.want == nil) || err != nil && !errors.As(err, new(*CertificateError)) {
				t.Fatalf("got %v, want %v", err, tt.want)
			}
			for _, want := range tt.want {
				if !strings.Contains(err.Error(), want) {
					t.Errorf("%q lacks %q", err, want)
				}
			}
		})
	}
}

func TestPortWithoutTLS(t *testing.T) {
	url := strings.Replace(serve(t, http.NotFoundHandler()), "http:", "https:", 1)
	if _, err := newClient(t, url, Config{}).ListChange(t.Context(), Position{}); err == nil || !strings.Contains(err.Error(), "does not speak TLS") {
		t.Errorf("got %v", err)
	}
}

func TestBadTLSOptions(t *testing.T) {
	pin := strings.Repeat("ab", 32)
	for _, tt := range []struct {
		opts TLSOptions
		want string
	}{
		{TLSOptions{CAFile: filepath.Join(t.TempDir(), "absent")}, "--axl-ca-file"},
		{TLSOptions{CAFile: writeFile(t, []byte("hello"))}, "no PEM or DER"},
		{TLSOptions{Fingerprint: pin[:40]}, "SHA-1"},
		{TLSOptions{Fingerprint: pin, Insecure: true}, "only one"},
		{TLSOptions{Fingerprint: pin, CAFile: "ca.pem"}, "only one"},
	} {
		if _, err := NewTransport(tt.opts); err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("%+v: got %v, want %q", tt.opts, err, tt.want)
		}
	}
}

func TestParseFingerprint(t *testing.T) {
	colons := strings.Repeat("AB:", 31) + "01"
	for _, text := range []string{
		colons, strings.Repeat("ab", 31) + "01\n", strings.ReplaceAll(colons, ":", " "), strings.ReplaceAll(colons, ":", "-"),
		"sha256 Fingerprint=" + colons, "SHA-256: " + colons, "sha256:" + colons,
	} {
		if sum, err := ParseFingerprint(text); err != nil || sum[0] != 0xAB || sum[31] != 1 {
			t.Errorf("ParseFingerprint(%q) = %x, %v", text, sum, err)
		}
	}
}
