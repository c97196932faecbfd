package axl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// account is a CUCM and a store that outlast the gateways that use them.
type account struct {
	memoryRefusals
	t        *testing.T
	sim      *simulator.Simulator
	password string
	readOnly bool                     // of the store
	lose     func(*http.Request) bool // says which replies are lost
}

func withAccount(t *testing.T, test func(*testing.T, *account)) {
	synctest.Test(t, func(t *testing.T) {
		test(t, &account{t: t, sim: newSimulator(t, simulator.Options{}), password: simulator.DefaultPassword})
	})
}

func (a *account) Update(ctx context.Context, change func([]byte) ([]byte, error)) error {
	if a.readOnly {
		return errors.New("disk full")
	}
	return a.memoryRefusals.Update(ctx, change)
}

func (a *account) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := inProcess(a.sim).RoundTrip(r)
	if a.lose != nil && a.lose(r) {
		return nil, errors.New("cable cut")
	}
	return resp, err
}

func (a *account) startAt(host string) *Client {
	c := newClient(a.t, host, Config{Transport: a, Refusals: a, Password: func() (string, error) { return a.password, nil }})
	c.guard.hasher = newHasher(1)
	return c
}

func (a *account) start() *Client { return a.startAt("cucm") }
func (a *account) failures() int  { return a.sim.Stats().FailedLogins[simulator.DefaultUser] }

func (a *account) want(c *Client, text string, failures int) {
	a.t.Helper()
	_, err := c.ListChange(a.t.Context(), Position{})
	if !strings.Contains(fmt.Sprint(err), text) || a.failures() != failures {
		a.t.Fatalf("got %v after %d failed logins, want %q after %d", err, a.failures(), text, failures)
	}
}

const noError = "<nil>"

func hasPassword(r *http.Request) bool { return r.Header.Get("Authorization") != "" }

func TestRestartsRepeatNoRefusal(t *testing.T) {
	withAccount(t, func(t *testing.T, a *account) {
		a.password = "hunter2"
		for range 31 {
			a.want(a.start(), "CUCM refused", 1)
			fakeclock.Sleep(time.Minute)
		}
		a.want(a.start(), "CUCM refused", 2)
		if strings.Contains(string(a.value), "hunter2") {
			t.Errorf("stored %s", a.value)
		}
		a.password = simulator.DefaultPassword
		a.want(a.start(), noError, 2)
	})
}

func TestThirdPasswordWaits(t *testing.T) {
	withAccount(t, func(_ *testing.T, a *account) {
		for i, password := range []string{"one", "two"} {
			a.password = password
			a.want(a.start(), "CUCM refused", i+1)
		}
		a.password = simulator.DefaultPassword
		a.want(a.start(), "not been tried yet", 2)
		a.want(a.start(), "at 2000-01-01T00:31:00Z", 2)
		fakeclock.Sleep(31 * time.Minute)
		a.want(a.start(), noError, 2)
	})
}

func TestRefusalBindsOneAccount(t *testing.T) {
	withAccount(t, func(_ *testing.T, a *account) {
		a.password = "right elsewhere"
		a.want(a.start(), "CUCM refused", 1)
		a.sim.SetPassword(simulator.DefaultUser, a.password)
		a.want(a.start(), "CUCM refused", 1)
		a.want(a.startAt("other"), noError, 1)
	})
}

func TestLostRepliesToANewPassword(t *testing.T) {
	withAccount(t, func(_ *testing.T, a *account) {
		c := a.start()
		a.password, a.lose = "wrong", hasPassword
		a.want(c, "cable cut", 1)
		a.want(c, "cable cut", 2)
		a.want(c, "did not answer the last login", 2)
	})
}

func TestLostRepliesToTheAcceptedPassword(t *testing.T) {
	withAccount(t, func(_ *testing.T, a *account) {
		c := a.start()
		a.want(c, noError, 0)
		a.sim.ExpireSessions()
		a.password = "typo"
		a.want(c, "CUCM refused", 1)
		a.password, a.lose = simulator.DefaultPassword, hasPassword
		for range 2 * maxRecords {
			a.want(c, "cable cut", 1)
		}
		a.password = "typo"
		a.want(c, "CUCM refused", 1)
		a.password, a.lose = simulator.DefaultPassword, nil
		a.want(c, noError, 1)
	})
}

func TestLostRepliesCountOnceThePasswordIsRefused(t *testing.T) {
	withAccount(t, func(_ *testing.T, a *account) {
		c := a.start()
		a.want(c, noError, 0)
		a.sim.SetPassword(simulator.DefaultUser, "rotated")
		a.sim.ExpireSessions()
		a.lose = hasPassword
		a.want(c, "cable cut", 1)
		a.lose = nil
		a.want(c, "CUCM refused", 2)
		a.password = "guess"
		a.want(c, "not been tried yet", 2)
	})
}

