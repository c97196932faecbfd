// Package auth decides who may read what, the same way for gRPC, REST and SOAP.
// docs/security.md gives the model.
//
// A [Gate] takes a request's [Credentials], and returns a [Grant] or a [Denial]. It checks
// a bearer token itself, against the token file or the OIDC issuer's keys. Only CUCM can
// judge a password or a session cookie, so each cluster has a realm, which asks that CUCM
// and caches its verdicts. The realm also keeps callers from repeating a wrong password,
// since CUCM locks an account after a few failed logins.
package auth

import (
	"cmp"
	"context"
	"crypto/cipher"
	"crypto/x509"
	"log/slog"
	"net/http"
	"slices"
)

// Options configure a Gate.
type Options struct {
	// Enabled makes every caller need credentials. Without it the gate only
	// keeps callers from locking accounts on CUCM.
	Enabled   bool
	TokenFile string
	// Limits narrow tokens, by their names in the file.
	Limits map[string]Limit
	// LimitsAreStale, if set, reports that the config file has an edit that is not in force.
	LimitsAreStale           func() bool
	OIDCIssuer, OIDCAudience string
	// OIDCRoots are the CAs of the issuer's HTTPS. If it is nil, they are the system's.
	OIDCRoots *x509.CertPool
	// Rules say what JWTs open. With none, they open everything.
	Rules    []Rule
	Clusters []Cluster
	Logger   *slog.Logger
}

// Cluster is a CUCM that judges its own accounts.
type Cluster struct {
	Name string
	// User and Password are the gateway's own account.
	User     string
	Password func() (string, error)
	// Refused reports whether CUCM refuses that account's password.
	Refused func(ctx context.Context, password string) bool
	// Login sends credentials to CUCM once. The status is 200 if they allow AXL.
	Login func(ctx context.Context, credentials http.Header) (status int, cookies []*http.Cookie, err error)
	// Shared is where replicas tell each other of callers' refused passwords. It
	// is nil for a gateway on its own.
	Shared Note
}

// Gate admits callers. It is safe for concurrent use, and every error that its
// Admit methods return is a *Denial.
type Gate struct {
	enabled bool
	policy  *livePolicy
	tokens  *tokenFile // nil if there is none
	issuer  *issuer    // nil if there is none
	realms  []*realm
	sealer  cipher.AEAD
	// Each kind of failure has its own count, so that a client with an old token
	// does not keep its neighbours from logging in.
	bearerFailures, loginFailures *limiter
}

// New reads the token file, but contacts nobody.
func New(opts Options) (g *Gate, err error) {
	logger := cmp.Or(opts.Logger, slog.Default())
	g = &Gate{
		enabled:        opts.Enabled,
		policy:         newLivePolicy(&policy{limits: opts.Limits, rules: opts.Rules}),
		bearerFailures: newLimiter(logger),
		loginFailures:  newLimiter(logger),
	}
	if opts.TokenFile != "" {
		if g.tokens, err = openTokenFile(opts, logger); err != nil {
			return nil, err
		}
	}
	if opts.OIDCIssuer != "" {
		if g.issuer, err = newIssuer(opts.OIDCIssuer, opts.OIDCAudience, opts.OIDCRoots, g.policy, logger); err != nil {
			return nil, err
		}
	}
	for _, c := range opts.Clusters {
		g.AddCluster(c, logger)
	}
	return g, g.useKey(newKey())
}

// AddCluster does for one more cluster what Options.Clusters does. It lets a
// program check the token file, which may be a pipe that can be read only once,
// before it has clients for its clusters. Call it before the gate admits anyone.
func (g *Gate) AddCluster(c Cluster, logger *slog.Logger) {
	g.realms = append(g.realms, newRealm(c, g.loginFailures, logger.With("cluster", c.Name)))
}

// Run follows the token file until ctx ends.
func (g *Gate) Run(ctx context.Context) {
	if g.tokens != nil {
		g.tokens.follow(ctx)
	}
	<-ctx.Done()
}

// Enabled reports whether callers need credentials. A nil gate needs none.
func (g *Gate) Enabled() bool {
	return g != nil && g.enabled
}

// Expect refuses a caller that needs credentials and shows none, or malformed ones.
// It needs no cluster, so it can run before the request is read.
func (g *Gate) Expect(c Credentials) error {
	if !g.Enabled() {
		return nil
	}
	return c.checkPresent()
}

