package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"
)

// security is what a server needs to run as it would beyond loopback, and what its
// clients need to reach it.
type security struct {
	certFile, keyFile, tokenFile string
	token                        string
	client                       *tls.Config
}

// overTLS returns a contender that serves TLS. cnfgw also asks for a token.
func overTLS(c contender) contender {
	start := c.start
	c.start = func(s *scope) (_ system, err error) {
		s.security, err = newSecurity(s.dir)
		if err != nil {
			return nil, err
		}
		return start(s)
	}
	return c
}

// newSecurity writes a certificate for loopback, its key and a token to dir.
func newSecurity(dir string) (*security, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().AddDate(1, 0, 0),
		// etcd also shows its certificate as a client, when its REST proxy dials it.
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})

	s := &security{
		certFile:  filepath.Join(dir, "cert.pem"),
		keyFile:   filepath.Join(dir, "key.pem"),
		tokenFile: filepath.Join(dir, "tokens"),
		token:     rand.Text() + rand.Text(),
		client:    &tls.Config{RootCAs: x509.NewCertPool()},
	}
	s.client.RootCAs.AppendCertsFromPEM(certPEM)
	return s, errors.Join(
		os.WriteFile(s.certFile, certPEM, 0o600),
		os.WriteFile(s.keyFile, keyPEM, 0o600),
		os.WriteFile(s.tokenFile, []byte("bench "+s.token+"\n"), 0o600),
	)
}

// url returns the URL of a server in the scope.
func (s *scope) url(addr string) string {
	if s.security != nil {
		return "https://" + addr
	}
	return "http://" + addr
}
