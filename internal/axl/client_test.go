package axl

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

func serve(t *testing.T, h http.Handler) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL
}

func newSimulator(t *testing.T, opts simulator.Options) *simulator.Simulator {
	t.Helper()
	sim, err := simulator.New(opts)
	if err != nil {
		t.Fatal(err)
	}
	return sim
}

func newClient(t *testing.T, url string, config Config) *Client {
	t.Helper()
	var err error
	if config.URL, err = ParseURL(url); err != nil {
		t.Fatal(err)
	}
	config.User = simulator.DefaultUser
	if config.Password == nil {
		config.Password = func() (string, error) { return simulator.DefaultPassword, nil }
	}
	return NewClient(config)
}

func mustList(t *testing.T, c *Client) *Page {
	t.Helper()
	page, err := c.ListChange(t.Context(), Position{})
	if err != nil {
		t.Fatal(err)
	}
	return page
}

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// inProcess reaches h without a socket, which synctest's clock cannot wait on.
func inProcess(h http.Handler) http.RoundTripper {
	return transportFunc(func(r *http.Request) (*http.Response, error) {
		w := httptest.NewRecorder()
		h.ServeHTTP(w, r)
		return w.Result(), nil
	})
}

func TestRequestOnTheWire(t *testing.T) {
	url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if r.URL.Path != "/axl/" || r.ContentLength <= 0 || r.Header.Get("Expect") != "" ||
			r.Header.Get("SOAPAction") != `"CUCM:DB ver=12.5 listChange"` ||
			!strings.Contains(string(body), `AXL/API/12.5"`) ||
			!strings.Contains(string(body), `<startChangeId queueId="0&#34;&lt;&amp;">42</startChangeId>`) {
			t.Errorf("got %s %v %s", r.URL, r.Header, body)
		}
		_, _ = io.WriteString(w, emptyPage)
	}))
	if _, err := newClient(t, url, Config{Version: "12.5"}).ListChange(t.Context(), Position{`0"<&`, 42}); err != nil {
		t.Fatal(err)
	}
}

func TestFindsVersion(t *testing.T) {
	for _, release := range Versions {
		sim := newSimulator(t, simulator.Options{Release: release})
		var requests atomic.Int32
		c := newClient(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			requests.Add(1)
			sim.ServeHTTP(w, r)
		})), Config{Version: "auto"})
		mustList(t, c)
		mustList(t, c)
		if c.Version() != release || requests.Load() > 3 || sim.Stats().Sessions != 1 {
			t.Errorf("CUCM %s: found %q in %d requests, %+v", release, c.Version(), requests.Load(), sim.Stats())
		}
	}
}

func TestWalksDownWithoutAHint(t *testing.T) {
	for _, served := range []string{"10.5", "none"} {
		c := newClient(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !strings.Contains(r.Header.Get("SOAPAction"), served) {
				w.WriteHeader(statusWrongVersion)
			}
			_, _ = io.WriteString(w, emptyPage)
		})), Config{})
		_, err := c.ListChange(t.Context(), Position{})
		if got := cmp.Or(c.Version(), "none"); got != served || errors.As(err, new(*VersionError)) != (served == "none") {
			t.Errorf("found %s, %v; want %s", got, err, served)
		}
	}
}

func TestUpgrade(t *testing.T) {
	sim := newSimulator(t, simulator.Options{Release: "11.5"})
	url := serve(t, sim)
	auto, fixed := newClient(t, url, Config{}), newClient(t, url, Config{Version: "11.5"})
	mustList(t, auto)
	mustList(t, fixed)
	if err := sim.Upgrade("15.0"); err != nil {
		t.Fatal(err)
	}
	if mustList(t, auto); auto.Version() != "15.0" {
		t.Errorf("version is %s after the upgrade", auto.Version())
	}
	_, err := fixed.ListChange(t.Context(), Position{})
	if v, ok := errors.AsType[*VersionError](err); !ok || !slices.Equal(v.Offered, Versions[4:]) || !strings.Contains(err.Error(), "--axl-version") {
		t.Errorf("fixed version: got %v", err)
	}
}

