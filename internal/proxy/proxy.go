// Package proxy finds the address of a caller behind proxies that the gateway
// trusts. docs/proxies.md is its manual.
package proxy

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// Trusted are the networks of the proxies that may say what a caller's address is.
type Trusted []netip.Prefix

func (t Trusted) contains(addr netip.Addr) bool {
	return slices.ContainsFunc(t, func(network netip.Prefix) bool { return network.Contains(addr) })
}

// Resolve returns r with the caller's address as its RemoteAddr.
//
// Each proxy appends its own peer to X-Forwarded-For, and a caller may begin that list
// with anything. So the list is read from the right, and only while the hop that wrote
// an item is trusted.
func (t Trusted) Resolve(r *http.Request) *http.Request {
	if len(t) == 0 {
		return r
	}
	// If the connection began with a PROXY header, this is already the header's address.
	peer, _ := parseAddress(r.RemoteAddr)
	if !t.contains(peer) || hidesItsPeer(r.Context()) {
		return r
	}

	caller := peer
	hops := strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
	for _, hop := range slices.Backward(hops) {
		addr, ok := parseAddress(strings.TrimSpace(hop))
		if !ok {
			break
		}
		caller = addr
		if !t.contains(caller) {
			break
		}
	}
	if caller == peer {
		return r
	}
	resolved := *r
	resolved.RemoteAddr = netip.AddrPortFrom(caller, 0).String()
	return &resolved
}

// parseAddress reads an address, to which some proxies add brackets or a port.
func parseAddress(text string) (addr netip.Addr, ok bool) {
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr().WithZone("").Unmap(), true
	}
	addr, err := netip.ParseAddr(strings.Trim(text, "[]"))
	return addr.WithZone("").Unmap(), err == nil
}
