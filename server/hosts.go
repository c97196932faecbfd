package server

import (
	"net"
	"net/netip"
	"strings"
)

// hostSet holds the names that the server answers to besides loopback's. The
// check keeps a web page from reading the log by pointing its own name at
// 127.0.0.1.
type hostSet map[string]bool

func newHostSet(hosts []string) hostSet {
	s := hostSet{}
	for _, h := range hosts {
		s[hostName(h)] = true
	}
	return s
}

func (s hostSet) admits(hostport string) bool {
	host := hostName(hostport)
	if addr, err := netip.ParseAddr(host); err == nil && addr.IsLoopback() {
		return true
	}
	// No browser leaves the host out.
	return host == "" || host == "localhost" || strings.HasSuffix(host, ".localhost") || s[host]
}

func hostName(hostport string) string {
	if host, _, err := net.SplitHostPort(hostport); err == nil {
		hostport = host
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(hostport, "[]"), "."))
}
