package certs_test

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/certs"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

func open(t *testing.T, cert, key string, logger *slog.Logger) (*certs.Source, error) {
	t.Helper()
	save(t, "cert", cert)
	save(t, "key", key)
	return certs.FromFiles("cert", "key", logger)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Chdir(t.TempDir())
	root := newPair(t, "root", nil, 0, year)
	middle := newPair(t, "middle", root, 0, year)
	p := newPair(t, "gw.example", middle, 0, year)
	chain := p.cert + middle.cert + root.cert
	sec1, err := x509.MarshalECPrivateKey(p.private)
	must(t, err)
	for name, files := range map[string][2]string{
		"Windows":          {"\ufeff" + strings.ReplaceAll(chain, "\n", "\r\n"), strings.ReplaceAll(p.key, "\n", "\r\n")},
		"UTF-16":           {"\xff\xfe" + strings.Join(strings.Split(chain, ""), "\x00") + "\x00", p.key},
		"indented":         {"  " + strings.ReplaceAll(chain, "\n", " \n  "), p.key},
		"joined":           {strings.TrimSpace(p.cert) + strings.TrimSpace(middle.cert) + strings.TrimSpace(root.cert), p.key},
		"one file":         {"Bag Attributes\n  friendlyName: gw\n" + p.key + chain, chain + p.key},
		"out of order":     {root.cert + middle.cert + p.cert + root.cert, p.key},
		"after parameters": {chain, block("EC PARAMETERS", []byte{6}) + block("EC PRIVATE KEY", sec1)},
	} {
		s, err := open(t, files[0], files[1], slog.New(slog.DiscardHandler))
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if !slices.EqualFunc(served(t, s, "").Certificate, [][]byte{p.leaf.Raw, middle.leaf.Raw, root.leaf.Raw}, slices.Equal) {
			t.Errorf("%s: the chain is not the leaf, its issuer and the root", name)
		}
	}
}

func TestWrongFilesAreExplained(t *testing.T) {
	t.Chdir(t.TempDir())
	p, other := newPair(t, "a", nil, 0, year), newPair(t, "b", nil, 0, year)
	oldEncrypted := pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Headers: map[string]string{"Proc-Type": "4,ENCRYPTED"}, Bytes: []byte{1}})
	for _, tc := range []struct {
		cert, key, want string
		ofKey           bool
	}{
		{p.cert, other.key, "does not match the certificate", true},
		{p.cert, block("ENCRYPTED PRIVATE KEY", []byte{1}), "encrypted key", true},
		{p.cert, string(oldEncrypted), "encrypted key", true},
		{p.cert, p.cert, "key has no PEM private key", true},
		{p.cert, p.key[:100], "cut short", true},
		{p.cert, block("OPENSSH PRIVATE KEY", []byte{1}), "key that cannot be read", true},
		{p.key, p.cert, "swapped", false},
		{"", p.key, "cert has no PEM certificate", false},
		{p.cert + other.cert[:100], p.key, "cut short", false},
		{string(p.leaf.Raw), p.key, "convert it to PEM", false},
		{block("CERTIFICATE REQUEST", []byte{1}), p.key, "is a certificate request", false},
	} {
		_, err := open(t, tc.cert, tc.key, slog.New(slog.DiscardHandler))
		if _, ofKey := errors.AsType[*certs.KeyError](err); err == nil || ofKey != tc.ofKey || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("got %v (of the key: %v), want %q", err, ofKey, tc.want)
		}
	}
}

func TestTheOldPairStaysUntilTheNewOneIsRight(t *testing.T) {
	t.Chdir(t.TempDir())
	synctest.Test(t, func(t *testing.T) {
		var log journal
		old, renewed := newPair(t, "old", nil, 0, year), newPair(t, "renewed", nil, 0, year)
		expired, early := newPair(t, "expired", nil, -year, time.Hour), newPair(t, "early", nil, time.Hour, year)
		s, err := open(t, old.cert, old.key, log.logger())
		must(t, err)
		must(t, s.Export("out"))
		follow(t, s)
		log.want(t, "serving a TLS certificate")
		after := func(d time.Duration, want *pair, lines ...string) {
			t.Helper()
			fakeclock.Sleep(d)
			if got := served(t, s, "").Leaf; !got.Equal(want.leaf) {
				t.Errorf("serving %v, want %v", got.Subject, want.leaf.Subject)
			}
			if out, _ := os.ReadFile("out"); string(out) != want.cert {
				t.Errorf("wrote %q, want the certificate of %v", out, want.leaf.Subject)
			}
			log.want(t, lines...)
		}
		after(time.Minute, old)
		save(t, "cert", renewed.cert[:200])
		after(time.Minute, old, "cut short")
		save(t, "cert", renewed.cert)
		after(time.Minute, old, "does not match")
		must(t, os.Remove("key"))
		after(time.Minute, old, "read key")
		save(t, "key", renewed.key)
		after(2*time.Second, renewed, "serving a new TLS certificate")
		save(t, "cert", expired.cert)
		save(t, "key", expired.key)
		after(time.Minute, renewed, "it expired at")
		save(t, "cert", early.cert)
		after(time.Second, renewed) // between two writes is no fault
		save(t, "key", early.key)
		after(time.Minute, renewed, "not valid until")
		after(time.Hour, early, "serving a new TLS certificate")
	})
}

func TestExpiryIsWarnedOfDaily(t *testing.T) {
	t.Chdir(t.TempDir())
	synctest.Test(t, func(t *testing.T) {
		var log journal
		p := newPair(t, "gw", nil, -year, year+time.Hour)
		s, err := open(t, p.cert, p.key, log.logger())
		must(t, err)
		firstRun, stop := context.WithCancel(t.Context())
		go s.Run(firstRun)
		fakeclock.Sleep(time.Minute)
		log.want(t, "serving", "expires soon")

		// Run reads the files each second, so it is stopped for most of the day.
		stop()
		fakeclock.Sleep(24*time.Hour - 2*time.Minute)
		follow(t, s)
		fakeclock.Sleep(time.Minute - time.Second)
		log.want(t)
		fakeclock.Sleep(time.Second)
		log.want(t, "it expired at")
		fakeclock.Sleep(time.Minute)
		log.want(t)
	})
}

func TestExportOverwritesOnlyCertificates(t *testing.T) {
	t.Chdir(t.TempDir())
	p := newPair(t, "gw", nil, 0, year)
	s, err := open(t, p.cert, p.key, slog.New(slog.DiscardHandler))
	must(t, err)
	for content, safe := range map[string]bool{"": true, p.cert + p.cert: true, p.cert + p.key: false, "listen: :8443": false, "SQLite\x00": false} {
		save(t, "out", content)
		err := s.Export("out")
		want := content
		if safe {
			want = p.cert
		}
		if got, _ := os.ReadFile("out"); (err == nil) != safe || string(got) != want {
			t.Errorf("over %q: got %v and %q", content, err, got)
		}
	}
}
