package certs_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"log/slog"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/certs"
)

const year = 365 * 24 * time.Hour

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func save(t *testing.T, path, content string) {
	t.Helper()
	must(t, os.WriteFile(path, []byte(content), 0o600))
}

func block(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

type pair struct {
	leaf      *x509.Certificate
	private   *ecdsa.PrivateKey
	cert, key string // PEM
}

// newPair is valid from start for life. With no issuer it signs itself.
func newPair(t *testing.T, name string, issuer *pair, start, life time.Duration) *pair {
	t.Helper()
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name},
		NotBefore: time.Now().Add(start), NotAfter: time.Now().Add(start + life),
	}
	if issuer == nil {
		issuer = &pair{leaf: template, private: private}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.leaf, private.Public(), issuer.private)
	must(t, err)
	leaf, err := x509.ParseCertificate(der)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	return &pair{leaf, private, block("CERTIFICATE", der), block("PRIVATE KEY", key)}
}

func served(t *testing.T, s *certs.Source, name string) *tls.Certificate {
	t.Helper()
	cert, err := s.Config(false).GetCertificate(&tls.ClientHelloInfo{ServerName: name})
	must(t, err)
	return cert
}

// follow runs s for the rest of the test.
func follow(t *testing.T, s *certs.Source) {
	go s.Run(t.Context())
	synctest.Wait()
}

type journal struct {
	mu    sync.Mutex
	lines []string
}

func (j *journal) Write(p []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = append(j.lines, string(p))
	return len(p), nil
}

func (j *journal) logger() *slog.Logger { return slog.New(slog.NewTextHandler(j, nil)) }

// want checks that exactly these lines were logged since the last call.
func (j *journal) want(t *testing.T, parts ...string) {
	t.Helper()
	j.mu.Lock()
	defer j.mu.Unlock()
	ok := len(parts) == len(j.lines)
	for i := 0; ok && i < len(parts); i++ {
		ok = strings.Contains(j.lines[i], parts[i])
	}
	if !ok {
		t.Errorf("logged %q, want lines with %q", j.lines, parts)
	}
	j.lines = nil
}

type note struct {
	value []byte
	// full makes every update fail to save.
	full atomic.Bool
}

func (n *note) Update(_ context.Context, change func([]byte) ([]byte, error)) error {
	value, err := change(n.value)
	if err == nil && n.full.Load() {
		return errors.New("the disk is full")
	}
	if err == nil {
		n.value = value
	}
	return err
}
