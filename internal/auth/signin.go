package auth

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	signInCookie = "cnfgw_session"
	signInPath   = "/v1"
	signInFor    = 12 * time.Hour
	// maxCookieBytes is the most that browsers keep of a name and a value.
	maxCookieBytes = 4096
	keyBytes       = 32
)

// ErrTooLong means that a credential does not fit in a cookie.
var ErrTooLong = errors.New("this credential is too long for a cookie, which holds about 3,000 bytes: get a shorter one, or send it in the Authorization header of each request")

// ErrKeyNotSaved means that a new session key is in use but could not be written,
// as on a full disk. The gate works all the same.
var ErrKeyNotSaved = errors.New("the key of browser sessions was not saved, so they work only on this gateway and end when it stops")

var (
	errNoHeader          = unauthorized("signing in needs an Authorization header: Bearer and a token, or a CUCM account's Basic credentials")
	errSignedInElsewhere = unauthorized("this session is of another cluster's account: sign in to this cluster")
	errSignInOver        = unauthorized("the session has expired: sign in again")
)

// Note is a value that outlasts the process, and that replicas share.
type Note interface {
	Update(ctx context.Context, change func(old []byte) ([]byte, error)) error
}

// signIn is what a browser's cookie says beside its credential.
type signIn struct {
	expiry time.Time
	// cluster is the one that accepted a CUCM account. No other is asked about it.
	cluster string
}

func newKey() []byte {
	key := make([]byte, keyBytes)
	_, _ = rand.Read(key) // never fails
	return key
}

func (g *Gate) useKey(key []byte) error {
	block, err := aes.NewCipher(key)
	if err == nil {
		g.sealer, err = cipher.NewGCMWithRandomNonce(block)
	}
	return err
}

// KeepSessionKey seals cookies with the key in note, and stores a new key if the
// note has none. Without this call, sign-ins end when the process does. Call it
// before the gate is in use.
func (g *Gate) KeepSessionKey(ctx context.Context, note Note) error {
	if !g.Enabled() {
		return nil
	}
	var key []byte
	err := note.Update(ctx, func(old []byte) ([]byte, error) {
		key = old
		if len(key) != keyBytes {
			key = newKey()
		}
		return key, nil
	})
	if err != nil && key == nil {
		return fmt.Errorf("keep the session key: %w", err)
	}
	if err := g.useKey(key); err != nil {
		return err
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrKeyNotSaved, err)
	}
	return nil
}

// Identify is FromRequest, but it also reads the cookie that SignIn made. An
// Authorization header overrides that cookie, and the cookie overrides CUCM's.
func (g *Gate) Identify(r *http.Request) Credentials {
	if !g.Enabled() || r.Header["Authorization"] != nil {
		return FromRequest(r)
	}
	// A browser may hold two, one of them partitioned.
	cookies := r.CookiesNamed(signInCookie)
	if len(cookies) == 0 {
		return FromRequest(r)
	}
	for _, cookie := range cookies {
		s, header := g.unseal(cookie.Value)
		if s != nil {
			c := FromRequest(&http.Request{RemoteAddr: r.RemoteAddr, Header: http.Header{"Authorization": {header}}})
			c.signIn = s
			return c
		}
	}
	return Credentials{fault: errSignInOver}
}

// SignIn returns the cookies that keep a browser signed in, once admit has accepted the
// Authorization header of r. A cookie alone cannot sign in, or it would never expire.
// Call it only while access control is on.
func (g *Gate) SignIn(r *http.Request, admit func(Credentials) (*Grant, error)) ([]*http.Cookie, error) {
	if r.Header["Authorization"] == nil {
		return nil, errNoHeader
	}
	c := FromRequest(r)
	grant, err := admit(c)
	if err != nil {
		return nil, err
	}
	s := signIn{expiry: time.Now().Add(signInFor)}
	if c.password != nil {
		// An account's grant opens one cluster: the one whose CUCM accepted it.
		s.cluster = grant.rights[0].Clusters[0]
	}
	value := g.seal(s, r.Header.Get("Authorization"))
	if len(signInCookie)+len(value) >= maxCookieBytes {
		return nil, ErrTooLong
	}
	own := &http.Cookie{
		Name:     signInCookie,
		Value:    value,
		Path:     signInPath,
		MaxAge:   int(signInFor.Seconds()),
		HttpOnly: true,
	}
	if c.session != nil {
		// CUCM's cookie would keep the browser in after the sign-in has ended.
		return append([]*http.Cookie{own}, expiredCUCMCookies()...), nil
	}
	return []*http.Cookie{own}, nil
}

