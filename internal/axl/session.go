package axl

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"
)

// trustedAge spaces the logins that unreadable replies cause.
const trustedAge = 5 * time.Minute

// session is the cookies of one login.
type session struct {
	cookies []*http.Cookie
	opened  time.Time
}

func (s *session) authorize(req *http.Request) {
	for _, cookie := range s.cookies {
		req.AddCookie(cookie)
	}
}

// deniesAccess covers CUCM's answers to an expired cookie too.
func (r *reply) deniesAccess() bool {
	return r.status == http.StatusUnauthorized || r.status == http.StatusForbidden || r.status == http.StatusNotFound
}

// send uses the session if there is one and CUCM honours it, or else logs in.
func (c *Client) send(ctx context.Context, req request) (*reply, error) {
	used := c.currentSession()
	if used != nil {
		if r, err := c.post(ctx, req, used.authorize); err != nil || !r.deniesAccess() {
			c.keepCookies(used, r)
			return r, err
		}
	}
	select {
	case c.loginTurn <- struct{}{}:
		defer func() { <-c.loginTurn }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if newer := c.currentSession(); newer != nil && (used == nil || !newer.opened.Equal(used.opened)) {
		if r, err := c.post(ctx, req, newer.authorize); err != nil || !r.deniesAccess() {
			return r, err
		}
	}
	c.setSession(nil)
	return c.login(ctx, req)
}

func isSessionCookie(cookie *http.Cookie) bool {
	return strings.HasPrefix(cookie.Name, "JSESSIONID") && isLive(cookie)
}

func isLive(cookie *http.Cookie) bool {
	return cookie.Value != "" && cookie.MaxAge >= 0
}

// mergeCookies lets a later cookie replace or delete one of the same name.
// All go back to the one URL that set them, so paths and domains don't matter.
func mergeCookies(old, fresh []*http.Cookie) []*http.Cookie {
	const maxCookies = 16
	merged := slices.Clone(old)
	for _, cookie := range fresh {
		merged = slices.DeleteFunc(merged, func(c *http.Cookie) bool { return c.Name == cookie.Name })
		if isLive(cookie) && len(merged) < maxCookies {
			merged = append(merged, cookie)
		}
	}
	return merged
}

func (c *Client) currentSession() *session {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.session
}

func (c *Client) setSession(s *session) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.session = s
}

// keepCookies follows cookies that are set after the login.
func (c *Client) keepCookies(used *session, r *reply) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r != nil && len(r.cookies) > 0 && c.session == used {
		c.session = &session{cookies: mergeCookies(used.cookies, r.cookies), opened: used.opened}
	}
}

// doubtSession follows a reply that is not SOAP, which may be a login page or
// a redirect to one. Without it, a dead cookie could be sent for ever.
func (c *Client) doubtSession() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session != nil && time.Since(c.session.opened) > trustedAge {
		c.session = nil
	}
}
