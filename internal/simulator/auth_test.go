package simulator_test

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

func TestLoginPageAndPaths(t *testing.T) {
	c := start(t, simulator.Options{})
	r := c.login()
	equal(t, r.status, http.StatusUnauthorized)
	contains(t, r.header.Get("WWW-Authenticate"), "Basic")
	contains(t, r.body, "<html>")
	equal(t, c.Stats().FailedLogins, map[string]int{})

	r = c.login(admin)
	equal(t, r.status, http.StatusOK)
	contains(t, r.body, "AXL Web Service")
	equal(t, c.do(http.MethodPost, "/axl", c.envelope("listChange", ""), admin).status, http.StatusNotFound)
	equal(t, c.do(http.MethodPut, "/axl/", "", admin).status, http.StatusMethodNotAllowed)
}

func TestRoles(t *testing.T) {
	c := start(t, simulator.Options{Accounts: []simulator.Account{
		{User: "reader", Password: "r", Role: simulator.RoleReadOnly}, {User: "nobody", Password: "n", Role: simulator.RoleNone},
	}})
	read, write := c.envelope("listChange", ""), c.envelope("removeRegion", "<name>Default</name>")
	equal(t, c.do(http.MethodPost, "/axl/", read, as("reader", "r")).status, http.StatusOK)
	equal(t, c.do(http.MethodPost, "/axl/", write, as("reader", "r")).status, http.StatusUnauthorized)
	equal(t, c.do(http.MethodPost, "/axl/", read, as("nobody", "n")).status, http.StatusForbidden)
	equal(t, c.do(http.MethodPost, "/axl/", read, admin).status, http.StatusUnauthorized)
	equal(t, c.Stats(), simulator.Stats{
		Calls: map[string]int{"listChange": 1, "removeRegion": 1}, Logins: map[string]int{"reader": 2},
		FailedLogins: map[string]int{"axl": 1}, Sessions: 2,
	})
	c.SetPassword("reader", "new")
	equal(t, c.do(http.MethodPost, "/axl/", read, as("reader", "new")).status, http.StatusOK)
	equal(t, c.do(http.MethodPost, "/axl/", write, as("reader", "new")).status, http.StatusUnauthorized)
}

func TestLockout(t *testing.T) {
	c := start(t, simulator.Options{})
	fail := func(times int) {
		for range times {
			equal(t, c.login(as("axl", "wrong")).status, http.StatusUnauthorized)
		}
	}
	for range 2 {
		fail(2)
		equal(t, c.login(admin).status, http.StatusOK)
	}
	fail(3)
	c.advance(30*time.Minute - time.Second)
	equal(t, c.login(admin).status, http.StatusUnauthorized)
	c.advance(time.Second)
	equal(t, c.login(admin).status, http.StatusOK)
	fail(3)
	c.SetPassword("axl", "reset")
	equal(t, c.login(admin).status, http.StatusUnauthorized)
	equal(t, c.login(as("axl", "reset")).status, http.StatusOK)
}

func TestSessions(t *testing.T) {
	for option, expired := range map[int]int{0: http.StatusNotFound, 401: http.StatusUnauthorized} {
		c := start(t, simulator.Options{MaxSessions: 2, ExpiredCookieStatus: option})
		first := c.login(admin)
		equal(t, first.cookies[0].Name, "JSESSIONIDSSO")
		equal(t, c.login(first.session(), admin).status, http.StatusOK)
		equal(t, c.Stats().Sessions, 1)
		c.advance(30*time.Minute - time.Second)
		second := c.login(admin)
		equal(t, c.login(admin).status, http.StatusServiceUnavailable)
		equal(t, c.login(first.session()).status, http.StatusOK)
		c.advance(time.Second)
		equal(t, c.login(first.session()).status, expired)
		equal(t, c.login(first.session(), admin).status, http.StatusOK)
		equal(t, c.login(second.session()).status, http.StatusOK)
		c.ExpireSessions()
		equal(t, c.login(second.session()).status, expired)
	}
}

func TestVersions(t *testing.T) {
	c := start(t, simulator.Options{})
	for _, tc := range []struct{ release, oldest, refused, list string }{
		{"15", "12.0", "11.5", "12.x, 14.0 and 15.0"},
		{"14.0", "11.0", "15.0", "11.x, 12.x and 14.0"},
		{"12.5", "10.0", "14.0", "10.x, 11.x and 12.x"},
		{"10.0", "1.0", "10.5", "are 10.0"},
	} {
		before := c.Queue().ID
		check(t, c.Upgrade(tc.release))
		equal(t, c.Queue().ID == before, false)
		c.version = tc.oldest
		contains(t, c.ok("getCCMVersion", "").texts("return/componentVersion/version"), tc.release+".")
		c.version = tc.refused
		r := c.call("listChange", "")
		equal(t, r.status, 599)
		contains(t, r.header.Get("Content-Type"), "text/html")
		contains(t, r.body, tc.list)
	}
}

func TestWriteThrottle(t *testing.T) {
	c := start(t, simulator.Options{WritesPerMinute: 1})
	c.ok("addRegion", "<region><name>A</name></region>")
	equal(t, c.call("removeRegion", "<name>A</name>").status, http.StatusServiceUnavailable)
	c.ok("getRegion", "<name>A</name>")
	c.advance(time.Minute)
	c.ok("removeRegion", "<name>A</name>")
}

func TestBadOptions(t *testing.T) {
	for want, opts := range map[string]simulator.Options{
		`release "13"`: {Release: "13"},
		"negative":     {PageSize: -1},
		"404 or 401":   {ExpiredCookieStatus: 500},
		"colon":        {Accounts: []simulator.Account{{User: "a:b"}}},
		"twice":        {Accounts: []simulator.Account{{User: "a"}, {User: "a"}}},
		"role":         {Accounts: []simulator.Account{{User: "a", Role: 9}}},
	} {
		_, err := simulator.New(opts)
		if err == nil {
			t.Fatalf("accepted %+v", opts)
		}
		contains(t, err.Error(), want)
	}
}

func TestSelfSignedTLS(t *testing.T) {
	cert, err := simulator.SelfSignedTLS()
	check(t, err)
	c := start(t, simulator.Options{})
	c.server = httptest.NewUnstartedServer(c.Simulator)
	c.server.TLS = &tls.Config{Certificates: []tls.Certificate{cert}}
	c.server.StartTLS() // its client trusts this certificate alone
	defer c.server.Close()
	equal(t, c.login(admin).cookies[0].Secure, true)

	named, err := simulator.SelfSignedTLS("cucm.example.com")
	check(t, err)
	roots := x509.NewCertPool()
	roots.AddCert(named.Leaf)
	for host, want := range map[string]bool{"cucm.example.com": true, "localhost": false} {
		_, err = named.Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: host})
		equal(t, err == nil, want)
	}
}
