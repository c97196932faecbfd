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
	"slices"
	"strings"
	"time"

	"github.com/cnfgw/cnfgw/internal/textfile"
)

const (
	connectTimeout = 10 * time.Second // and as long again for the TLS handshake
	// headerTimeout is long because callers' slow queries share the transport.
	headerTimeout = 5 * time.Minute
	// idleTimeout is below the 20 s after which a stock Tomcat closes a connection.
	idleTimeout    = 15 * time.Second
	maxIdleConns   = 16
	maxHeaderBytes = 64 << 10
)

// TLSOptions say how to trust CUCM's certificate. At most one of the first three
// may be set; with none, the system's roots decide.
type TLSOptions struct {
	CAFile      string // PEM or DER
	Fingerprint string // see ParseFingerprint; stands in for the checks of name and date too
	Insecure    bool
	Legacy      bool // allow TLS 1.0 and 1.1, and RSA key exchange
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
			host, _, err := net.SplitHostPort(addr)
			if err != nil {
				return nil, err
			}
			conn, err := dialer.DialContext(ctx, network, addr)
			if err != nil {
				return nil, err
			}
			return handshake(ctx, conn, host, config)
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

// Handshake starts TLS on conn as the transport would, sends nothing more, and closes conn.
func Handshake(ctx context.Context, conn net.Conn, host string, opts TLSOptions) (tls.ConnectionState, error) {
	defer conn.Close()
	config, err := opts.config()
	if err != nil {
		return tls.ConnectionState{}, err
	}
	secure, err := handshake(ctx, conn, host, config)
	if err != nil {
		return tls.ConnectionState{}, err
	}
	defer secure.Close()
	return secure.(*tls.Conn).ConnectionState(), nil
}

// handshake closes conn if it fails.
func handshake(ctx context.Context, conn net.Conn, host string, config *tls.Config) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	config = config.Clone()
	config.ServerName = host
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, explainTLS(err, config.MinVersion < tls.VersionTLS12)
	}
	return secure, nil
}

// legacySuites adds RSA key exchange to the usual suites, but neither RC4 nor 3DES.
func legacySuites() (ids []uint16) {
	for _, suite := range slices.Concat(tls.CipherSuites(), tls.InsecureCipherSuites()) {
		if !suite.Insecure || strings.Contains(suite.Name, "_WITH_AES_") {
			ids = append(ids, suite.ID)
		}
	}
	return ids
}

func (o TLSOptions) config() (config *tls.Config, err error) {
	config = &tls.Config{MinVersion: tls.VersionTLS12}
	if o.Legacy {
		config.MinVersion = tls.VersionTLS10
		config.CipherSuites = legacySuites()
	}
	switch {
	case o.CAFile != "" && o.Fingerprint != "", o.Insecure && (o.CAFile != "" || o.Fingerprint != ""):
		return nil, errors.New("set only one of --axl-ca-file, --axl-fingerprint and --axl-insecure")
	case o.CAFile != "":
		config.RootCAs, err = textfile.ReadRoots(o.CAFile)
		if err != nil {
			return nil, fmt.Errorf("--axl-ca-file: %w", err)
		}
	case o.Fingerprint != "":
		pin, err := ParseFingerprint(o.Fingerprint)
		if err != nil {
			return nil, fmt.Errorf("--axl-fingerprint: %w", err)
		}
		config.InsecureSkipVerify = true
		config.VerifyConnection = func(state tls.ConnectionState) error {
			leaf := state.PeerCertificates[0]
			if sha256.Sum256(leaf.Raw) != pin {
				return &CertificateError{leaf, "is not the pinned one", "if it was renewed, update --axl-fingerprint"}
			}
			return nil
		}
	case o.Insecure:
		config.InsecureSkipVerify = true
	}
	return config, nil
}

// ParseFingerprint reads a SHA-256 fingerprint: hex digits in either case,
// with or without separators, after any label such as "sha256 Fingerprint=".
func ParseFingerprint(text string) (sum [sha256.Size]byte, err error) {
	// U+200E is an invisible mark that can come along with copied text.
	separators := strings.NewReplacer(":", "", "-", "", "=", "", "/", "", "\u200e", "")
	digits := strings.Join(strings.Fields(strings.ToLower(text)), "")
	digits = separators.Replace(digits)
	digits = strings.TrimPrefix(digits, "sha256")
	digits = strings.TrimPrefix(digits, "fingerprint")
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
	Certificate     *x509.Certificate // the one that was presented
	problem, remedy string
}

func (e *CertificateError) Error() string {
	return fmt.Sprintf("CUCM's certificate %s: %s (its SHA-256 fingerprint is %s)", e.problem, e.remedy, Fingerprint(e.Certificate))
}

// handshakeError is a failure of TLS that is not the certificate's.
type handshakeError struct{ causeError }

func explainTLS(err error, legacy bool) error {
	failed, ok := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case ok:
		return explainCertificate(failed)
	case errors.As(err, new(*CertificateError)):
		return err
	case errors.As(err, new(tls.RecordHeaderError)):
		return &handshakeError{causeError{"the server does not speak TLS (check the port in --axl-url; CUCM's is " + defaultPort + ")", err}}
	case legacy, errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		return &handshakeError{causeError{"the TLS handshake with CUCM failed (check the port in --axl-url, and any proxy or firewall on the way)", err}}
	}
	// An old server may send any alert, or just hang up.
	return &handshakeError{causeError{"the TLS handshake with CUCM failed (if it has only TLS 1.0, 1.1 or RSA key exchange, set --axl-legacy-tls)", err}}
}

func explainCertificate(err *tls.CertificateVerificationError) error {
	leaf := err.UnverifiedCertificates[0]
	problem := "is not trusted"
	remedy := "give CUCM's tomcat certificate or its CA to --axl-ca-file"
	if name, ok := errors.AsType[x509.HostnameError](err); ok {
		problem = fmt.Sprintf("is not for %q", name.Host)
		remedy = "put the certificate's own name in --axl-url"
		if len(leaf.DNSNames) > 0 {
			remedy = fmt.Sprintf("put a name that it has, such as %.80q, in --axl-url", leaf.DNSNames[0])
		}
	} else if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		problem = "has expired or is not yet valid"
		remedy = "renew it, check the clock"
	}
	return &CertificateError{leaf, problem, remedy + ", or pin it with --axl-fingerprint"}
}
