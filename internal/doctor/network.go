package doctor

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
)

const (
	networkTimeout = 10 * time.Second
	maxAddresses   = 4
	expiryNotice   = 30 * 24 * time.Hour

	certificateMenu = "Cisco Unified OS Administration > Security > Certificate Management > tomcat"
)

func (e *exam) name(ctx context.Context) finding {
	var err error
	if e.host, e.port, err = net.SplitHostPort(e.Address); err != nil {
		return fail(err.Error(), "Correct --axl-url.")
	}
	if _, err := netip.ParseAddr(e.host); err == nil {
		e.addresses = []string{e.host}
		return pass("%s is an address, and needs no look-up", e.host)
	}
	ctx, cancel := context.WithTimeout(ctx, networkTimeout)
	defer cancel()
	found, err := e.Resolver.LookupHost(ctx, e.host)
	if dns, ok := errors.AsType[*net.DNSError](err); ok && dns.IsNotFound {
		return fail(e.host+" is not a known name",
			"Put the publisher's full name or its address in --axl-url. CUCM lists its nodes in Cisco Unified CM Administration > System > Server.")
	}
	if err != nil {
		return fail(err.Error(), "Check this machine's DNS servers, or put the publisher's address in --axl-url.")
	}
	e.addresses = found[:min(len(found), maxAddresses)]
	return pass("%s is %s", e.host, strings.Join(e.addresses, ", "))
}

func (e *exam) connection(ctx context.Context) finding {
	dialer := net.Dialer{Timeout: networkTimeout}
	var err error
	for _, address := range e.addresses {
		if e.conn, err = dialer.DialContext(ctx, "tcp", net.JoinHostPort(address, e.port)); err == nil {
			return pass("%s answers", e.conn.RemoteAddr())
		}
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		return fail(err.Error(), "Check the port in --axl-url: CUCM's is 8443.",
			"Check that Cisco Tomcat is started: run 'utils service list' on the publisher's command line.")
	}
	return fail(err.Error(), "Check --axl-url, and that routes and firewalls let this machine reach TCP port "+e.port+" of the publisher.")
}

func (e *exam) certificate(ctx context.Context) finding {
	if e.Plain {
		_ = e.conn.Close()
		return warn("there is none, since --axl-url has http://")
	}
	state, err := axl.Handshake(ctx, e.conn, e.host, e.TLS)
	if untrusted, ok := errors.AsType[*axl.CertificateError](err); ok {
		return fail(err.Error(), describe(untrusted.Certificate), pin(untrusted.Certificate),
			"Before you trust it, compare it with the one in "+certificateMenu+".", "The password was not sent.")
	}
	if err != nil {
		return fail(err.Error(), "The password was not sent.")
	}

	leaf := state.PeerCertificates[0]
	f := finding{passed, describe(leaf) + ", over " + tls.VersionName(state.Version), []string{pin(leaf)}}
	caution := func(advice string) { f.outcome, f.advice = warned, append(f.advice, advice) }
	if e.TLS.Insecure {
		caution("--axl-insecure trusts any certificate, so whoever can intercept the connection gets the password. Pin this one instead.")
	}
	if time.Until(leaf.NotAfter) < expiryNotice {
		caution("It has expired, or will within 30 days. Renew it in " + certificateMenu + ", which changes its fingerprint.")
	}
	if state.Version < tls.VersionTLS12 {
		caution("This version of TLS is obsolete. Drop --axl-legacy-tls once CUCM has TLS 1.2.")
	}
	return f
}

func describe(cert *x509.Certificate) string {
	return fmt.Sprintf("subject %s, valid until %s", short(cert.Subject.String()), cert.NotAfter.UTC().Format(time.DateOnly))
}

func pin(cert *x509.Certificate) string {
	return "To pin it: --axl-fingerprint " + axl.Fingerprint(cert)
}
