package auth_test

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

func withCUCM(t *testing.T, test func(*testing.T, *auth.Gate, *cucm)) {
	synctest.Test(t, func(t *testing.T) {
		c := newCUCM()
		test(t, newGate(t, auth.Options{Enabled: true, Clusters: []auth.Cluster{c.cluster("east")}}), c)
		time.Sleep(time.Minute) // lets logins that nobody waits for end
	})
}

func together(n int, f func(i int)) {
	var all sync.WaitGroup
	for i := range n {
		all.Go(func() { f(i) })
	}
	all.Wait()
}

func TestManyCallersShareOneLoginAndItsCookie(t *testing.T) {
	withCUCM(t, func(t *testing.T, g *auth.Gate, c *cucm) {
		together(50, func(int) { want(t, g, 200, basic("app", "right")) })
		grant := want(t, g, 200, basic("app", "right"))
		if session := want(t, g, 200, cookie(grant.Cookies()[0])); !session.SeesSecrets() || c.asked != 1 {
			t.Errorf("CUCM was asked %d times", c.asked)
		}
	})
}

func TestOneWrongPasswordIsOneFailedLoginForFifteenMinutes(t *testing.T) {
	withCUCM(t, func(t *testing.T, g *auth.Gate, c *cucm) {
		for range 14 {
			together(20, func(i int) { want(t, g, 401, basic("app", "wrong"), from(fmt.Sprintf("192.0.2.%d:1", i))) })
			fakeclock.Sleep(time.Minute)
		}
		if err := g.AdmitForward(t.Context(), credentials(basic("app", "wrong")), "east"); statusOf(err) != 401 || c.failed != 1 {
			t.Errorf("%d failed logins, forward = %v", c.failed, err)
		}
		c.passwords["app"] = "wrong"
		fakeclock.Sleep(time.Minute)
		want(t, g, 200, basic("app", "wrong"))
	})
}

func TestALoginThatItsCallerAbandonsStillCounts(t *testing.T) {
	withCUCM(t, func(t *testing.T, g *auth.Gate, c *cucm) {
		for range 20 {
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
			_, _ = g.Admit(ctx, credentials(basic("app", "wrong")), "east")
			cancel()
		}
		if synctest.Wait(); c.failed != 1 {
			t.Errorf("%d failed logins", c.failed)
		}
	})
}

func TestTheGatewaysOwnUserIsNeverTriedOnCUCM(t *testing.T) {
	for _, enabled := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			c, refused := newCUCM(), false
			cluster := c.cluster("east")
			cluster.Refused = func(context.Context, string) bool { return refused }
			g := newGate(t, auth.Options{Enabled: enabled, Clusters: []auth.Cluster{cluster}})
			forward := func(user, password string) int {
				return statusOf(g.AdmitForward(t.Context(), credentials(basic(user, password)), "east"))
			}
			got := fmt.Sprint(forward("gateway", "own"), forward("gateway", "typo"), forward("GATEWAY ", "typo"))
			refused = true
			if got += fmt.Sprint(" ", forward("gateway", "own")); got != "200 401 401 401" || c.asked != 0 {
				t.Errorf("auth %v: %s, and CUCM was asked %d times", enabled, got, c.asked)
			}
		})
	}
}

func TestAcceptedCredentialsOutlastAnOutageButNotForEver(t *testing.T) {
	withCUCM(t, func(t *testing.T, g *auth.Gate, c *cucm) {
		want(t, g, 200, basic("app", "right"))
		c.change(func() { c.hung = true })
		fakeclock.Sleep(time.Hour)
		began := time.Now()
		for range 10 {
			want(t, g, 200, basic("app", "right"))
		}
		if took := time.Since(began); took > 2*time.Second {
			t.Errorf("callers waited %v for a hung CUCM", took)
		}
		c.change(func() { c.hung, c.down = false, true })
		want(t, g, 503, basic("app", "new"))
		fakeclock.Sleep(12 * time.Hour)
		want(t, g, 503, basic("app", "right"))
	})
}

func TestAChangedPasswordEndsItsWatches(t *testing.T) {
	withCUCM(t, func(t *testing.T, g *auth.Gate, c *cucm) {
		var watches []context.Context
		for range 5 {
			watches = append(watches, want(t, g, 200, basic("app", "right")).Bind(t.Context(), nil))
		}
		fakeclock.Sleep(20 * time.Minute)
		if watches[0].Err() != nil {
			t.Fatal("a good password's watch ended")
		}
		c.change(func() { c.passwords["app"] = "changed" })
		fakeclock.Sleep(6 * time.Minute)
		for _, w := range watches {
			if statusOf(context.Cause(w)) != 401 || c.failed != 1 {
				t.Errorf("watch: %v, after %d failed logins", context.Cause(w), c.failed)
			}
		}
	})
}

