package config

import (
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

func networks(target *[]string) pflag.Value {
	return &list{target: target, kind: "cidr", parse: parseNetwork}
}

// parseNetwork returns a network in CIDR form. A single address becomes a network of one.
func parseNetwork(s string) (string, error) {
	if addr, err := netip.ParseAddr(s); err == nil {
		addr = addr.Unmap()
		return netip.PrefixFrom(addr, addr.BitLen()).String(), nil
	}
	network, err := netip.ParsePrefix(s)
	switch {
	case err != nil:
		return "", errors.New("must be an address or a network, such as 10.0.0.7 or 10.0.0.0/24, with no name or port")
	case network.Addr().Is4In6():
		return "", errors.New("must spell an IPv4 network as IPv4, such as 10.0.0.0/24")
	}
	return network.Masked().String(), nil
}

// TrustedProxies returns the networks of --trusted-proxy.
func (s *Serve) TrustedProxies() []netip.Prefix {
	var parsed []netip.Prefix
	for _, network := range s.trustedProxies {
		parsed = append(parsed, netip.MustParsePrefix(network)) // parseNetwork has spelt it.
	}
	return parsed
}

func (s *Serve) proxyWarnings(sec Security) (warnings []string) {
	if slices.ContainsFunc(s.trustedProxies, func(network string) bool { return strings.HasSuffix(network, "/0") }) {
		warnings = append(warnings, "trusted-proxy covers every address, so any caller can choose its own, and escape the limit on failed logins")
	}
	if len(s.trustedProxies) > 0 && !sec.Auth && !sec.AllowForwarded {
		warnings = append(warnings, "auth is off, so requests through the trusted proxy are refused: set auth to on, or to off if the proxy guards the gateway")
	}
	return warnings
}