// A fetch is often under way when a poll finds that CUCM has restarted.
func TestACallUnderWayDoesNotUndoARecheck(t *testing.T) {
	for name, endsLast := range map[string]bool{"it ends before the search": false, "it ends after the search": true} {
		scenario := func(t *testing.T) {
			sim := newSimulator(t, simulator.Options{Release: "12.5"})
			c := newClient(t, "cucm", Config{Transport: inProcess(sim)})
			mustList(t, c)
			if err := sim.Upgrade("15.0"); err != nil {
				t.Fatal(err)
			}
			mustList(t, c) // CUCM 15 still serves 12.5.

			sim.SetReplyTime(time.Second)
			var slowCall sync.WaitGroup
			slowCall.Go(func() {
				if _, err := c.Release(t.Context()); err != nil {
					t.Error(err)
				}
			})
			synctest.Wait()
			sim.SetReplyTime(0)

			c.RecheckVersion()
			if endsLast {
				mustList(t, c)
			}
			slowCall.Wait()
			mustList(t, c)
			if got := c.Version(); got != "15.0" {
				t.Errorf("the version is %s, want 15.0", got)
			}
		}
		t.Run(name, func(t *testing.T) { synctest.Test(t, scenario) })
	}
}

func TestOneSession(t *testing.T) {
	for _, status := range []int{http.StatusNotFound, http.StatusUnauthorized} {
		sim := newSimulator(t, simulator.Options{ExpiredCookieStatus: status})
		var withPassword atomic.Int32
		c := newClient(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") != "" {
				withPassword.Add(1)
			}
			sim.ServeHTTP(w, r)
		})), Config{})
		for want := int32(1); want <= 3; want++ {
			var calls sync.WaitGroup
			for range 10 {
				calls.Go(func() {
					if _, err := c.ListChange(t.Context(), Position{}); err != nil {
						t.Error(err)
					}
				})
			}
			calls.Wait()
			if got := withPassword.Load(); got != want {
				t.Fatalf("expiry by %d: password sent %d times, want %d", status, got, want)
			}
			sim.ExpireSessions()
		}
	}
}

func TestRefusedPasswordNeverLocksTheAccount(t *testing.T) {
	for _, passwords := range [][]string{{"wrong"}, {"wrong", "also wrong"}, {"wrong", ""}} {
		synctest.Test(t, func(t *testing.T) {
			sim := newSimulator(t, simulator.Options{})
			var password string
			var tries []time.Time
			c := newClient(t, "cucm", Config{
				Password: func() (string, error) { return password, nil },
				Transport: inProcess(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					tries = append(tries, time.Now())
					sim.ServeHTTP(w, r)
				})),
			})
			for i := range 3 * 60 {
				password = passwords[i%len(passwords)]
				_, err := c.ListChange(t.Context(), Position{})
				if err == nil || errors.As(err, new(*PasswordError)) != (password != "") || strings.Contains(err.Error(), "wrong") {
					t.Fatalf("password %q: got %v", password, err)
				}
				fakeclock.Sleep(time.Minute)
			}
			if len(tries) < 5 {
				t.Errorf("only %d tries in 3 hours", len(tries))
			}
			for i := 2; i < len(tries); i++ {
				if span := tries[i].Sub(tries[i-2]); span <= 30*time.Minute {
					t.Errorf("three failures in %v", span)
				}
			}
			password = simulator.DefaultPassword
			mustList(t, c) // sent at once, and the account is not locked
		})
	}
}

