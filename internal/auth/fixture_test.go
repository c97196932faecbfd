package auth_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/auth"
)

// cucm judges logins in memory, so that tests can run on synctest's clock. The
// server's tests cover the same ground over sockets.
type cucm struct {
	mu             sync.Mutex
	passwords      map[string]string
	sessions       map[string]bool
	logins, failed int
	asked          int
	down, hung     bool
}

func newCUCM() *cucm {
	return &cucm{passwords: map[string]string{"app": "right", "guest": "right"}, sessions: map[string]bool{}}
}

func (c *cucm) change(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

func (c *cucm) login(ctx context.Context, h http.Header) (int, []*http.Cookie, error) {
	time.Sleep(50 * time.Millisecond) // the round trip, on synctest's clock
	c.mu.Lock()
	defer c.mu.Unlock()
	c.asked++
	r := &http.Request{Header: h}
	user, password, isBasic := r.BasicAuth()
	switch {
	case c.hung:
		c.mu.Unlock()
		<-ctx.Done()
		c.mu.Lock()
		return 0, nil, ctx.Err()
	case c.down:
		return 0, nil, errors.New("down")
	case !isBasic && c.sessions[r.Cookies()[0].Value]:
		return http.StatusOK, nil, nil
	case !isBasic:
		return http.StatusNotFound, nil, nil
	case c.passwords[user] != password:
		c.failed++
		return http.StatusUnauthorized, nil, nil
	case user == "guest":
		return http.StatusForbidden, nil, nil
	}
	c.logins++
	id := fmt.Sprintf("%p-%d", c, c.logins)
	c.sessions[id] = true
	return http.StatusOK, []*http.Cookie{{Name: "JSESSIONIDSSO", Value: id}}, nil
}

func (c *cucm) cluster(name string) auth.Cluster {
	return auth.Cluster{Name: name, User: "gateway", Password: func() (string, error) { return "own", nil }, Login: c.login}
}

func newGate(t *testing.T, opts auth.Options) *auth.Gate {
	t.Helper()
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.DiscardHandler)
	}
	g, err := auth.New(opts)
	if err != nil {
		t.Fatal(err)
	}
	go g.Run(t.Context())
	return g
}

type option func(*http.Request)

func basic(user, password string) option {
	return func(r *http.Request) { r.SetBasicAuth(user, password) }
}

func bearer(token string) option {
	return func(r *http.Request) { r.Header.Add("Authorization", "Bearer "+token) }
}

func cookie(c *http.Cookie) option { return func(r *http.Request) { r.AddCookie(c) } }

func from(address string) option { return func(r *http.Request) { r.RemoteAddr = address } }

func credentials(opts ...option) auth.Credentials { return auth.FromRequest(request(opts...)) }

func request(opts ...option) *http.Request {
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	for _, o := range opts {
		o(r)
	}
	return r
}

func statusOf(err error) int {
	if denial, ok := errors.AsType[*auth.Denial](err); ok {
		return denial.Status
	} else if err != nil {
		return -1
	}
	return http.StatusOK
}

// want checks the verdict on a request for the cluster "east".
func want(t *testing.T, g *auth.Gate, status int, opts ...option) *auth.Grant {
	t.Helper()
	grant, err := g.Admit(t.Context(), credentials(opts...), "east")
	if statusOf(err) != status {
		t.Errorf("got %d (%v), want %d", statusOf(err), err, status)
	}
	return grant
}
