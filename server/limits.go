package server

import (
	"context"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// docs/limits.md states these.
const (
	defaultMaxWatchers    = 20_000
	defaultMaxConnections = 25_000
	// spareRequests may be under way besides the watches.
	spareRequests = 4096
	// spareConnections past the limit are kept for spareTime, to be told why
	// they are refused. Any more are just closed.
	spareConnections = 256
	spareTime        = 5 * time.Second

	maxHeaderBytes  = 64 << 10
	maxRequestBytes = 1 << 20
	headerTimeout   = 10 * time.Second
	bodyTimeout     = 30 * time.Second
	idleTimeout     = 5 * time.Minute
)

// quota bounds how many there are of something.
type quota struct {
	used    atomic.Int64
	limit   int64
	refusal error
	refused prometheus.Counter
}

func (m *metrics) newQuota(name string, limit int, code codes.Code, advice string) *quota {
	m.limits.WithLabelValues(name).Set(float64(limit))
	return &quota{
		limit:   int64(limit),
		refusal: status.Errorf(code, "the gateway is at its limit of %d %s: try again later%s", limit, name, advice),
		refused: m.refusals.WithLabelValues(name),
	}
}

func (q *quota) take() error {
	if q.used.Add(1) > q.limit {
		q.release()
		q.refused.Inc()
		return q.refusal
	}
	return nil
}

func (q *quota) release() { q.used.Add(-1) }

// connections holds an http.Server to a quota.
type connections struct {
	*quota
}

type surplusKey struct{}

// accept serves the http.Server's ConnContext.
func (c connections) accept(ctx context.Context, conn net.Conn) context.Context {
	over := c.used.Add(1) - c.limit
	if over <= 0 {
		return ctx
	}
	c.refused.Inc()
	grace := spareTime
	if over > spareConnections {
		grace = 0
	}
	time.AfterFunc(grace, func() { _ = conn.Close() })
	return context.WithValue(ctx, surplusKey{}, true)
}

// track is the http.Server's ConnState.
func (c connections) track(_ net.Conn, state http.ConnState) {
	if state == http.StateClosed || state == http.StateHijacked {
		c.release()
	}
}

// check refuses a request that came on a connection past the limit.
func (c connections) check(w http.ResponseWriter, r *http.Request) error {
	if r.Context().Value(surplusKey{}) == nil {
		return nil
	}
	w.Header().Set("Connection", "close")
	return c.refusal
}