func TestADeadSessionIsNotHandedOutAgain(t *testing.T) {
	withCUCM(t, func(t *testing.T, g *auth.Gate, c *cucm) {
		dead := want(t, g, 200, basic("app", "right")).Cookies()[0]
		clear(c.sessions)
		g.Forwarded(credentials(cookie(dead)), "east", auth.Outcome{Status: http.StatusNotFound})
		want(t, g, 401, cookie(dead))
		if fresh := want(t, g, 200, basic("app", "right"), cookie(dead)).Cookies()[0]; fresh.Value == dead.Value {
			t.Error("got the dead cookie")
		}
	})
}

func TestOnlyARefusedReadProvesAPasswordWrong(t *testing.T) {
	withCUCM(t, func(t *testing.T, g *auth.Gate, c *cucm) {
		want(t, g, 200, basic("app", "right"))
		g.Forwarded(credentials(basic("app", "right")), "east", auth.Outcome{Status: 401, Write: true})
		want(t, g, 200, basic("app", "right"))
		g.Forwarded(credentials(basic("app", "right")), "east", auth.Outcome{Status: 401})
		if want(t, g, 401, basic("app", "right")); c.asked != 2 {
			t.Errorf("CUCM was asked %d times", c.asked)
		}
		want(t, g, 403, basic("guest", "right"))
	})
}

func TestGuessingIsLimitedAndSparesEveryoneElse(t *testing.T) {
	withCUCM(t, func(t *testing.T, g *auth.Gate, c *cucm) {
		want(t, g, 200, basic("app", "right"))
		began := time.Now()
		for i := range 30 {
			status := 429
			if i < 10 {
				status = 401
			}
			want(t, g, status, basic("app", fmt.Sprint("guess", i)))
		}
		if took := time.Since(began); c.failed != 10 || took < 3*time.Second {
			t.Errorf("30 guesses took %v and made %d failed logins", took, c.failed)
		}
		began = time.Now()
		if want(t, g, 200, basic("app", "right")); time.Since(began) != 0 {
			t.Error("an accepted password had to wait")
		}
		want(t, g, 200, basic("gateway", "own"))
		want(t, g, 401, basic("app", "typo"), from("[2001:db8::1]:1"))

		// Good logins use up nothing, however many come at once.
		for i := range 40 {
			c.passwords[fmt.Sprint("user", i)] = "right"
		}
		together(40, func(i int) { want(t, g, 200, basic(fmt.Sprint("user", i), "right"), from("192.0.2.99:1")) })
	})
}

func TestCredentialsOpenOnlyTheClusterThatAcceptedThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		east, west := newCUCM(), newCUCM()
		west.passwords["app"] = "other"
		g := newGate(t, auth.Options{Enabled: true, Clusters: []auth.Cluster{west.cluster("west"), east.cluster("east")}})
		session := cookie(want(t, g, 200, basic("app", "right")).Cookies()[0])

		for _, shown := range []option{basic("app", "right"), session} {
			if grant, err := g.AdmitAny(t.Context(), credentials(shown), "west"); err != nil || grant.Opens("west") || !grant.Opens("east") {
				t.Errorf("AdmitAny = %+v, %v", grant, err)
			}
		}
		if _, err := g.Admit(t.Context(), credentials(session), "west"); statusOf(err) != 401 || west.asked != 0 {
			t.Errorf("east's session on west: %v, and west was asked %d times", err, west.asked)
		}
		if _, err := g.Admit(t.Context(), credentials(basic("app", "right")), "west"); statusOf(err) != 401 || east.asked != 1 {
			t.Errorf("east's password on west: %v", err)
		}
	})
}

func TestOddAuthorizationNeverReachesCUCM(t *testing.T) {
	g := newGate(t, auth.Options{Clusters: []auth.Cluster{newCUCM().cluster("east")}})
	header := func(v string) option { return func(r *http.Request) { r.Header.Add("Authorization", v) } }
	for _, opts := range [][]option{
		{bearer("token")}, {header("Basic Z2F0ZXdheTp4eQ")}, {header("Digest x")}, {header("")}, {basic("app", "right"), header("Basic eDp5")},
	} {
		if err := g.AdmitForward(t.Context(), credentials(opts...), "east"); statusOf(err) != 401 {
			t.Errorf("forward = %v", err)
		}
	}
	if printed := fmt.Sprintf("%v %+v", credentials(bearer("s3cret")), credentials(bearer("s3cret"))); printed != "(credentials) (credentials)" {
		t.Errorf("credentials print as %s", printed)
	}
}