func TestFailedReplies(t *testing.T) {
	is := func(target error) func(error) bool { return func(err error) bool { return errors.Is(err, target) } }
	says := func(text string) func(error) bool {
		return func(err error) bool { return strings.Contains(err.Error(), text) }
	}
	status := func(want int) func(error) bool {
		return func(err error) bool { s, ok := errors.AsType[*StatusError](err); return ok && s.Status == want }
	}
	fault := func(code int, message string) func(error) bool {
		return func(err error) bool {
			f, ok := errors.AsType[*Fault](err)
			return ok && f.Code == code && f.Message == message
		}
	}
	long := "a\n\u009b" + strings.Repeat("x", 5000)
	for name, tt := range map[string]struct {
		status       int
		length, body string
		check        func(error) bool
	}{
		"qualified fault": {500, "", soap(`<s:Fault><faultstring>no</faultstring><detail><n:axlError xmlns:n="n"><axlcode>-1</axlcode></n:axlError></detail></s:Fault>`), fault(-1, "no")},
		"fault with 200":  {200, "", soap("<s:Fault><faultstring>" + long + "</faultstring></s:Fault>"), fault(0, long)},
		"no role":         {403, "", "<html>hunter2", is(ErrMissingRole)},
		"no service":      {404, "", "<html>hunter2", status(404)},
		"busy":            {503, "", "<html>hunter2", status(503)},
		"HTML with 500":   {500, "", "<html>hunter2", status(500)},
		"redirect":        {307, "", "", status(307)},
		"HTML":            {200, "", "<!DOCTYPE html><html lang=en>hunter2", is(ErrNotXML)},
		"JSON":            {200, "", `{"a": "hunter2"}`, is(ErrNotXML)},
		"no body":         {200, "", "", is(ErrCutOff)},
		"short document":  {200, "", strings.TrimSuffix(emptyPage, "</s:Envelope>"), is(ErrCutOff)},
		"short body":      {200, "9999", emptyPage, is(ErrCutOff)},
		"announced huge":  {200, "99999999999", "", is(ErrCutOff)},
		"huge":            {200, "", strings.Repeat(" ", maxReplyBytes+1<<16), is(ErrTooLarge)},
		"deep":            {200, "", response(strings.Repeat("<a>", maxDepth)), says("nested")},
		"other operation": {200, "", soap("<getPhoneResponse/>"), says("no listChangeResponse")},
		"malformed":       {200, "", response("<a></" + strings.Repeat("b", 5000) + ">"), says("cannot read")},
	} {
		t.Run(name, func(t *testing.T) {
			var requests atomic.Int32
			c := newClient(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				requests.Add(1)
				w.Header().Set("Location", "/elsewhere")
				if tt.length != "" {
					w.Header().Set("Content-Length", tt.length)
				}
				w.WriteHeader(tt.status)
				_, _ = io.WriteString(w, tt.body)
			})), Config{})
			page, err := c.ListChange(t.Context(), Position{})
			if page != nil || err == nil || !tt.check(err) || strings.Contains(err.Error(), "hunter2") || requests.Load() != 1 {
				t.Fatalf("got %v, %v after %d requests", page, err, requests.Load())
			}
			checkText(t, err)
		})
	}
}

func TestSilentServer(t *testing.T) {
	for _, sendHeader := range []bool{false, true} {
		c := newClient(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			if sendHeader {
				_ = http.NewResponseController(w).Flush()
			}
			<-r.Context().Done()
		})), Config{Timeout: 50 * time.Millisecond})
		if _, err := c.ListChange(t.Context(), Position{}); !errors.Is(err, ErrTimeout) {
			t.Errorf("header sent %t: got %v", sendHeader, err)
		}
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(b []byte) (int, error) { return f(b) }

func TestSlowReplyGetsLongerButNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newClient(t, "cucm", Config{Transport: transportFunc(func(r *http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(readerFunc(func(b []byte) (int, error) {
				time.Sleep(10 * time.Millisecond)
				return min(len(b), 100), r.Context().Err()
			}))}, nil
		})})
		start := time.Now()
		_, err := c.ListChange(t.Context(), Position{})
		if took := time.Since(start).Round(time.Second); !errors.Is(err, ErrTimeout) || took != 5*time.Minute {
			t.Errorf("got %v after %v", err, took)
		}
	})
}

func TestDeadCookieThatGetsALoginPage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newClient(t, "cucm", Config{Transport: inProcess(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body := "<html>Please log in</html>"
			if r.Header.Get("Authorization") != "" {
				http.SetCookie(w, &http.Cookie{Name: "JSESSIONIDSSO", Value: "1"})
				body = emptyPage
			}
			_, _ = io.WriteString(w, body)
		}))})
		mustList(t, c)
		fakeclock.Sleep(30 * time.Minute)
		if _, err := c.ListChange(t.Context(), Position{}); !errors.Is(err, ErrNotXML) {
			t.Fatalf("got %v, want ErrNotXML", err)
		}
		mustList(t, c)
	})
}
