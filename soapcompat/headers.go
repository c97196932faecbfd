package soapcompat

import (
	"net/http"
	"slices"
	"strings"
)

var hopByHop = []string{"Connection", "Keep-Alive", "Proxy-", "Te", "Trailer", "Transfer-Encoding", "Upgrade", "Http2-Settings", "Content-Length"}

// A name that ends in a dash stands for all that start so.
var (
	notForCUCM = append([]string{
		"Expect",
		// Claims about who is calling.
		"Forwarded", "X-Forwarded-", "X-Real-Ip", "Via",
		// Ways to ask for another path or method.
		"X-Original-", "X-Rewrite-Url", "X-Http-Method", "X-Http-Method-Override", "X-Method-Override",
		// These would let net/http send a POST twice.
		"Idempotency-Key", "X-Idempotency-Key",
	}, hopByHop...)

	notForCaller = append([]string{
		"Set-Cookie", // handOn sends these
		// These name CUCM, under any of its names, or a path that the gateway lacks.
		"Location", "Content-Location", "Refresh", "Alt-Svc",
		// Rules for CUCM's host are not rules for the gateway's.
		"Strict-Transport-Security", "Access-Control-",
	}, hopByHop...)
)

// without copies header, less the given names and those that Connection lists.
func without(header http.Header, names []string) http.Header {
	kept := http.Header{}
	for name, values := range header {
		if !slices.ContainsFunc(names, func(n string) bool {
			return n == name || strings.HasSuffix(n, "-") && strings.HasPrefix(name, n)
		}) {
			kept[name] = slices.Clone(values)
		}
	}
	for _, list := range header.Values("Connection") {
		for name := range strings.SplitSeq(list, ",") {
			kept.Del(strings.TrimSpace(name))
		}
	}
	return kept
}

func headerForCUCM(from http.Header) http.Header {
	header := without(from, notForCUCM)
	// CUCM gets just what the gateway judged the request by, whatever is
	// doubled or listed in Connection.
	for _, name := range []string{"Authorization", "Content-Type", "SOAPAction"} {
		header.Del(name)
		if values := from.Values(name); len(values) > 0 {
			header[name] = []string{values[0]} // Set would respell SOAPAction
		}
	}
	if cookies := from.Values("Cookie"); len(cookies) > 0 {
		header.Set("Cookie", strings.Join(cookies, "; "))
	}
	if header.Get("User-Agent") == "" {
		header.Set("User-Agent", "") // or net/http adds its own
	}
	return header
}

func copyReplyHeader(to, from http.Header) {
	to["Content-Type"] = nil // or net/http guesses one
	for name, values := range without(from, notForCaller) {
		to[name] = values
	}
	to.Set("Cache-Control", "no-store")
	to.Set("X-Content-Type-Options", "nosniff")
	// CUCM's pages must not run scripts on the console's origin.
	to.Add("Content-Security-Policy", "sandbox")
}