// Admit judges a request for one cluster, and returns the grant in that cluster.
func (g *Gate) Admit(ctx context.Context, c Credentials, cluster string) (*Grant, error) {
	grant, err := g.admit(ctx, c, g.realm(cluster))
	if err != nil {
		return nil, err
	}
	if !grant.Opens(cluster) {
		return nil, forbidden("this token does not open cluster %q", cluster)
	}
	return grant.In(cluster), nil
}

// AdmitAny judges a request that is for no cluster in particular. CUCM
// credentials that no cluster is known to accept are tried on fallback alone.
func (g *Gate) AdmitAny(ctx context.Context, c Credentials, fallback string) (*Grant, error) {
	if c.signIn != nil {
		fallback = c.signIn.cluster
	} else if g.Enabled() && c.bearer == "" {
		l := c.login()
		i := slices.IndexFunc(g.realms, func(r *realm) bool { return r.accepts(l) })
		if i >= 0 && !g.realm(fallback).accepts(l) {
			fallback = g.realms[i].Name
		}
	}
	return g.admit(ctx, c, g.realm(fallback))
}

// AdmitSOAP judges a listChange, which shows secrets and so takes only what
// CUCM itself would.
func (g *Gate) AdmitSOAP(ctx context.Context, c Credentials, cluster string) (*Grant, error) {
	if g.Enabled() && c.bearer != "" {
		return nil, errBearerOnSOAP
	}
	return g.Admit(ctx, c, cluster)
}

// admit is judge with the rules for a browser's sign-in, and tells the access log who
// the caller is. r is nil if the request names no known cluster.
func (g *Gate) admit(ctx context.Context, c Credentials, r *realm) (grant *Grant, err error) {
	defer func() { logCaller(ctx, c, grant, err) }()
	if c.signIn == nil {
		return g.judge(ctx, c, r)
	}
	if c.password != nil && r != g.realm(c.signIn.cluster) {
		return nil, errSignedInElsewhere
	}
	grant, err = g.judge(ctx, c, r)
	if err != nil {
		return nil, err
	}
	return c.signIn.narrow(grant), nil
}

// judge hands the credentials to whoever can check them, and returns what they open.
func (g *Gate) judge(ctx context.Context, c Credentials, r *realm) (*Grant, error) {
	if !g.Enabled() {
		return &Grant{unguarded: true, rights: rights{{Admin: true}}}, nil
	}
	if err := c.checkPresent(); err != nil {
		return nil, err
	}
	if c.bearer != "" {
		return g.admitBearer(ctx, c)
	}
	l := c.login()
	if r == nil || (l == c.session && g.isElsewhere(l, r)) {
		if err := g.loginFailures.throttle(ctx, c.address, l.key); err != nil {
			return nil, err
		}
		return nil, g.loginFailures.refuse(c.address, l.key, errOtherCluster)
	}
	grant, err := r.admit(ctx, l, c.address)
	if err == nil && r.accepts(c.session) {
		// The caller has a good session, which may be newer than the cached one.
		grant.cookies = nil
	}
	return grant, err
}

// isElsewhere reports that a session belongs to a cluster other than r. Such a
// session must not be sent to r's CUCM.
func (g *Gate) isElsewhere(session *login, r *realm) bool {
	return !r.accepts(session) && slices.ContainsFunc(g.realms, func(other *realm) bool { return other.accepts(session) })
}

func (g *Gate) admitBearer(ctx context.Context, c Credentials) (*Grant, error) {
	key := digestOf(c.bearer)
	if grant := g.tokens.find(key, g.policy); grant != nil {
		return grant, nil
	}
	denial := errUnknownToken
	if g.issuer != nil && looksLikeJWT(c.bearer) {
		var grant *Grant
		grant, denial = g.issuer.admit(ctx, c.bearer, c.address)
		if denial == nil {
			return grant, nil
		}
	}
	if denial.Status != http.StatusUnauthorized {
		return nil, denial
	}
	return nil, g.bearerFailures.refuse(c.address, key, denial)
}

// realm returns nil for an unknown cluster, and for a nil gate.
func (g *Gate) realm(cluster string) *realm {
	if g != nil {
		for _, r := range g.realms {
			if r.Name == cluster {
				return r
			}
		}
	}
	return nil
}
