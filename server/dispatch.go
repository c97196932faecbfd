package server

import (
	"net/http"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/suggest"
)

// dispatcher sends each request to gRPC or to a route, through its guard.
type dispatcher struct {
	gate     *auth.Gate
	clusters clusterSet
	locality locality
	grpc     map[access]http.Handler
	mux      *http.ServeMux
}

func newDispatcher(grpc http.Handler, routes []route, clusters clusterSet, opts Options) *dispatcher {
	d := &dispatcher{gate: opts.Gate, clusters: clusters, locality: newLocality(opts), grpc: map[access]http.Handler{}, mux: http.NewServeMux()}
	for _, a := range []access{anyCredential, perCluster, public} {
		d.grpc[a] = d.guard(a, grpc)
	}
	var paths []string
	for _, r := range routes {
		d.mux.Handle(r.pattern, d.guard(r.access, r.handler))
		paths = append(paths, strings.TrimSuffix(r.pattern, "{$}"))
	}
	d.mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		hint := suggest.Hint(r.URL.Path, paths)
		if hint == "" {
			hint = ": try /v1/changes"
		}
		writeError(w, r, status.Errorf(codes.NotFound, "no such path %.64q%s", r.URL.Path, hint))
	})
	return d
}

func (d *dispatcher) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w = newStallGuard(w)
	if !d.gate.Enabled() {
		if err := d.locality.check(r); err != nil {
			writeError(w, r, err)
			return
		}
	}
	if isGRPC(r) {
		// gRPC reads ahead without limit when it runs under an http.Server.
		r.Body = http.MaxBytesReader(w, r.Body, 2*maxRequestBytes)
		d.grpc[grpcAccess(r.URL.Path)].ServeHTTP(w, r)
		return
	}
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	d.mux.ServeHTTP(w, r)
}

func isGRPC(r *http.Request) bool {
	return r.Method == http.MethodPost && strings.HasPrefix(r.Header.Get("Content-Type"), "application/grpc")
}

func grpcAccess(method string) access {
	switch {
	case strings.HasPrefix(method, "/grpc.health.v1.Health/"):
		return public
	case strings.HasPrefix(method, "/cnf.v1."):
		return perCluster
	default:
		return anyCredential
	}
}
