package server

import (
	"net"
	"net/http"
	"net/netip"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var forwardingHeaders = []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-Ip", "Via"}

// locality stands in for access control when that is off. It keeps a web page
// from reading the log by pointing its own name at 127.0.0.1, and a proxy from
// publishing it by accident.
type locality struct {
	hosts          map[string]bool
	allowForwarded bool
}

func newLocality(opts Options) locality {
	l := locality{hosts: map[string]bool{}, allowForwarded: opts.AllowForwarded}
	for _, host := range opts.Hosts {
		l.hosts[hostName(host)] = true
	}
	for _, c := range opts.Clusters {
		for _, host := range c.Hosts {
			l.hosts[hostName(host)] = true
		}
	}
	return l
}

func (l locality) check(r *http.Request) error {
	if host := hostName(r.Host); !isLoopback(host) && !l.hosts[host] {
		return status.Errorf(codes.PermissionDenied,
			"access control is off, so this gateway does not answer to the host name %.64q: use a loopback address, or name it with --host", r.Host)
	}
	for _, name := range forwardingHeaders {
		if _, marked := r.Header[name]; marked && !l.allowForwarded {
			return status.Errorf(codes.PermissionDenied,
				"access control is off, and this request came through a proxy (%s): start the gateway with --auth on, or with --auth off if the proxy guards it", name)
		}
	}
	return nil
}

// isLoopback counts no name at all, since no browser leaves it out.
func isLoopback(host string) bool {
	addr, _ := netip.ParseAddr(host)
	return addr.IsLoopback() || host == "" || host == "localhost" || strings.HasSuffix(host, ".localhost")
}

func hostName(hostport string) string {
	if host, _, err := net.SplitHostPort(hostport); err == nil {
		hostport = host
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(hostport, "[]"), "."))
}
