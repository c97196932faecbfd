package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// mode is a switch that can be left to the gateway. The zero value is auto.
type mode int

const (
	auto mode = iota
	on
	off
)

// TLS is how the gateway's own port is encrypted.
type TLS struct {
	Cert, Key, CertOut string
	Legacy             bool

	mode mode
}

// Auth is who may call the gateway, beside CUCM's own accounts.
type Auth struct {
	TokenFile                string
	OIDCIssuer, OIDCAudience string
	// Tokens is filled by Load.
	Tokens []*Token

	mode mode
}

// Security is what the settings come to on one address.
type Security struct {
	TLS, Auth bool
	// AllowForwarded says that auth was turned off on purpose, as behind a proxy
	// that does its own.
	AllowForwarded bool
	Warnings       []string
}

func (s *Serve) bindSecurity(fs *pflag.FlagSet) {
	fs.Var(modeValue(&s.TLS.mode), "tls", "on, off, or auto: on beyond loopback or with a certificate")
	fs.Var(filePath(&s.TLS.Cert), "tls-cert", "PEM certificate chain, reloaded when it changes (default: self-signed, kept in the store)")
	fs.Var(filePath(&s.TLS.Key), "tls-key", "PEM key of the certificate")
	fs.Var(filePath(&s.TLS.CertOut), "tls-cert-out", "write the served certificates here, for clients to trust")
	fs.VarPF(boolean(&s.TLS.Legacy), "tls-legacy", "", "accept TLS 1.0 and 1.1, CBC and RSA key exchange from old clients").NoOptDefVal = "true"
	fs.Var(modeValue(&s.Auth.mode), "auth", "on, off, or auto: on beyond loopback or with tokens or OIDC")
	fs.Var(filePath(&s.Auth.TokenFile), "token-file", "bearer tokens as lines of NAME TOKEN, reloaded when they change")
	fs.Var(text(&s.Auth.OIDCIssuer, "url", ""), "oidc-issuer", "accept this issuer's JWTs")
	fs.Var(text(&s.Auth.OIDCAudience, "name", ""), "oidc-audience", "the audience that a JWT must name")
}

func modeValue(target *mode) pflag.Value {
	return newValue(target, "mode", "auto", func(s string) (mode, error) {
		if strings.EqualFold(s, "auto") {
			return auto, nil
		}
		switch yes, err := parseBool(s); {
		case err != nil:
			return auto, errors.New("must be one of auto, on, off")
		case yes:
			return on, nil
		}
		return off, nil
	})
}

// checkSecurity refuses settings of which one would have to be ignored.
func (s *Serve) checkSecurity() error {
	if name := s.firstSet("tls-"); name != "" && s.TLS.mode == off {
		return s.Invalid("tls", fmt.Errorf("off conflicts with %s: drop one", s.describe(name)))
	}
	if name := cmp.Or(s.firstSet("token-"), s.firstSet("oidc-")); name != "" && s.Auth.mode == off {
		return s.Invalid("auth", fmt.Errorf("off conflicts with %s: drop one", s.describe(name)))
	}
	for _, pair := range [][2]string{{"tls-cert", "tls-key"}, {"tls-key", "tls-cert"}, {"oidc-issuer", "oidc-audience"}, {"oidc-audience", "oidc-issuer"}} {
		if given, other := pair[0], pair[1]; s.has(given) && !s.has(other) {
			return s.Invalid(other, fmt.Errorf("%s needs it", s.describe(given)))
		}
	}
	if s.TLS.CertOut != "" {
		return s.checkCertOut()
	}
	return nil
}

// checkCertOut keeps the one file that is written apart from those that are read.
func (s *Serve) checkCertOut() (err error) {
	check := func(in *settings) {
		in.flags.VisitAll(func(f *pflag.Flag) {
			if f.Name != "tls-cert-out" && f.Value.Type() == pathType && sameFile(f.Value.String(), s.TLS.CertOut) {
				err = s.Invalid("tls-cert-out", fmt.Errorf("it would overwrite the file of %s: name another", in.describe(f.Name)))
			}
		})
	}
	for _, c := range s.Clusters {
		check(c.settings)
	}
	check(s.settings)
	return err
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return filepath.Clean(a) == filepath.Clean(b) || errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// Security settles auto for ip, which is what Listen resolved to: nil if it has
// no host.
func (s *Serve) Security(ip net.IP) (Security, error) {
	exposed := !ip.IsLoopback()
	sec := Security{
		TLS:            s.TLS.mode.or(exposed || s.TLS.Cert != ""),
		Auth:           s.Auth.mode.or(exposed || s.Auth.TokenFile != "" || s.Auth.OIDCIssuer != ""),
		AllowForwarded: s.Auth.mode == off,
	}
	if name := s.firstSet("tls-"); name != "" && !sec.TLS {
		return Security{}, s.Invalid(name, fmt.Errorf("it needs TLS, which auto leaves off on loopback: set %s to on", s.describe("tls")))
	}
	if exposed && !sec.Auth {
		sec.Warnings = append(sec.Warnings, "auth is off beyond loopback, so anyone who reaches the port can read CUCM's changes")
	}
	if !sec.Auth && slices.Contains(s.CORSOrigins, anyOrigin) {
		sec.Warnings = append(sec.Warnings, "auth is off and cors-origin is *, so any web page open in a browser that reaches the port can read CUCM's changes")
	}
	if exposed && !sec.TLS {
		sec.Warnings = append(sec.Warnings, "TLS is off beyond loopback, so passwords, tokens and changes cross the network in the clear")
	}
	return sec, nil
}

func (m mode) or(automatic bool) bool { return m == on || m == auto && automatic }

// GatewayHosts are the names that lead to the gateway as a whole: those of
// --host, and the one in --listen.
func (s *Serve) GatewayHosts() []string {
	hosts := slices.Clone(s.Hosts)
	if host, _, _ := net.SplitHostPort(s.Listen); !net.ParseIP(host).IsUnspecified() {
		_ = hostNames(&hosts).Set(host) // listening reports one that is malformed
	}
	return hosts
}