func TestSpoiltAnswersAreNoFailedLogins(t *testing.T) {
	for name, start := range map[string]string{
		"HTML":                "200 OK\r\nContent-Length: 6\r\n\r\n<html>",
		"HTML with 500":       "500 Error\r\nContent-Length: 6\r\n\r\n<html>",
		"busy":                "503 Busy\r\nContent-Length: 0\r\n\r\n",
		"cut before the body": "200 OK\r\nContent-Length: 999\r\n\r\n",
		"cut in the body":     "200 OK\r\nContent-Length: 999\r\n\r\n<s:Env",
	} {
		var logins atomic.Int32
		c := newClient(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			if logins.Add(1) > 5 {
				_, _ = io.WriteString(w, emptyPage)
			} else if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				_, _ = io.WriteString(conn, "HTTP/1.1 "+strings.Replace(start, "\r\n", "\r\nConnection: close\r\n", 1))
				_ = conn.Close()
			}
		})), Config{})
		for range 5 {
			if _, err := c.ListChange(t.Context(), Position{}); err == nil || errors.As(err, new(*PasswordError)) {
				t.Fatalf("%s: got %v", name, err)
			}
		}
		mustList(t, c)
	}
}

func TestOutageUsesOneLogin(t *testing.T) {
	withAccount(t, func(t *testing.T, a *account) {
		a.lose = func(*http.Request) bool { return true }
		for range 10 {
			a.want(a.start(), "cable cut", 0)
		}
		if logins := a.sim.Stats().Logins[simulator.DefaultUser]; logins != 1 {
			t.Errorf("%d logins in the outage", logins)
		}
		a.lose = nil
		a.want(a.start(), noError, 0)
	})
}

func TestStopsDuringGoodLoginsHoldNothingUp(t *testing.T) {
	withAccount(t, func(_ *testing.T, a *account) {
		a.want(a.start(), noError, 0)
		a.lose = hasPassword
		for range 5 {
			a.want(a.start(), "cable cut", 0)
		}
		a.lose = nil
		a.want(a.start(), noError, 0)
	})
}

func TestStoreThatCannotBeWritten(t *testing.T) {
	withAccount(t, func(_ *testing.T, a *account) {
		a.password, a.readOnly = "wrong", true
		a.want(a.start(), "disk full", 0)

		a.readOnly = false
		a.lose = func(*http.Request) bool { a.readOnly = true; return false }
		c := a.start()
		a.want(c, "CUCM refused", 1)
		a.want(c, "disk full", 1)
		a.want(a.start(), "disk full", 1)

		a.lose, a.readOnly = nil, false
		a.want(c, "CUCM refused", 1)
		a.want(a.start(), "CUCM refused", 1)
	})
}

func TestDamagedRecordIsReplaced(t *testing.T) {
	withAccount(t, func(_ *testing.T, a *account) {
		a.password, a.value = "wrong", []byte("{")
		a.want(a.start(), "CUCM refused", 1)
		a.want(a.start(), "CUCM refused", 1)
	})
}

func TestPasswordRefused(t *testing.T) {
	withAccount(t, func(t *testing.T, a *account) {
		c, replica := a.start(), a.start()
		want := func(c *Client, password string, want bool) {
			t.Helper()
			if got := c.PasswordRefused(t.Context(), password); got != want {
				t.Errorf("PasswordRefused(%q) = %t", password, got)
			}
		}
		want(replica, "early", false)
		a.password = "early"
		a.want(c, "CUCM refused", 1)
		want(c, "early", true)
		want(c, "other", false)
		fakeclock.Sleep(5 * time.Second)
		want(replica, "early", true)

		a.password = simulator.DefaultPassword
		a.want(c, noError, 1)
		want(c, "early", true)

		a.password = "early"
		a.sim.SetPassword(simulator.DefaultUser, "early")
		a.sim.ExpireSessions()
		a.want(c, noError, 1)
		want(c, "early", false)
	})
}

func TestUnsentLoginsDoNotCount(t *testing.T) {
	transport, _ := NewTransport(TLSOptions{})
	transport.DialTLSContext = func(context.Context, string, string) (net.Conn, error) { return nil, errors.New("no route") }
	c := newClient(t, "127.0.0.1", Config{Transport: transport})
	if _, err := c.ListChange(t.Context(), Position{}); err == nil || c.LoginUnanswered(t.Context()) {
		t.Errorf("got %v, and %+v", err, c.guard.known)
	}
}

func TestNoMixOfTroublesLocksTheAccount(t *testing.T) {
	for seed := range uint64(20) {
		withAccount(t, func(t *testing.T, a *account) {
			random := rand.New(rand.NewPCG(seed, 0))
			replicas := []*Client{a.start(), a.start()}
			a.lose = func(*http.Request) bool { a.readOnly = random.IntN(5) == 0; return random.IntN(3) == 0 }
			var last time.Time
			var running int
			for range 300 {
				i, before := random.IntN(2), a.failures()
				if random.IntN(3) == 0 {
					replicas[i] = a.start()
				}
				a.password, a.readOnly = fmt.Sprint("wrong", random.IntN(4)), random.IntN(5) == 0
				_, _ = replicas[i].ListChange(t.Context(), Position{})
				if made := a.failures() - before; made > 0 {
					if time.Since(last) > 30*time.Minute {
						running = 0
					}
					if last, running = time.Now(), running+made; running > 2 {
						t.Fatalf("seed %d: a third failure in a row", seed)
					}
				}
				fakeclock.Sleep(time.Duration(random.IntN(240)) * time.Second)
			}
			if a.failures() < 10 {
				t.Errorf("seed %d: only %d tries", seed, a.failures())
			}
		})
	}
}
