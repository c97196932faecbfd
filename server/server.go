// Package server is the gateway's API: the gRPC services, with Connect, gRPC-Web,
// grpc-gateway and server-sent events in front of them. It serves them on one port,
// together with whatever handlers it is given for SOAP and the console.
//
// Each RPC checks its request, admits its caller, calls package feed or the object
// catalog, and maps the error to a status.
//
// The exported names keep working, but they are for cnfgw's own wiring. Programs
// that use a gateway import the packages client and gen.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/cnfgw/cnfgw/internal/accesslog"
	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/consumer"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/port"
	"github.com/cnfgw/cnfgw/internal/proxy"
	"github.com/cnfgw/cnfgw/internal/query"
	"github.com/cnfgw/cnfgw/internal/render"
	"github.com/cnfgw/cnfgw/queue"
)

// docs/limits.md states these.
const (
	defaultMaxWatchers    = 20_000
	defaultMaxConnections = 25_000
	// spareRequests may be under way besides the watches.
	spareRequests = 4096
)

// Cluster is a log and the name that clients ask for it by.
type Cluster struct {
	Name string
	// Hosts are the host names that stand for this cluster.
	Hosts []string
	Log   *queue.Log
	// Objects may be nil.
	Objects object.Catalog
}

// Options say what a Server serves.
type Options struct {
	Clusters []Cluster
	// SOAP gets the requests for /axl/ and /clusters/{name}/axl/, and for CUCM's other
	// services, if it is set.
	SOAP http.Handler
	// Console gets the requests for / and /console/, from anyone, if it is set.
	Console http.Handler
	// CORSOrigins are the origins, spelt as browsers send them, whose pages may
	// call REST, Connect and gRPC-Web. "*" is any other, without cookies.
	CORSOrigins []string
	// TypeNames are the object types of the AXL schema.
	TypeNames []string
	// Gate admits callers. Without one, or with access control off, the server
	// answers only to loopback's names, Hosts and the clusters' own, and only to
	// requests that no proxy has marked, unless AllowForwarded is set.
	Gate           *auth.Gate
	Hosts          []string
	AllowForwarded bool
	// Consumers may be nil.
	Consumers consumer.Registries
	// TLS, if set, secures every protocol.
	TLS *tls.Config
	// MaxWatchers bounds the open watches and long polls, and MaxConnections the
	// connections. Zero means a default.
	MaxWatchers, MaxConnections int
	// Proxies are believed when they name a caller's address.
	Proxies proxy.Trusted
	// AccessLog may be nil.
	AccessLog *accesslog.Log
	// Metrics is what /metrics serves. The server adds its own.
	Metrics *prometheus.Registry
	Logger  *slog.Logger
}

// Server is the gateway's one port.
type Server struct {
	api    *api
	port   *port.Port
	grpc   *grpc.Server
	routes []port.Route
	// beginDrain ends api.draining.
	beginDrain context.CancelFunc
}

// api is what the services share.
type api struct {
	gate      *auth.Gate
	clusters  *clusterTable
	consumers consumer.Registries
	errors    *errorMapper
	renderer  *render.Renderer
	queries   *query.Engine
	// watchers counts the open watches and long polls of all clusters.
	watchers *port.Quota
	health   *healthService
	cors     port.CORS
	// draining ends when the server begins to stop.
	draining context.Context
}

// New returns a server that is ready to Serve.
func New(opts Options) (*Server, error) {
	opts.Logger = cmp.Or(opts.Logger, slog.Default())
	opts.MaxWatchers = cmp.Or(opts.MaxWatchers, defaultMaxWatchers)
	if opts.Metrics == nil {
		opts.Metrics = prometheus.NewRegistry()
	}

	clusters, err := newClusterTable(opts)
	if err != nil {
		return nil, err
	}
	portMetrics := port.NewMetrics(opts.Metrics)
	s := &Server{api: &api{
		gate:      opts.Gate,
		clusters:  clusters,
		consumers: opts.Consumers,
		errors:    newErrorMapper(opts.Logger, opts.Metrics),
		renderer:  render.New(),
		watchers:  portMetrics.NewQuota("watchers", opts.MaxWatchers, codes.ResourceExhausted, "--max-watchers"),
		cors:      port.CORS{Origins: opts.CORSOrigins, Covers: isForBrowsers},
	}}
	s.api.draining, s.beginDrain = context.WithCancel(context.Background())
	s.api.queries = query.NewEngine(s.api.draining, query.DefaultMemory)
	s.api.health = newHealthService(s.api.draining, clusters.All())

	s.grpc = s.api.newGRPCServer(opts.Logger)
	s.routes, err = s.api.routes(opts)
	if err != nil {
		return nil, err
	}
	s.port = port.New(port.Options{
		Routes:         append(s.api.webRoutes(opts.Logger), s.routes...),
		RPCs:           s.api.rpcs(s.grpc),
		OtherPath:      noSuchPath(s.routes),
		OtherRPC:       s.api.guard(anyCredential, port.GRPCLibrary(s.grpc)),
		Rewrite:        protectObjectName,
		LocalOnly:      localOnly(opts),
		CORS:           s.api.cors,
		TLS:            opts.TLS,
		MaxConnections: cmp.Or(opts.MaxConnections, defaultMaxConnections),
		MaxRequests:    opts.MaxWatchers + spareRequests,
		Proxies:        opts.Proxies,
		AccessLog:      opts.AccessLog,
		Metrics:        portMetrics,
		Logger:         opts.Logger,
	})
	return s, nil
}

// localOnly returns nil if access control is on.
func localOnly(opts Options) *port.LocalOnly {
	if opts.Gate.Enabled() {
		return nil
	}
	local := &port.LocalOnly{AllowForwarded: opts.AllowForwarded}
	local.Hosts = append(local.Hosts, opts.Hosts...)
	for _, c := range opts.Clusters {
		local.Hosts = append(local.Hosts, c.Hosts...)
	}
	return local
}

// Serve answers on l until ctx ends. It then ends watches with UNAVAILABLE,
// gives other replies a few seconds, and closes l and every connection. It may
// be called once.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	// Nothing waits for these goroutines, because a store that hangs must not hold up the drain.
	go s.api.health.keepFresh()
	go s.api.keepIndexes()
	defer s.grpc.Stop()
	return s.port.Serve(ctx, l, func() {
		s.api.health.Shutdown()
		s.beginDrain()
	})
}

// untilDrain returns a context that also ends, with errDraining as its cause, when
// draining does. ctx must be one that ends.
func untilDrain(ctx, draining context.Context) context.Context {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(draining, func() { cancel(errDraining) })
	context.AfterFunc(ctx, func() { stop() })
	return ctx
}
