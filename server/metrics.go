package server

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"google.golang.org/grpc/codes"

	"github.com/cnfgw/cnfgw/queue"
)

// metrics are part of the API: docs/operations.md lists them.
type metrics struct {
	promauto.Factory
	handler   http.Handler
	requests  *prometheus.CounterVec
	durations *prometheus.HistogramVec
	missed    *prometheus.CounterVec
	refusals  *prometheus.CounterVec
	limits    *prometheus.GaugeVec
}

func newMetrics(registry *prometheus.Registry) *metrics {
	if registry == nil {
		registry = prometheus.NewRegistry()
	}
	f := promauto.With(registry)
	m := &metrics{
		Factory: f,
		handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8, ErrorHandling: promhttp.ContinueOnError}),
		requests: f.NewCounterVec(prometheus.CounterOpts{
			Name: "cnfgw_requests_total", Help: "Requests that have ended, by gRPC code or HTTP status.",
		}, []string{"protocol", "route", "code"}),
		durations: f.NewHistogramVec(prometheus.HistogramOpts{
			Name: "cnfgw_request_duration_seconds", Help: "How long requests took, other than watches and long polls.",
			Buckets: []float64{.001, .005, .025, .1, .5, 2.5, 10, 60},
		}, []string{"protocol", "route"}),
		missed: f.NewCounterVec(prometheus.CounterOpts{
			Name: "cnfgw_missed_errors_total", Help: "Times that a gRPC or REST client was told that it missed changes.",
		}, []string{"reason"}),
		refusals: f.NewCounterVec(prometheus.CounterOpts{
			Name: "cnfgw_limit_refusals_total", Help: "Connections, requests and watchers refused at their limit.",
		}, []string{"limit"}),
		limits: f.NewGaugeVec(prometheus.GaugeOpts{
			Name: "cnfgw_limit", Help: "The most connections, requests and watchers that the gateway takes.",
		}, []string{"limit"}),
	}
	// A series that appears with its first event hides that event from rate().
	for _, reason := range []queue.Reason{queue.ReasonGap, queue.ReasonExpired, queue.ReasonUnknown} {
		m.missed.WithLabelValues(string(reason))
	}
	return m
}

func (m *metrics) gauge(name, help string, labels prometheus.Labels, value func() float64) {
	m.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: labels}, value)
}

// observe counts a request that has ended. route comes from a fixed set.
func (m *metrics) observe(w *responseWriter, r *http.Request, route string, began time.Time) {
	protocol, code := "rest", strconv.Itoa(w.status)
	switch {
	case isGRPC(r):
		protocol, code = "grpc", codes.Canceled.String() // without a status, the client left first
		if n, err := strconv.ParseUint(cmp.Or(w.Header().Get("Grpc-Status"), w.Header().Get(http.TrailerPrefix+"Grpc-Status")), 10, 8); err == nil {
			code = codes.Code(n).String()
		}
	case strings.HasSuffix(route, "/axl"):
		protocol = "soap"
	}
	m.requests.WithLabelValues(protocol, route, code).Inc()
	if !w.waited.Load() {
		m.durations.WithLabelValues(protocol, route).Observe(time.Since(began).Seconds())
	}
}
