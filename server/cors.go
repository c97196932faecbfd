package server

import (
	"net/http"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const anyOrigin = "*"

// origins are those whose pages may read the REST routes.
type origins []string

// lists reports whether an origin is trusted with a browser's cookies.
func (o origins) lists(origin string) bool {
	return origin != anyOrigin && slices.Contains(o, origin)
}

// share sets the CORS headers of the reply to r, whatever that turns out to be.
// It answers a preflight itself, since a page can read no refusal of one.
func (o origins) share(w http.ResponseWriter, r *http.Request) (answered bool) {
	if !strings.HasPrefix(r.URL.Path, "/v1/") && r.URL.Path != openAPIPath {
		return false
	}
	h, origin := w.Header(), r.Header.Get("Origin")
	if len(o) > 0 {
		h.Add("Vary", "Origin")
	}
	preflight := r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
	switch {
	case origin == "":
		return false
	case o.lists(origin):
		h.Set("Access-Control-Allow-Origin", origin)
		h.Set("Access-Control-Allow-Credentials", "true")
	case slices.Contains(o, anyOrigin):
		h.Set("Access-Control-Allow-Origin", anyOrigin)
	case preflight:
		writeError(w, r, status.Errorf(codes.PermissionDenied, "pages from %.100q may not call this gateway: name that origin with --cors-origin", origin))
		return true
	default:
		return false
	}
	if !preflight {
		h.Set("Access-Control-Expose-Headers", "Retry-After, WWW-Authenticate")
		return false
	}
	h.Set("Access-Control-Allow-Methods", "GET, POST, DELETE")
	h.Set("Access-Control-Allow-Headers", "Authorization, Last-Event-ID, Cache-Control, Content-Type, X-Requested-With")
	h.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
	return true
}
