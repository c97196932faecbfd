package axl

import (
	"crypto/tls"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

func basic(user, password string) http.Header {
	r := http.Request{Header: http.Header{}}
	r.SetBasicAuth(user, password)
	return r.Header
}

func TestCheckLogin(t *testing.T) {
	sim := newSimulator(t, simulator.Options{Release: "11.5", Accounts: []simulator.Account{
		{User: simulator.DefaultUser, Password: simulator.DefaultPassword},
		{User: "app", Password: "a"}, {User: "nobody", Password: "n", Role: simulator.RoleNone},
	}})
	requests := 0
	c := newClient(t, "cucm", Config{Transport: inProcess(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if requests++; r.Header.Get("X-Other") != "" {
			t.Errorf("sent %v", r.Header)
		}
		sim.ServeHTTP(w, r)
	}))})
	check := func(credentials http.Header, wantStatus, wantRequests int) []*http.Cookie {
		t.Helper()
		requests = 0
		status, cookies, err := c.CheckLogin(t.Context(), credentials)
		if err != nil || status != wantStatus || requests != wantRequests {
			t.Fatalf("%v: got %d, %v in %d requests", credentials, status, err, requests)
		}
		return cookies
	}
	cookies := check(basic("app", "a"), 200, 2)
	if len(cookies) != 1 || sim.Stats().Sessions != 1 || c.Version() != "" || c.currentSession() != nil {
		t.Fatalf("got %v, %+v, version %q", cookies, sim.Stats(), c.Version())
	}
	mustList(t, c)
	check(http.Header{"Cookie": {cookies[0].Name + "=" + cookies[0].Value}, "X-Other": {"x"}}, 200, 1)
	check(http.Header{"Cookie": {"JSESSIONIDSSO=old"}}, 404, 1)
	check(nil, 401, 1)
	check(basic("app", "wrong"), 401, 1)
	check(basic("nobody", "n"), 403, 1)
	if mustList(t, c); sim.Stats().Logins[simulator.DefaultUser] != 1 {
		t.Errorf("the client lost its session: %+v", sim.Stats())
	}
}

func TestCheckLoginNeedsSOAP(t *testing.T) {
	fault := soap("<s:Fault><faultstring>no</faultstring></s:Fault>")
	for _, tt := range []struct {
		status int
		body   string
		want   int // 0 for an error
	}{{500, fault, 200}, {200, "<html>Log in</html>", 0}, {500, "<html>", 0}, {503, fault, 0}, {302, "", 0}, {599, "", 0}} {
		c := newClient(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(tt.status)
			_, _ = io.WriteString(w, tt.body)
		})), Config{})
		if got, _, err := c.CheckLogin(t.Context(), basic("app", "a")); got != tt.want || (err != nil) != (tt.want == 0) {
			t.Errorf("%+v: got %d, %v", tt, got, err)
		}
	}
}

func TestLegacyTLS(t *testing.T) {
	for name, config := range map[string]*tls.Config{
		"TLS 1.0":          {MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS10},
		"TLS 1.1":          {MinVersion: tls.VersionTLS11, MaxVersion: tls.VersionTLS11},
		"RSA key exchange": {MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_128_CBC_SHA}},
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewUnstartedServer(newSimulator(t, simulator.Options{}))
			server.TLS, server.Config.ErrorLog = config, log.New(io.Discard, "", 0)
			server.StartTLS()
			defer server.Close()
			pin := Fingerprint(server.Certificate())
			for opts, want := range map[TLSOptions]string{
				{Fingerprint: pin}:               "--axl-legacy-tls",
				{Legacy: true}:                   "is not trusted",
				{Fingerprint: pin, Legacy: true}: "",
			} {
				transport, err := NewTransport(opts)
				if err != nil {
					t.Fatal(err)
				}
				_, err = newClient(t, server.URL, Config{Transport: transport}).ListChange(t.Context(), Position{})
				if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
					t.Errorf("%+v: got %v, want %q", opts, err, want)
				}
			}
		})
	}
}
