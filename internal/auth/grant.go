package auth

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"
)

// These begin a caller's name, so that a token cannot pass for an account of the same name.
const (
	tokenPrefix   = "token:"
	jwtPrefix     = "jwt:"
	accountPrefix = "account:"
)

// Grant is what an admitted caller may read and do. The object types that it opens differ
// by cluster, so Narrow, Bind, IsAdmin and CheckAdmin answer for the cluster that In or
// Gate.Admit chose. With none chosen, they allow only what holds in every cluster.
type Grant struct {
	// caller is empty if the credential does not say whose it is.
	caller string
	// unguarded is set while access control is off.
	unguarded bool
	rights    rights
	cluster   string
	secrets   bool
	cookies   []*http.Cookie
	// monitor arranges for end to be called, with a *Denial, if the credential stops
	// being good before ctx ends. It does not block. It is nil for a credential
	// that cannot expire or be revoked.
	monitor func(ctx context.Context, end context.CancelCauseFunc)
	// policy is set if a reload of the config file can change the rights. rightsUnder
	// then returns the rights that the caller has under a given policy.
	policy      *livePolicy
	rightsUnder func(*policy) rights
}

// callerName returns "" for an empty name.
func callerName(prefix, name string) string {
	if name == "" {
		return ""
	}
	return prefix + name
}

// Caller names the credential's holder, in the same way on every replica and after a
// restart. It is not known for a JWT without a subject, or for a CUCM session whose login
// this gateway has not seen. While access control is off, all are one caller, named "".
func (g *Grant) Caller() (name string, isKnown bool) {
	return g.caller, g.caller != "" || g.unguarded
}

// Account returns the caller's CUCM account, or "" if it has none that is known.
func (g *Grant) Account() string {
	if account, isAccount := strings.CutPrefix(g.caller, accountPrefix); isAccount {
		return account
	}
	return ""
}

// Opens reports whether the caller may read a cluster.
func (g *Grant) Opens(cluster string) bool {
	return len(g.rights.in(cluster)) > 0
}

// In returns the grant in a cluster.
func (g *Grant) In(cluster string) *Grant {
	chosen := *g
	chosen.cluster = cluster
	return &chosen
}

// IsAdmin reports whether the caller may test, move and forget any consumers. While
// access control is off, it is the server that must judge the request's source.
func (g *Grant) IsAdmin() bool {
	return len(g.rights.in(g.cluster).asAdmin()) > 0
}

// CheckAdmin returns a *Denial unless the caller may test, move and forget a consumer of
// these types. An empty list means all types.
func (g *Grant) CheckAdmin(types []string) error {
	if !g.rights.in(g.cluster).asAdmin().cover(types) {
		return forbidden("this token is not an admin's for all of that consumer's types")
	}
	return nil
}

// Narrow returns the types to read for a caller that asks for the given types.
// An empty list means all types. Asking for a type beyond the grant is a *Denial,
// not an empty answer.
func (g *Grant) Narrow(types []string) ([]string, error) {
	allowed, all := g.rights.in(g.cluster).types()
	if all {
		return types, nil
	}
	if len(allowed) == 0 {
		return nil, forbidden("this token opens no type")
	}
	for _, t := range types {
		if !slices.Contains(allowed, t) {
			return nil, forbidden("this token does not open the type %.64q in cluster %q", t, g.cluster)
		}
	}
	if len(types) == 0 {
		return allowed, nil
	}
	return types, nil
}

// SeesSecrets reports whether CUCM would show this caller its secrets.
func (g *Grant) SeesSecrets() bool { return g.secrets }

// Cookies are the CUCM session to hand the caller, if it logged in.
func (g *Grant) Cookies() []*http.Cookie { return g.cookies }

// Bind returns the context for a watch of the types that Narrow returned. It also ends,
// with a *Denial as its cause, when the credential is revoked or expires, or no longer
// opens all those types. ctx must be one that ends.
func (g *Grant) Bind(ctx context.Context, types []string) context.Context {
	if g.monitor == nil {
		return ctx
	}
	bound, end := context.WithCancelCause(ctx)
	g.monitor(bound, end)
	if g.policy != nil {
		isAllowed := func(p *policy) bool { return g.rightsUnder(p).in(g.cluster).cover(types) }
		g.policy.follow(bound, &policyWatch{isAllowed: isAllowed, end: end})
	}
	return bound
}

// endAt calls end with the denial when a credential expires, unless ctx ends first.
func endAt(ctx context.Context, expiry time.Time, end context.CancelCauseFunc, denial *Denial) {
	timer := time.AfterFunc(time.Until(expiry), func() { end(denial) })
	context.AfterFunc(ctx, func() { timer.Stop() })
}
