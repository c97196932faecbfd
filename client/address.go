package client

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

type endpoint struct {
	hostPort         string
	secure, loopback bool
}

// target escapes an IPv6 zone, since gRPC reads its target as a URL.
func (e endpoint) target() string {
	return strings.ReplaceAll(e.hostPort, "%", "%25")
}

// parseAddress never quotes the address in an error: it may hold a password.
func parseAddress(address string, preferTLS bool) (endpoint, error) {
	errMalformed := errors.New("the gateway's address must be like https://cnf.example.com:8443 or 127.0.0.1:8080")
	address = strings.TrimSpace(address)
	if ip, err := netip.ParseAddr(address); err == nil && ip.Is6() {
		address = "[" + address + "]"
	}
	if !strings.Contains(address, "://") {
		address = "//" + address
	}
	u, err := url.Parse(address)
	switch {
	case err != nil, u.Host == "", u.Scheme != "" && u.Scheme != "http" && u.Scheme != "https":
		return endpoint{}, errMalformed
	case u.User != nil:
		return endpoint{}, errors.New("the gateway's address must not hold a credential: give that separately")
	case strings.Trim(u.Path, "/") != "":
		return endpoint{}, errors.New("the gateway's address must have no path: gRPC is served at the root")
	}
	host := strings.ToLower(cmp.Or(u.Hostname(), "127.0.0.1"))
	ip, _ := netip.ParseAddr(host)
	e := endpoint{loopback: ip.IsLoopback() || host == "localhost"}
	e.secure = u.Scheme == "https" || u.Scheme == "" && (preferTLS || !e.loopback)

	port := u.Port()
	switch {
	case port != "":
	case u.Scheme == "https":
		port = "443"
	case u.Scheme == "http":
		port = "80"
	case e.secure:
		port = "8443"
	default:
		port = "8080"
	}
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return endpoint{}, errMalformed
	}
	e.hostPort = net.JoinHostPort(host, port)
	return e, nil
}
