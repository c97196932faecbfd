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
	Cert    string
	Key     string
	CertOut string
	Legacy  bool

	mode mode
}

// Auth is who may call the gateway, beside CUCM's own accounts.
type Auth struct {
	TokenFile    string
	OIDCIssuer   string
	OIDCAudience string
	OIDCCAFile   string
	// Tokens and OIDCRules are filled by Load.
	Tokens    []*Token
	OIDCRules []*OIDCRule

	mode mode
}

// Security says whether TLS and auth are on, once auto is resolved for an address.
type Security struct {
	TLS  bool
	Auth bool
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
	fs.Var(filePath(&s.Auth.OIDCCAFile), "oidc-ca-file", "CA certificates to trust for the issuer's HTTPS, in place of the system's")
}

func modeValue(target *mode) pflag.Value {
	return newValue(target, "mode", "auto", func(s string) (mode, error) {
		if strings.EqualFold(s, "auto") {
			return auto, nil
		}
		yes, err := parseBool(s)
		if err != nil {
			return auto, errors.New("must be one of auto, on, off")
		}
		if yes {
			return on, nil
		}
		return off, nil
	})
}

// checkSecurity refuses settings of which one would have to be ignored.
func (s *Serve) checkSecurity() error {
	tlsSetting := s.firstSet("tls-")
	if tlsSetting != "" && s.TLS.mode == off {
		return s.Invalid("tls", fmt.Errorf("off conflicts with %s: drop one", s.describe(tlsSetting)))
	}
	authSetting := cmp.Or(s.firstSet("token-"), s.firstSet("oidc-"))
	if authSetting != "" && s.Auth.mode == off {
		return s.Invalid("auth", fmt.Errorf("off conflicts with %s: drop one", s.describe(authSetting)))
	}
	pairs := []struct{ given, needed string }{
		{"tls-cert", "tls-key"},
		{"tls-key", "tls-cert"},
		{"oidc-issuer", "oidc-audience"},
		{"oidc-audience", "oidc-issuer"},
		{"oidc-ca-file", "oidc-issuer"},
	}
	for _, pair := range pairs {
		if s.has(pair.given) && !s.has(pair.needed) {
			return s.Invalid(pair.needed, fmt.Errorf("%s needs it", s.describe(pair.given)))
		}
	}
	return cmp.Or(s.checkOutput("tls-cert-out", s.TLS.CertOut), s.checkOutput("access-log", s.AccessLog))
}

// checkOutput refuses a file to write to that is also the file of another setting.
func (s *Serve) checkOutput(name, path string) (err error) {
	if path == "" {
		return nil
	}
	check := func(in *settings) {
		in.flags.VisitAll(func(f *pflag.Flag) {
			isOtherPath := f.Name != name && f.Value.Type() == pathType && f.Value.String() != ""
			if isOtherPath && sameFile(f.Value.String(), path) {
				err = s.Invalid(name, fmt.Errorf("it would overwrite the file of %s: name another", in.describe(f.Name)))
			}
		})
	}
	for _, c := range s.Clusters {
		check(c.settings)
	}
	for _, d := range s.Destinations {
		check(d.settings)
	}
	check(s.settings)
	return err
}

// sameFile reports whether two paths name one file, which need not exist yet.
func sameFile(a, b string) bool {
	if filepath.Clean(a) == filepath.Clean(b) {
		return true
	}
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// Security resolves the auto modes for ip, the address that Listen resolved to.
// The address is nil if Listen has no host.
func (s *Serve) Security(ip net.IP) (Security, error) {
	exposed := !ip.IsLoopback()
	sec := Security{
		TLS:            s.TLS.mode.isOn(exposed || s.TLS.Cert != ""),
		Auth:           s.Auth.mode.isOn(exposed || s.Auth.TokenFile != "" || s.Auth.OIDCIssuer != ""),
		AllowForwarded: s.Auth.mode == off,
	}
	name := s.firstSet("tls-")
	if name != "" && !sec.TLS {
		return Security{}, s.Invalid(name, fmt.Errorf("it needs TLS, which auto leaves off on loopback: set %s to on", s.describe("tls")))
	}
	if exposed && !sec.Auth {
		sec.Warnings = append(sec.Warnings, "auth is off beyond loopback, so anyone who reaches the port can read CUCM's changes")
	}
	if !sec.Auth && slices.Contains(s.CORSOrigins, anyOrigin) {
		sec.Warnings = append(sec.Warnings, "auth is off and cors-origin is *, so any web page open in a browser that reaches the port can read CUCM's changes")
	}
	if s.Auth.OIDCIssuer != "" && len(s.Auth.OIDCRules) == 0 {
		sec.Warnings = append(sec.Warnings, "there are no oidc-rules in the config file, so every JWT for the audience reads everything; "+
			"Microsoft Entra ID by default gives such a JWT to every app in the tenant")
	}
	if exposed && !sec.TLS {
		sec.Warnings = append(sec.Warnings, "TLS is off beyond loopback, so passwords, tokens and changes cross the network in the clear")
	}
	sec.Warnings = append(sec.Warnings, s.proxyWarnings(sec)...)
	return sec, nil
}

// isOn reports whether the switch is on, given what auto means here.
func (m mode) isOn(ifAuto bool) bool {
	if m == auto {
		return ifAuto
	}
	return m == on
}

// GatewayHosts are the names that lead to the gateway as a whole: those of
// --host, and the one in --listen.
func (s *Serve) GatewayHosts() []string {
	hosts := slices.Clone(s.Hosts)
	host, _, _ := net.SplitHostPort(s.Listen)
	if !net.ParseIP(host).IsUnspecified() {
		_ = hostNames(&hosts).Set(host) // A malformed host is reported when the address is resolved.
	}
	return hosts
}
