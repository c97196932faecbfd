package auth

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/netip"
	"strings"
)

// sessionCookies are the names of Tomcat's session cookies. The first is the
// single sign-on cookie, which all of CUCM's applications accept.
var sessionCookies = []string{"JSESSIONIDSSO", "JSESSIONID"}

// Credentials are what a request shows. They live no longer than the request.
type Credentials struct {
	bearer            string
	password, session *login
	fault             *Denial // set if the credentials are malformed or expired
	address           netip.Prefix
	// signIn is set if the credentials came from a browser's sign-in cookie.
	signIn *signIn
}

// login is a credential that only CUCM can judge: a password or a session.
type login struct {
	key            digest
	user, password string
	cookie         *http.Cookie
}

// FromRequest returns the credentials of an HTTP or gRPC request.
func FromRequest(r *http.Request) Credentials {
	c := Credentials{address: addressOf(r), session: sessionIn(r.Cookies())}
	headers := r.Header.Values("Authorization")
	if len(headers) == 0 {
		return c
	}
	scheme, token, _ := strings.Cut(headers[0], " ")
	user, password, isBasic := r.BasicAuth()
	token = strings.TrimSpace(token)
	switch {
	case len(headers) == 1 && isBasic:
		c.password = &login{key: digestOf("password", user, password), user: user, password: password}
	case len(headers) == 1 && strings.EqualFold(scheme, "Bearer") && token != "":
		c.bearer = token
	default:
		c.fault = errMalformed
	}
	return c
}

// String keeps credentials out of anything that prints them.
func (Credentials) String() string { return "(credentials)" }

// Caller names whom a request's work is charged to when callers take turns. It
// is the credential, or the peer's address if there is none, and it holds no
// secret. It is the same for all of an account's passwords.
func (c Credentials) Caller() string {
	var key digest
	switch {
	case c.bearer != "":
		key = digestOf("bearer", c.bearer)
	case c.password != nil:
		key = digestOf("user", c.password.account())
	case c.session != nil:
		key = c.session.key
	default:
		return c.address.String()
	}
	return hex.EncodeToString(key[:12])
}

// Account returns the user name that came with a password, unchecked, or "".
func (c Credentials) Account() string {
	if c.password == nil {
		return ""
	}
	return c.password.account()
}

// HasOwnToken reports whether the request itself holds a bearer token. A browser adds a
// cookie or a remembered password by itself, but never a token, so another site's page
// cannot have forged such a request.
func (c Credentials) HasOwnToken() bool {
	return c.bearer != "" && c.signIn == nil
}

// account returns the user name in one spelling, since CUCM takes it in any letter case.
func (l *login) account() string {
	return strings.ToLower(strings.TrimSpace(l.user))
}

// checkPresent returns a *Denial if the credentials are missing or malformed.
func (c Credentials) checkPresent() error {
	switch {
	case c.fault != nil:
		return c.fault
	case c.bearer == "" && c.password == nil && c.session == nil:
		return errNoCredentials
	}
	return nil
}

// login prefers the password, which still stands when the session has expired.
func (c Credentials) login() *login {
	return cmp.Or(c.password, c.session)
}

func sessionIn(cookies []*http.Cookie) *login {
	for _, name := range sessionCookies {
		for _, cookie := range cookies {
			if cookie.Name == name && cookie.Value != "" && cookie.MaxAge >= 0 {
				return &login{key: digestOf("session", name, cookie.Value), cookie: cookie}
			}
		}
	}
	return nil
}

// header returns a header with this credential alone, so that CUCM's verdict
// cannot be about another one.
func (l *login) header() http.Header {
	r := http.Request{Header: http.Header{}}
	if l.cookie != nil {
		r.AddCookie(l.cookie)
	} else {
		r.SetBasicAuth(l.user, l.password)
	}
	return r.Header
}

// addressOf counts an IPv6 network as one caller, since one host can use all of it.
func addressOf(r *http.Request) netip.Prefix {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // peers without an address share one
	addr := peer.Addr().Unmap()
	prefix, _ := addr.Prefix(min(addr.BitLen(), 64))
	return prefix
}

// digest stands for a secret wherever one is remembered. Its key dies with the
// process, so neither a digest nor the time that a lookup takes helps a guesser.
type digest [sha256.Size]byte

var digestKey = []byte(rand.Text())

// digestOf returns the digest of its parts joined by colons. Only the last part
// may hold a colon, or different parts could have one digest.
func digestOf(parts ...string) (d digest) {
	mac := hmac.New(sha256.New, digestKey)
	mac.Write([]byte(strings.Join(parts, ":")))
	mac.Sum(d[:0])
	return d
}
