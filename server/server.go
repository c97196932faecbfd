// Package server serves the clusters' logs on one port: gRPC, REST and
// whatever handlers it is given for SOAP and the console.
//
// One http.Server takes HTTP/1.1 and HTTP/2 and dispatches each request, not
// each connection, so a proxy may mix protocols on one connection.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// drainTimeout is how long a stopping server waits for replies under way.
	drainTimeout = 3 * time.Second
	// HTTP/2 pings find dead peers, since gRPC's own keepalive does not run
	// under an http.Server.
	pingAfter   = time.Minute
	pingTimeout = 30 * time.Second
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
	// SOAP gets the requests for /axl/ and /clusters/{name}/axl/, if it is set.
	SOAP http.Handler
	// Console gets the requests for / and /console/, from anyone, if it is set.
	Console http.Handler
	// CORSOrigins are the origins, spelt as browsers send them, whose pages may
	// call the REST routes. "*" is any other, without cookies.
	CORSOrigins []string
	// TypeNames are the object types of the AXL schema.
	TypeNames []string
	// Gate admits callers. Without one, or with access control off, the server
	// answers only to loopback's names, Hosts and the clusters' own, and only to
	// requests that no proxy has marked, unless AllowForwarded is set.
	Gate           *auth.Gate
	Hosts          []string
	AllowForwarded bool
	// TLS, if set, secures every protocol.
	TLS *tls.Config
	// MaxWatchers bounds the open watches and long polls, and MaxConnections the
	// connections. Zero means a default.
	MaxWatchers, MaxConnections int
	// Metrics is what /metrics serves. The server adds its own.
	Metrics *prometheus.Registry
	Logger  *slog.Logger
}

// Server is the gateway's one port.
type Server struct {
	logger *slog.Logger
	http   *http.Server
	grpc   *grpc.Server
	health *healthService
	routes []route
	// draining is closed when the server begins to stop.
	draining chan struct{}
}

// New returns a server that is ready to Serve.
func New(opts Options) (*Server, error) {
	clusters, err := newClusterSet(opts.Clusters)
	if err != nil {
		return nil, err
	}
	s := &Server{logger: opts.Logger, health: newHealthService(clusters), draining: make(chan struct{})}
	if s.logger == nil {
		s.logger = slog.Default()
	}
	m := newMetrics(opts.Metrics)
	maxWatchers := cmp.Or(opts.MaxWatchers, defaultMaxWatchers)
	watchers, watcherQuota := map[string]*watcherSet{}, m.newQuota("watchers", maxWatchers, codes.ResourceExhausted, ", or raise --max-watchers")
	var sharedBytes atomic.Int64
	for _, c := range clusters {
		watchers[c.Name] = newWatcherSet(c, watcherQuota, &sharedBytes, m)
	}
	types, mapper, room := newTypeNames(opts.TypeNames), newErrorMapper(s.logger, m), &pageRoom{}
	api := services{
		objects: &objectService{types: types, errors: mapper, room: room},
		metrics: m.handler,
		changes: &changeService{
			watchers:  watchers,
			encodings: newEncodings(),
			types:     types,
			room:      room,
			errors:    mapper,
			draining:  s.draining,
		},
		clusters: &clusterService{},
		health:   s.health,
		sessions: newSessionService(opts, clusters),
	}
	s.grpc = newGRPCServer(api, s.logger)
	if s.routes, err = httpRoutes(api, opts.SOAP, opts.Console); err != nil {
		return nil, err
	}

	d := newDispatcher(s.grpc, api.changes, s.routes, clusters, opts)
	d.metrics = m
	d.requests = m.newQuota("requests", maxWatchers+spareRequests, codes.Unavailable, "")
	d.connections = connections{m.newQuota("connections", cmp.Or(opts.MaxConnections, defaultMaxConnections), codes.Unavailable, ", or raise --max-connections")}
	m.gauge("cnfgw_connections", "Open connections from clients.", nil, func() float64 { return float64(d.connections.used.Load()) })

	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	s.http = &http.Server{
		Handler: d,
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			return d.connections.accept(withConn(ctx, c), c)
		},
		ConnState:         d.connections.track,
		TLSConfig:         opts.TLS.Clone(),
		Protocols:         &protocols,
		HTTP2:             &http.HTTP2Config{SendPingTimeout: pingAfter, PingTimeout: pingTimeout, MaxConcurrentStreams: 1000},
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          log.New(&connectionLog{logger: s.logger, seldom: rate.Sometimes{First: 10, Interval: time.Minute}}, "", 0),
	}
	return s, nil
}

// Serve answers on l until ctx ends. It then ends watches with UNAVAILABLE,
// gives other replies a few seconds, and closes l and every connection. It may
// be called once.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	l = gatheringListener{l}
	served := make(chan error, 1)
	go func() {
		if s.http.TLSConfig != nil {
			served <- s.http.ServeTLS(l, "", "")
		} else {
			served <- s.http.Serve(l)
		}
	}()

	// On its own, since a store that hangs must not hold up the drain.
	go s.health.keepFresh()

	select {
	case err := <-served:
		s.stop()
		return err
	case <-ctx.Done():
		s.stop()
		if err := <-served; !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	}
}

func (s *Server) stop() {
	s.health.shutDown()
	close(s.draining)
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		// A stalled client never takes its last message.
		_ = s.http.Close()
	}
	s.grpc.Stop()
}

// connectionLog takes net/http's complaints. Anyone can cause those at will,
// with a port scan or a bad handshake, so few are warnings.
type connectionLog struct {
	logger *slog.Logger
	seldom rate.Sometimes
}

func (l *connectionLog) Write(line []byte) (int, error) {
	text, level := strings.TrimSpace(string(line)), slog.LevelDebug
	if strings.Contains(text, "panic") {
		level = slog.LevelError
	} else if !strings.HasSuffix(text, "EOF") { // a balancer's probe
		l.seldom.Do(func() { level = slog.LevelWarn })
	}
	l.logger.Log(context.Background(), level, "connection failed", "error", text)
	return len(line), nil
}
