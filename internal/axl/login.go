package axl

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptrace"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// cheapOperation needs the AXL role, and next to no work of CUCM.
	cheapOperation = "getCCMVersion"
	loginCookie    = "JSESSIONIDSSO"
)

// login sends req with the password. The caller holds loginLock.
func (c *Client) login(ctx context.Context, req request) (*reply, error) {
	password, err := c.config.Password()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoPassword, err)
	}
	if password == "" {
		// A file is empty while it is being saved, which must not cost a failed login.
		return nil, fmt.Errorf("%w: it is empty, so set CNFGW_AXL_PASSWORD or --axl-password-file", ErrNoPassword)
	}
	a, lastUnanswered, err := c.guard.prepare(ctx, password)
	if err == nil && lastUnanswered {
		err = c.ping(ctx, req.version)
	}
	if err == nil {
		err = c.guard.begin(ctx, &a)
	}
	if err != nil {
		return nil, err
	}

	// A login that never got a connection cannot have counted as a failure at CUCM.
	var unconnected atomic.Bool
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		// The transport asks for a second connection only if it wrote nothing to the
		// first. So if the last request for a connection failed, nothing was sent.
		GetConn: func(string) { unconnected.Store(true) },
		GotConn: func(httptrace.GotConnInfo) { unconnected.Store(false) },
	})
	r, err := c.post(traced, req, func(req *http.Request) { req.SetBasicAuth(c.config.User, password) })
	c.guard.settle(ctx, a, judgeLogin(r, !unconnected.Load()))
	switch {
	case r == nil:
		return nil, err
	case r.status == http.StatusUnauthorized:
		return nil, &PasswordError{RetryAt: a.At.Add(resetWindow)}
	case r.status == http.StatusForbidden:
		return nil, ErrMissingRole
	case r.status != http.StatusNotFound && slices.ContainsFunc(r.cookies, isSessionCookie):
		c.setSession(&session{cookies: mergeCookies(nil, r.cookies), opened: time.Now()})
	}
	return r, err
}

// ping checks that CUCM answers, without sending the password. It runs before a
// login that follows an unanswered one, so that an outage of any length costs
// only one of the account's allowed failures.
func (c *Client) ping(ctx context.Context, version string) error {
	r, err := c.post(ctx, request{version: version, operation: cheapOperation}, func(*http.Request) {})
	switch {
	case r == nil:
		return err
	case r.isLostByProxy():
		return &StatusError{Status: r.status}
	}
	return nil
}

// judgeLogin returns what the reply to a login says about the password.
func judgeLogin(r *reply, sent bool) verdict {
	switch {
	case r == nil && !sent:
		return unjudged
	case r == nil, r.isLostByProxy():
		return unanswered
	case r.status == http.StatusUnauthorized:
		return refused
	case r.deniesAccess():
		return unjudged
	case slices.ContainsFunc(r.cookies, isLoginCookie), r.isSOAP():
		return accepted
	}
	return unjudged
}

func isLoginCookie(cookie *http.Cookie) bool {
	return cookie.Name == loginCookie && isLive(cookie)
}

// isLostByProxy reports that a proxy gave up on CUCM, which may still have seen the request.
func (r *reply) isLostByProxy() bool {
	return r.status == http.StatusBadGateway || r.status == http.StatusGatewayTimeout
}

// isSOAP reports whether the body starts with a SOAP envelope.
func (r *reply) isSOAP() bool {
	start := reply{body: r.body[:min(len(r.body), 4<<10)]}
	return start.parser().openEnvelope() == nil
}

// CheckLogin asks CUCM whether it allows AXL to the Authorization or Cookie
// header in credentials. The status is 200, with any cookies that CUCM set, or
// 401, 403 or 404. Only a wrong schema version leads to a second request. The
// client's own password, session and version are neither sent nor changed.
func (c *Client) CheckLogin(ctx context.Context, credentials http.Header) (status int, cookies []*http.Cookie, err error) {
	fixed, err := ParseVersion(c.config.Version)
	if err != nil {
		return 0, nil, err
	}
	authorize := func(req *http.Request) {
		if slices.ContainsFunc(cookies, isLoginCookie) {
			(&session{cookies: cookies}).authorize(req)
			return
		}
		for _, name := range []string{"Authorization", "Cookie"} {
			for _, value := range credentials.Values(name) {
				req.Header.Add(name, value)
			}
		}
	}
	var tried []string
	version := cmp.Or(fixed, c.Version(), nextVersion(nil, nil))
	for version != "" {
		r, err := c.post(ctx, request{version: version, operation: cheapOperation}, authorize)
		if err != nil {
			return 0, nil, err
		}
		if r.deniesAccess() {
			if r.status != http.StatusForbidden && slices.ContainsFunc(cookies, isLoginCookie) {
				return 0, nil, errors.New("CUCM did not honour the session that it had just opened: check that --axl-url names one node")
			}
			return r.status, nil, nil
		}
		cookies = mergeCookies(cookies, r.cookies)
		if r.status != statusWrongVersion {
			err := r.decode(cheapOperation+"Response", (*parser).skip)
			if err != nil && !errors.As(err, new(*Fault)) {
				return 0, nil, err
			}
			if r.status != http.StatusOK && r.status != http.StatusInternalServerError {
				// A busy server may send a fault before it has checked the login.
				return 0, nil, &StatusError{Status: r.status}
			}
			return http.StatusOK, cookies, nil
		}
		tried = append(tried, version)
		version = nextVersion(offeredVersions(r.body), tried)
	}
	return 0, nil, &VersionError{}
}

// Release returns CUCM's own version, such as 15.0.1.11900(23), as CUCM wrote it.
func (c *Client) Release(ctx context.Context) (release string, err error) {
	var read func(*parser) error
	read = func(p *parser) error {
		return p.children(func(e xml.StartElement) (err error) {
			if e.Name.Local != "version" {
				return read(p)
			}
			release, err = p.text()
			return err
		})
	}
	err = c.call(ctx, cheapOperation, "", read)
	return strings.TrimSpace(release), err
}
