package server

import (
	"context"
	"net/http"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/cnfgw/cnfgw/internal/accesslog"
	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/fair"
	"github.com/cnfgw/cnfgw/internal/port"
)

// access says who admits a route's callers.
type access int

const (
	// anyCredential, the zero value, has the guard admit them.
	anyCredential access = iota
	// perCluster leaves it to the RPC, because only the request's message says which
	// CUCM may judge a password. If the RPC admits nobody, its response is withheld.
	perCluster
	// ownAccess leaves it to a handler with rules of its own, which a browser's
	// session does not open.
	ownAccess
	// public admits everyone.
	public
)

// guard serves next to the callers that the route's access admits.
func (a *api) guard(who access, next http.Handler) http.Handler {
	switch who {
	case public:
		return next
	case ownAccess:
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			// The handler may pass cookies on to CUCM, which must not see ours.
			auth.DropSignIn(r.Header)
			ctx := fair.WithCaller(r.Context(), auth.FromRequest(r).Caller())
			next.ServeHTTP(w, r.WithContext(ctx))
		})
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c := &caller{api: a, credentials: a.gate.Identify(r), w: w, r: r}
		ctx := context.WithValue(r.Context(), callerKey{}, c)
		ctx = fair.WithCaller(ctx, c.credentials.Caller())

		err := a.gate.Expect(c.credentials)
		if err == nil && c.borrowsCookie() {
			err = errBorrowedCookie
		}
		if err == nil && who == anyCredential {
			_, err = c.admitToAny(ctx)
		}
		if err != nil {
			port.WriteError(w, r, denialStatus(err))
			return
		}
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

// caller is the HTTP request behind a call, on any protocol.
type caller struct {
	api         *api
	credentials auth.Credentials
	w           http.ResponseWriter
	r           *http.Request
	// signingIn is set for a browser, which gets a cookie of the gateway's in place of CUCM's.
	signingIn bool
	admitted  atomic.Bool
}

type callerKey struct{}

// callerOf may be used in any RPC of the API, because the guard has set the caller.
func callerOf(ctx context.Context) *caller {
	return ctx.Value(callerKey{}).(*caller)
}

var errNotAdmitted = status.Error(codes.Internal, "the response is withheld, because the RPC did not check its caller's access")

var errBorrowedCookie = status.Error(codes.PermissionDenied, "a POST that relies on a cookie is not taken from the pages of other origins: name the page's origin with --cors-origin")

// borrowsCookie reports whether a page that is not trusted is posting with its visitor's session.
func (c *caller) borrowsCookie() bool {
	return c.api.gate.Enabled() && c.r.Header["Authorization"] == nil && c.mayBeForged()
}

// checkAdmitted comes before each response, so that an RPC that forgets to admit
// its caller is closed to all. A public route has no caller.
func checkAdmitted(ctx context.Context) error {
	c, hasCaller := ctx.Value(callerKey{}).(*caller)
	if hasCaller && !c.admitted.Load() {
		return errNotAdmitted
	}
	return nil
}

// admit returns the cluster that a request names, if the caller may read it.
func (c *caller) admit(ctx context.Context, name string) (*cluster, *auth.Grant, error) {
	target, found := c.api.clusters.find(name)
	if !found {
		// Only an admitted caller learns which clusters there are. No CUCM is asked.
		grant, err := c.api.gate.AdmitAny(ctx, c.credentials, "")
		if err != nil {
			return nil, nil, denialStatus(err)
		}
		return nil, nil, c.api.clusters.notFound(name, grant)
	}
	accesslog.From(ctx).SetCluster(target.name)
	grant, err := c.api.gate.Admit(ctx, c.credentials, target.name)
	if err != nil {
		return nil, nil, denialStatus(err)
	}
	c.accept(ctx, grant)
	return target, grant, nil
}

// admitToAny is for a request that names no cluster. A password is then judged by
// the CUCM of the request's host name.
func (c *caller) admitToAny(ctx context.Context) (*auth.Grant, error) {
	judge := ""
	if byHost, found := c.api.clusters.ByHost(c.r.Host); found {
		judge = byHost.name
	}
	grant, err := c.api.gate.AdmitAny(ctx, c.credentials, judge)
	if err != nil {
		return nil, denialStatus(err)
	}
	c.accept(ctx, grant)
	return grant, nil
}

// admitToVisible returns the named cluster, or with no name all that the caller may read.
func (c *caller) admitToVisible(ctx context.Context, name string) ([]*cluster, *auth.Grant, error) {
	if name != "" {
		named, grant, err := c.admit(ctx, name)
		return []*cluster{named}, grant, err
	}
	grant, err := c.admitToAny(ctx)
	if err != nil {
		return nil, nil, err
	}
	return c.api.clusters.openTo(grant), grant, nil
}

// accept records that the caller was admitted, and hands it the cookies of the
// CUCM session that its login opened, if any.
func (c *caller) accept(ctx context.Context, grant *auth.Grant) {
	c.admitted.Store(true)
	cookies := grant.Cookies()
	if len(cookies) == 0 || c.signingIn {
		return
	}

	// With several clusters, one's session must not be sent on to another's SOAP.
	path := ""
	if c.api.clusters.Len() > 1 {
		path = "/v1"
	}
	if port.IsGRPC(c.r) && grpc.ServerTransportStreamFromContext(ctx) != nil {
		// This fails only if the client has gone.
		_ = grpc.SetHeader(ctx, metadata.MD{"set-cookie": auth.SetCookieValues(c.r, cookies, path)})
		return
	}
	auth.HandOn(c.w, c.r, cookies, path)
}
