package server

import (
	"errors"
	"net/http"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/auth"
)

// sessionService trades an Authorization header for a cookie, which is the only
// credential that an EventSource can send.
type sessionService struct {
	gate     *auth.Gate
	clusters clusterSet
	origins  origins
	query    *queryParser
}

func newSessionService(opts Options, clusters clusterSet) *sessionService {
	onlyCluster := newQueryParser((&cnfv1.ListClustersRequest{}).ProtoReflect().Descriptor())
	return &sessionService{gate: opts.Gate, clusters: clusters, origins: opts.CORSOrigins, query: onlyCluster}
}

func (s *sessionService) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPost && r.Method != http.MethodDelete {
		w.Header().Set("Allow", "POST, DELETE")
		writeStatus(w, http.StatusMethodNotAllowed, status.Newf(codes.Unimplemented, "%s takes POST to sign in, and DELETE to sign out", r.URL.Path))
		return
	}
	var cookies []*http.Cookie
	form, err := s.query.parse(r.URL.RawQuery)
	switch {
	case err != nil, !s.gate.Enabled():
	case r.Method == http.MethodDelete:
		cookies = auth.SignOut()
	default:
		cookies, err = s.signIn(r, form.Get("cluster"))
	}
	if err != nil {
		writeError(w, r, err)
		return
	}
	for _, cookie := range cookies {
		s.scope(cookie, r)
		http.SetCookie(w, cookie)
	}
	w.WriteHeader(http.StatusNoContent)
}

func (s *sessionService) signIn(r *http.Request, cluster string) ([]*http.Cookie, error) {
	cookies, err := s.gate.SignIn(r, func(credentials auth.Credentials) (*auth.Grant, error) {
		c := &caller{gate: s.gate, clusters: s.clusters, credentials: credentials, r: r, signingIn: true}
		_, grant, err := c.visible(r.Context(), cluster)
		return grant, err
	})
	if errors.Is(err, auth.ErrTooLong) {
		return nil, invalid("%v", err)
	}
	return cookies, deniedStatus(err)
}

// scope says which requests a browser may send a cookie with. A false claim of
// HTTPS only costs the claimant its own cookie.
func (s *sessionService) scope(cookie *http.Cookie, r *http.Request) {
	cookie.Secure = r.TLS != nil || strings.EqualFold(r.Header.Get("X-Forwarded-Proto"), "https")
	cookie.SameSite = http.SameSiteStrictMode
	if cookie.Secure && r.Header.Get("Sec-Fetch-Site") == "cross-site" && s.origins.lists(r.Header.Get("Origin")) {
		cookie.SameSite, cookie.Partitioned = http.SameSiteNoneMode, true
	}
}