// SignOut returns the cookies that remove every credential from a browser.
func SignOut() []*http.Cookie {
	return append([]*http.Cookie{{Name: signInCookie, Path: signInPath, MaxAge: -1, HttpOnly: true}}, expiredCUCMCookies()...)
}

// AlsoAt returns the cookies of SignIn or SignOut, with a copy of the gateway's own
// for each of the paths. One cookie for "/" would go to every application of the host.
func AlsoAt(paths []string, cookies []*http.Cookie) []*http.Cookie {
	all := slices.Clone(cookies)
	for _, cookie := range cookies {
		if cookie.Name != signInCookie {
			continue
		}
		for _, path := range paths {
			another := *cookie
			another.Path = path
			all = append(all, &another)
		}
	}
	return all
}

// expiredCUCMCookies returns cookies that delete CUCM's session cookies, at each
// path from which a browser would send them to the REST routes.
func expiredCUCMCookies() (cookies []*http.Cookie) {
	for _, name := range sessionCookies {
		for _, path := range []string{"/", signInPath} {
			cookies = append(cookies, &http.Cookie{Name: name, Path: path, MaxAge: -1, HttpOnly: true})
		}
	}
	return cookies
}

// DropSignIn removes the cookie that SignIn made from a request's header, and
// leaves the other cookies as they were written.
func DropSignIn(h http.Header) {
	var kept []string
	for _, line := range h["Cookie"] {
		pairs := slices.DeleteFunc(strings.Split(line, ";"), func(pair string) bool {
			name, _, _ := strings.Cut(pair, "=")
			return strings.TrimSpace(name) == signInCookie
		})
		if len(pairs) > 0 {
			kept = append(kept, strings.TrimSpace(strings.Join(pairs, ";")))
		}
	}
	h["Cookie"] = kept
	if kept == nil {
		h.Del("Cookie")
	}
}

func (g *Gate) seal(s signIn, header string) string {
	plain := fmt.Appendf(nil, "%d\n%s\n%s", s.expiry.Unix(), s.cluster, header)
	return base64.RawURLEncoding.EncodeToString(g.sealer.Seal(nil, nil, plain, []byte(signInCookie)))
}

// unseal returns nil for a cookie that is not this gateway's, or has expired.
func (g *Gate) unseal(value string) (s *signIn, header string) {
	sealed, err := base64.RawURLEncoding.DecodeString(value)
	if err != nil {
		return nil, ""
	}
	plain, err := g.sealer.Open(nil, nil, sealed, []byte(signInCookie))
	parts := strings.SplitN(string(plain), "\n", 3)
	if err != nil || len(parts) != 3 {
		return nil, ""
	}
	expiry, err := strconv.ParseInt(parts[0], 10, 64)
	if err != nil || time.Now().Unix() >= expiry {
		return nil, ""
	}
	return &signIn{expiry: time.Unix(expiry, 0), cluster: parts[1]}, parts[2]
}

// narrow returns a grant that ends with the sign-in, and hands on no CUCM
// session that could outlast it.
func (s *signIn) narrow(grant *Grant) *Grant {
	monitor := func(ctx context.Context, end context.CancelCauseFunc) {
		endAt(ctx, s.expiry, end, errSignInOver)
		if grant.monitor != nil {
			grant.monitor(ctx, end)
		}
	}
	narrowed := *grant
	narrowed.cookies = nil
	narrowed.monitor = monitor
	return &narrowed
}