// forward passes a call on as soapcompat does, and returns the caller's status.
func forward(t *testing.T, g *auth.Gate, c *cucm, write bool, opts ...option) int {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r := request(opts...)
	if err := g.AdmitForward(ctx, auth.FromRequest(r), "east"); err != nil {
		return statusOf(err)
	}
	status, cookies, _ := c.login(ctx, r.Header)
	if user, _, _ := r.BasicAuth(); write && user == "reader" {
		status = http.StatusUnauthorized
	}
	g.Forwarded(auth.FromRequest(r), "east", auth.Outcome{Status: status, Write: write, Cookies: cookies})
	return status
}

func TestPassingCallsOnNeverLocksAnAccount(t *testing.T) {
	for i := range 8 {
		enabled, write, account := i&1 != 0, i&2 != 0, map[bool]option{false: basic("app", "right"), true: basic("gateway", "own")}[i&4 != 0]
		synctest.Test(t, func(t *testing.T) {
			c := newCUCM()
			c.passwords["gateway"] = "own"
			g := newGate(t, auth.Options{Enabled: enabled, Clusters: []auth.Cluster{c.cluster("east")}})
			began := time.Now()
			together(8, func(int) { forward(t, g, c, write, account) })
			if took := time.Since(began); took > 150*time.Millisecond {
				t.Errorf("case %d: calls with a good password took turns, for %v", i, took)
			}

			clear(c.passwords)
			fakeclock.Sleep(time.Minute)
			together(8, func(int) {
				for range 3 {
					if status := forward(t, g, c, write, account); status != 401 {
						t.Errorf("case %d: status %d", i, status)
					}
				}
			})
			if most := map[bool]int{false: 1, true: 2}[write]; c.failed > most {
				t.Errorf("case %d: %d failed logins", i, c.failed)
			}
		})
	}
}

func TestAReadOnlyAccountsWritesCostNoExtraLogins(t *testing.T) {
	withCUCM(t, func(t *testing.T, g *auth.Gate, c *cucm) {
		c.passwords["reader"] = "right"
		for range 5 {
			forward(t, g, c, true, basic("reader", "right"))
		}
		if want(t, g, 200, basic("reader", "right")); c.logins != 6 {
			t.Errorf("%d logins", c.logins)
		}
	})
}

func TestAClientKeepsTheNewerSessionThatCUCMGaveIt(t *testing.T) {
	withCUCM(t, func(t *testing.T, g *auth.Gate, _ *cucm) {
		dead, fresh := want(t, g, 200, basic("app", "right")).Cookies()[0], &http.Cookie{Name: "JSESSIONIDSSO", Value: "fresh"}
		g.Forwarded(credentials(basic("app", "right"), cookie(dead)), "east", auth.Outcome{Status: 200, Cookies: []*http.Cookie{fresh}})
		if got := want(t, g, 200, basic("app", "right"), cookie(fresh)).Cookies(); got != nil {
			t.Errorf("its cookie was replaced by %v", got)
		}
		want(t, g, 401, cookie(dead))
	})
}

func TestStaleCookiesDoNotBlockALogin(t *testing.T) {
	withCUCM(t, func(t *testing.T, g *auth.Gate, c *cucm) {
		for i := range 30 {
			want(t, g, 401, cookie(&http.Cookie{Name: "JSESSIONIDSSO", Value: fmt.Sprint(i)}))
		}
		if want(t, g, 200, basic("app", "right")); c.asked != 11 {
			t.Errorf("CUCM was asked %d times", c.asked)
		}
	})
}

func TestGuessingDoesNotKeepAnOldPasswordsWatchAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster, rotated := newCUCM().cluster("east"), time.Now().Add(10*time.Second)
		cluster.Password = func() (string, error) { return fmt.Sprint(time.Now().After(rotated)), nil }
		g := newGate(t, auth.Options{Enabled: true, Clusters: []auth.Cluster{cluster}})
		watch := want(t, g, 200, basic("gateway", "false")).Bind(t.Context(), nil)
		for i := 0; time.Since(rotated) < 7*time.Second; i++ {
			_, _ = g.Admit(t.Context(), credentials(basic("gateway", fmt.Sprint(i))), "east")
		}
		if statusOf(context.Cause(watch)) != 401 {
			t.Errorf("the watch: %v", context.Cause(watch))
		}
	})
}
