package server

import (
	"io"
	"net/http"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/suggest"
)

// services are the API, which gRPC and REST both call.
type services struct {
	changes  *changeService
	clusters *clusterService
	health   *healthService
}

// route is a path that is not gRPC's, as an http.ServeMux pattern.
type route struct {
	pattern string
	handler http.Handler
}

func httpRoutes(api services, soap http.Handler) ([]route, error) {
	gateway, err := newRESTGateway(api)
	if err != nil {
		return nil, err
	}
	routes := []route{
		{"/v1/changes", restMethod(gateway, &cnfv1.ListChangesRequest{})},
		{"/v1/changes:watch", restMethod(gateway, &cnfv1.WatchChangesRequest{})},
		{"/v1/clusters", restMethod(gateway, &cnfv1.ListClustersRequest{})},
		{"/healthz", http.HandlerFunc(serveAlive)},
		{"/readyz", http.HandlerFunc(api.health.serveReady)},
	}
	if soap != nil {
		for _, pattern := range []string{"/axl", "/axl/{$}", "/clusters/{name}/axl", "/clusters/{name}/axl/{$}"} {
			routes = append(routes, route{pattern, soap})
		}
	}
	return routes, nil
}

// dispatcher sends each request to gRPC or to a route.
type dispatcher struct {
	grpc  http.Handler
	mux   *http.ServeMux
	hosts hostSet
}

func newDispatcher(grpc http.Handler, routes []route, hosts hostSet) *dispatcher {
	d := &dispatcher{grpc: grpc, mux: http.NewServeMux(), hosts: hosts}
	var paths []string
	for _, r := range routes {
		d.mux.Handle(r.pattern, r.handler)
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
	if !d.hosts.admits(r.Host) {
		writeError(w, r, status.Errorf(codes.PermissionDenied,
			"this gateway does not answer to the host name %.64q: use a loopback address, or name it with --host", r.Host))
		return
	}
	if isGRPC(r) {
		// gRPC reads ahead without limit when it runs under an http.Server.
		r.Body = http.MaxBytesReader(w, r.Body, 2*maxRequestBytes)
		d.grpc.ServeHTTP(w, r)
		return
	}
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	d.mux.ServeHTTP(w, r)
}

func isGRPC(r *http.Request) bool {
	return r.Method == http.MethodPost && strings.HasPrefix(r.Header.Get("Content-Type"), "application/grpc")
}

func serveAlive(w http.ResponseWriter, _ *http.Request) {
	_, _ = io.WriteString(w, "ok\n")
}
