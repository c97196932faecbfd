package certs_test

import (
	"crypto/rsa"
	"crypto/x509"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/certs"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

func selfSigned(t *testing.T, n *note, log *journal, hosts ...string) *certs.Source {
	t.Helper()
	s, err := certs.SelfSigned(t.Context(), n, hosts, log.logger())
	must(t, err)
	return s
}

func TestALaterNameLeavesEarlierCertificatesAlone(t *testing.T) {
	t.Parallel()
	var n note
	var log journal
	first := served(t, selfSigned(t, &n, &log, "gw.example", "192.0.2.1"), "").Leaf
	log.want(t, "fingerprint=")
	if first.IsCA || !first.BasicConstraintsValid || first.PublicKey.(*rsa.PublicKey).N.BitLen() != 2048 {
		t.Error("want an RSA-2048 certificate that says it is no CA")
	}
	roots := x509.NewCertPool()
	roots.AddCert(first)
	for _, name := range []string{"gw.example", "192.0.2.1", "localhost", "127.0.0.1", "::1"} {
		if _, err := first.Verify(x509.VerifyOptions{Roots: roots, DNSName: name}); err != nil {
			t.Error(err)
		}
	}

	s := selfSigned(t, &n, &log, "gw.example", "eu.example", "198.51.100.1")
	log.want(t, "names=gw.example,", "names=eu.example ", "address=198.51.100.1")
	added := served(t, s, "EU.example").Leaf
	must(t, added.VerifyHostname("eu.example"))

	for _, s := range []*certs.Source{s, selfSigned(t, &n, &log), selfSigned(t, &n, &log, "eu.example")} {
		for name, want := range map[string]*x509.Certificate{"": first, "gw.example": first, "other.example": first, "eu.example": added} {
			if !served(t, s, name).Leaf.Equal(want) {
				t.Errorf("the certificate for %q changed", name)
			}
		}
	}
}

func TestAnExpiredCertificateIsReplacedAlone(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var n note
		var log journal
		first := served(t, selfSigned(t, &n, &log), "").Leaf
		fakeclock.Sleep(year)
		s := selfSigned(t, &n, &log, "eu.example")
		added := served(t, s, "eu.example").Leaf
		fakeclock.Sleep(time.Until(first.NotAfter) - time.Minute)
		follow(t, s)
		log.want(t, "serving", "serving", "serving", "expires soon")

		fakeclock.Sleep(2 * time.Minute)
		log.want(t, "expired and is replaced", "serving a new")
		second := served(t, s, "").Leaf
		if !second.NotAfter.After(time.Now()) || !served(t, s, "eu.example").Leaf.Equal(added) {
			t.Error("want a new first certificate, and the added one as it was")
		}
		if !served(t, selfSigned(t, &n, new(journal)), "").Leaf.Equal(second) {
			t.Error("the new certificate was not stored")
		}
	})
}

func TestADamagedNoteIsNotOverwritten(t *testing.T) {
	t.Parallel()
	n := note{value: []byte("[{")}
	_, err := certs.SelfSigned(t.Context(), &n, nil, new(journal).logger())
	if err == nil || !strings.Contains(err.Error(), "damaged") || string(n.value) != "[{" {
		t.Errorf("got %v, and the note is %q", err, n.value)
	}
}

func TestACertificateThatCannotBeSavedIsServedAndSavedLater(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var n note
		var log journal
		n.full.Store(true)
		s := selfSigned(t, &n, &log)
		log.want(t, "not saved yet", "serving")
		first := served(t, s, "").Leaf
		follow(t, s)
		fakeclock.Sleep(3 * time.Minute)
		log.want(t)

		n.full.Store(false)
		fakeclock.Sleep(2 * time.Minute)
		log.want(t, "now saved")
		restarted := selfSigned(t, &n, new(journal))
		if !served(t, s, "").Leaf.Equal(first) || !served(t, restarted, "").Leaf.Equal(first) {
			t.Error("the certificate changed")
		}
	})
}
