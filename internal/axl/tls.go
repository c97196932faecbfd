package axl

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"time"
)

const (
	connectTimeout = 10 * time.Second // with the TLS handshake
	// headerTimeout is long because callers' slow queries share the transport.
	headerTimeout = 5 * time.Minute
	// idleTimeout is below the 20 s after which a stock Tomcat closes a connection.
	idleTimeout    = 15 * time.Second
	maxIdleConns   = 16
	maxHeaderBytes = 64 << 10
)

// TLSOptions say how to trust CUCM's certificate. At most one may be set; with
// none, the system's roots decide.
type TLSOptions struct {
	CAFile      string // PEM or DER
	Fingerprint string // see ParseFingerprint; stands in for the checks of name and date too
	Insecure    bool
}

// NewTransport returns a transport to CUCM. It speaks only HTTP/1.1, leaves
// bodies as they are, and ignores proxies named in the environment.
func NewTransport(opts TLSOptions) (*http.Transport, error) {
	config, err := opts.config()
	if err != nil {
		return nil, err
	}
	dialer := &net.Dialer{Timeout: connectTimeout}
	protocols := new(http.Protocols)
	protocols.SetHTTP1(true)
	return &http.Transport{
		DialContext: dialer.DialContext,
		DialTLSContext: func(ctx context.Context, network, addr string) (net.Conn, error) {
			conn, err := (&tls.Dialer{NetDialer: dialer, Config: config}).DialContext(ctx, network, addr)
			return conn, explainTLS(err)
		},
		TLSClientConfig:        config,
		Protocols:              protocols,
		DisableCompression:     true,
		ResponseHeaderTimeout:  headerTimeout,
		IdleConnTimeout:        idleTimeout,
		MaxIdleConnsPerHost:    maxIdleConns,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}, nil
}

func (o TLSOptions) config() (config *tls.Config, err error) {
	config = &tls.Config{MinVersion: tls.VersionTLS12}
	switch {
	case o.CAFile != "" && o.Fingerprint != "", o.Insecure && o.CAFile+o.Fingerprint != "":
		return nil, errors.New("set only one of --axl-ca-file, --axl-fingerprint and --axl-insecure")
	case o.CAFile != "":
		if config.RootCAs, err = readRoots(o.CAFile); err != nil {
			return nil, fmt.Errorf("--axl-ca-file: %w", err)
		}
	case o.Fingerprint != "":
		pin, err := ParseFingerprint(o.Fingerprint)
		if err != nil {
			return nil, fmt.Errorf("--axl-fingerprint: %w", err)
		}
		config.InsecureSkipVerify = true
		config.VerifyConnection = func(state tls.ConnectionState) error {
			if leaf := state.PeerCertificates[0]; sha256.Sum256(leaf.Raw) != pin {
				return &CertificateError{Fingerprint(leaf), "is not the pinned one", "if it was renewed, update --axl-fingerprint"}
			}
			return nil
		}
	case o.Insecure:
		config.InsecureSkipVerify = true
	}
	return config, nil
}

func readRoots(path string) (*x509.CertPool, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if cert, err := x509.ParseCertificate(data); err == nil {
		pool.AddCert(cert)
		return pool, nil
	}
	if text, _, err := toUTF8(data); err != nil || !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate in PEM or DER form", path)
	}
	return pool, nil
}

// ParseFingerprint reads a SHA-256 fingerprint: hex digits in either case,
// with or without separators, after any label such as "sha256 Fingerprint=".
func ParseFingerprint(text string) (sum [sha256.Size]byte, err error) {
	digits := strings.NewReplacer(":", "", "-", "", "=", "", "/", "", "\u200e", "").
		Replace(strings.Join(strings.Fields(strings.ToLower(text)), ""))
	digits = strings.TrimPrefix(strings.TrimPrefix(digits, "sha256"), "fingerprint")
	raw, err := hex.DecodeString(digits)
	if err != nil || len(raw) != len(sum) {
		return sum, errors.New("a fingerprint must be the 64 hex digits of SHA-256, with or without colons (SHA-1 has 40)")
	}
	return [sha256.Size]byte(raw), nil
}

// Fingerprint returns a certificate's SHA-256 as OpenSSL and browsers show it.
func Fingerprint(cert *x509.Certificate) string {
	return strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(cert.Raw)), " ", ":")
}

// CertificateError says that CUCM's certificate was not trusted.
type CertificateError struct {
	Fingerprint     string // of the certificate that was presented
	problem, remedy string
}

func (e *CertificateError) Error() string {
	return fmt.Sprintf("CUCM's certificate %s: %s (its SHA-256 fingerprint is %s)", e.problem, e.remedy, e.Fingerprint)
}

func explainTLS(err error) error {
	if errors.As(err, new(tls.RecordHeaderError)) {
		return errors.New("the server does not speak TLS: check the port in --axl-url; CUCM's is " + defaultPort)
	}
	failed, ok := errors.AsType[*tls.CertificateVerificationError](err)
	if !ok {
		return err
	}
	leaf := failed.UnverifiedCertificates[0]
	problem, remedy := "is not trusted", "give CUCM's tomcat certificate or its CA to --axl-ca-file"
	if name, ok := errors.AsType[x509.HostnameError](err); ok {
		problem, remedy = fmt.Sprintf("is not for %q", name.Host), "put the certificate's own name in --axl-url"
		if len(leaf.DNSNames) > 0 {
			remedy = fmt.Sprintf("put a name that it has, such as %.80q, in --axl-url", leaf.DNSNames[0])
		}
	} else if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		problem, remedy = "has expired or is not yet valid", "renew it, check the clock"
	}
	return &CertificateError{Fingerprint(leaf), problem, remedy + ", or pin it with --axl-fingerprint"}
}
