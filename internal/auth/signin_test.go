package auth_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/auth"
)

func keyedGate(t *testing.T, n *sharedNote, opts auth.Options) *auth.Gate {
	opts.Enabled, opts.Logger = true, slog.New(slog.DiscardHandler)
	g, err := auth.New(opts) // not run, or it would read the token file for 12 hours
	if err == nil {
		err = g.KeepSessionKey(t.Context(), n)
	}
	if err != nil {
		t.Fatal(err)
	}
	return g
}

// signIn returns a request that has only the cookie.
func signIn(t *testing.T, g *auth.Gate, header, cluster string) (*http.Request, error) {
	cookies, err := g.SignIn(&http.Request{Header: http.Header{"Authorization": {header}}}, func(c auth.Credentials) (*auth.Grant, error) {
		return g.AdmitAny(t.Context(), c, cluster)
	})
	r := &http.Request{Header: http.Header{}}
	for _, cookie := range cookies {
		r.AddCookie(cookie)
	}
	return r, err
}

func TestASignInOutlastsARestartButNotTwelveHours(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var n sharedNote
		long := strings.Repeat("x", 3100)
		opts := auth.Options{TokenFile: write(t, filepath.Join(t.TempDir(), "tokens"), "a right\nb "+long)}
		if _, err := signIn(t, keyedGate(t, &n, opts), "Bearer "+long, ""); !errors.Is(err, auth.ErrTooLong) {
			t.Errorf("a long token: %v", err)
		}
		r, _ := signIn(t, keyedGate(t, &n, opts), "Bearer right", "")
		restarted, other := keyedGate(t, &n, opts), keyedGate(t, &sharedNote{}, opts)
		if _, err := other.AdmitAny(t.Context(), other.Identify(r), ""); statusOf(err) != 401 {
			t.Errorf("with another key: %v", err)
		}
		grant, err := restarted.AdmitAny(t.Context(), restarted.Identify(r), "")
		if err != nil {
			t.Fatal(err)
		}
		began, watch := time.Now(), grant.Bind(t.Context(), nil)
		<-watch.Done()
		_, err = restarted.AdmitAny(t.Context(), restarted.Identify(r), "")
		if time.Since(began) != 12*time.Hour || statusOf(context.Cause(watch)) != 401 || statusOf(err) != 401 {
			t.Errorf("after %v: %v, then %v", time.Since(began), context.Cause(watch), err)
		}
	})
}

func TestASignInIsShownOnlyToItsOwnCluster(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var n sharedNote
		east, west := newCUCM(), newCUCM()
		opts := auth.Options{Clusters: []auth.Cluster{{Name: "default", Login: east.login}, {Name: "west", Login: west.login}}}
		r, _ := signIn(t, keyedGate(t, &n, opts), "Basic YXBwOnJpZ2h0", "west") // app:right
		restarted := keyedGate(t, &n, opts)
		if grant, err := restarted.AdmitAny(t.Context(), restarted.Identify(r), "default"); err != nil || !grant.Opens("west") || grant.Cookies() != nil {
			t.Errorf("got %v, %v", grant, err)
		}
		if _, err := restarted.Admit(t.Context(), restarted.Identify(r), "default"); statusOf(err) != 401 || east.asked != 0 {
			t.Errorf("got %v, and the other cluster was asked %d times", err, east.asked)
		}
	})
}
