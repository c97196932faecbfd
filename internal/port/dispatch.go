package port

import (
	"cmp"
	"net/http"
	"time"

	"google.golang.org/grpc/codes"
)

// otherName stands in metrics for every unknown path, so that labels stay bounded.
const otherName = "other"

// dispatcher takes each request through the port's checks to its handler.
type dispatcher struct {
	Options
	mux             *http.ServeMux
	routesByPattern map[string]Route
	rpcsByPath      map[string]RPC
	connections     connectionLimit
	requests        *Quota
}

func newDispatcher(opts Options, connections connectionLimit) *dispatcher {
	d := &dispatcher{
		Options:         opts,
		mux:             http.NewServeMux(),
		routesByPattern: map[string]Route{},
		rpcsByPath:      map[string]RPC{},
		connections:     connections,
		requests:        opts.Metrics.NewQuota("requests", opts.MaxRequests, codes.Unavailable, ""),
	}
	for _, route := range opts.Routes {
		d.mux.Handle(route.Pattern, route.Handler)
		d.routesByPattern[route.Pattern] = route
	}
	d.mux.Handle("/", opts.OtherPath)
	for _, rpc := range opts.RPCs {
		d.rpcsByPath[rpc.Path] = rpc
	}
	return d
}

func (d *dispatcher) ServeHTTP(plain http.ResponseWriter, r *http.Request) {
	r = d.Proxies.Resolve(r)
	if d.Rewrite != nil {
		r = d.Rewrite(r)
	}
	if r.ProtoMajor == 2 {
		startGathering(r.Context())
	}
	w := newResponseWriter(plain)
	if d.AccessLog != nil {
		d.serveLogged(w, r)
	} else {
		d.serve(w, r)
	}
}

func (d *dispatcher) serve(w *responseWriter, r *http.Request) {
	if IsGRPC(r) {
		d.serveRPC(w, r)
	} else {
		d.serveRoute(w, r)
	}
}

func (d *dispatcher) serveRPC(w *responseWriter, r *http.Request) {
	rpc, known := d.rpcsByPath[r.URL.Path]
	if !known {
		rpc = RPC{Path: otherName, Handler: d.OtherRPC}
	}
	defer d.Metrics.observe(w, "grpc", rpc.Path, time.Now())
	logRoute(r, "grpc", rpc.Path)

	if rpc.Interactive {
		w.limitBodyTime(r, idleTimeout)
	} else {
		w.limitBodyTime(r, bodyTimeout)
	}
	// HTTP/2 resets a stream at its write deadline, even if nothing is being written.
	w.keepsOwnDeadline = rpc.Silent
	// Under an http.Server, the gRPC library reads ahead without a limit.
	r.Body = http.MaxBytesReader(w, r.Body, 2*MaxRequestBytes)

	d.serveChecked(w, r, Route{Handler: rpc.Handler})
}

func (d *dispatcher) serveRoute(w *responseWriter, r *http.Request) {
	_, pattern := d.mux.Handler(r)
	route, known := d.routesByPattern[pattern]
	name := otherName
	if known {
		name = route.Name()
	}
	protocol := cmp.Or(WebProtocol(r), route.Protocol, "rest")
	defer d.Metrics.observe(w, protocol, name, time.Now())
	logRoute(r, protocol, name)

	w.limitBodyTime(r, bodyTimeout)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if answered := d.CORS.apply(w, r); answered {
		return
	}

	// Going through the mux gives the handler its path values, and handles redirects.
	route.Handler = d.mux
	d.serveChecked(w, r, route)
}

// serveChecked serves a request that passes the host check and the limits.
func (d *dispatcher) serveChecked(w *responseWriter, r *http.Request, route Route) {
	if d.LocalOnly != nil {
		if err := d.LocalOnly.check(r); err != nil {
			WriteError(w, r, err)
			return
		}
	}
	if route.Unlimited {
		route.Handler.ServeHTTP(w, r)
		return
	}

	err := d.connections.check(w, r)
	if err == nil {
		err = d.requests.Take()
	}
	switch {
	case err == nil:
		defer d.requests.Release()
		route.Handler.ServeHTTP(w, r)
	case route.Refuse != nil:
		route.Refuse(w, r, err)
	default:
		WriteError(w, r, err)
	}
}
