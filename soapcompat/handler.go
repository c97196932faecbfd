// Package soapcompat answers AXL's listChange from the log, with CUCM's own
// queueId, change ids and values, so that a position saved against CUCM works
// here and the reverse. docs/soap.md is its manual.
package soapcompat

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	maxRequestBytes = 1 << 20
	// stallTimeout is how long a caller has to send its request, and to take
	// each chunk of the reply.
	stallTimeout = 30 * time.Second
)

// Cluster is one CUCM that the handler stands in for.
type Cluster struct {
	Name string
	// Hosts are the host names under which /axl/ means this cluster.
	Hosts []string
	Log   *queue.Log
}

// FirstCall says what a listChange without a startChangeId returns.
type FirstCall string

// The answers to a first call. The zero value means FirstCallAuto.
const (
	// FirstCallAuto is FirstCallAll until the cluster's own CUCM has been seen
	// to answer as FirstCallBaseline does.
	FirstCallAuto FirstCall = "auto"
	// FirstCallAll returns the changes since the last gap, at most 100,000 back.
	FirstCallAll FirstCall = "all"
	// FirstCallBaseline returns queueInfo and no changes.
	FirstCallBaseline FirstCall = "baseline"
)

// Options configure the handler. Only Clusters is required.
type Options struct {
	Clusters  []Cluster
	FirstCall FirstCall
	Logger    *slog.Logger
}

type handler struct {
	clusters     router
	firstCall    FirstCall
	logger       *slog.Logger
	stallTimeout time.Duration
}

// New returns the handler for /axl and /clusters/{name}/axl, each with or
// without a trailing slash. It takes the cluster from the path, else from the
// Host header, else it is the one named "default" or the only one.
func New(opts Options) (http.Handler, error) {
	h := &handler{
		firstCall:    cmp.Or(opts.FirstCall, FirstCallAuto),
		logger:       cmp.Or(opts.Logger, slog.Default()),
		stallTimeout: stallTimeout,
	}
	switch h.firstCall {
	case FirstCallAuto, FirstCallAll, FirstCallBaseline:
	default:
		return nil, fmt.Errorf("SOAP first call must be auto, all or baseline, not %q", h.firstCall)
	}
	var err error
	if h.clusters, err = newRouter(opts.Clusters); err != nil {
		return nil, err
	}
	return h, nil
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	out := &responder{w: w, timeout: h.stallTimeout}
	// Read before any refusal, so that a caller that is still sending sees it.
	body, readErr := h.readBody(w, r)
	c, err := h.clusters.pick(r)
	if err != nil {
		out.html(http.StatusNotFound, err.Error())
		return
	}
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		out.html(http.StatusMethodNotAllowed, "This endpoint answers only listChange, sent as SOAP with POST.")
		return
	}
	if readErr != nil {
		h.refuse(out, r, c, call{}, readErr)
		return
	}
	req, err := parseRequest(body)
	if err == nil {
		err = h.listChange(r.Context(), out, c, req)
	}
	if err != nil {
		h.refuse(out, r, c, req.call, err)
	}
}

func (h *handler) readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(h.stallTimeout)) // a wrapped writer may have no deadlines
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequestBytes))
	if errors.As(err, new(*http.MaxBytesError)) {
		return nil, malformed("The request is larger than the limit of %d bytes.", maxRequestBytes)
	}
	if err != nil {
		return nil, malformed("The request was cut off, or took more than %v to arrive.", h.stallTimeout)
	}
	// Left in place, the deadline would cancel the request during a long reply.
	_ = control.SetReadDeadline(time.Time{})
	if coding := r.Header.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return nil, malformed("The request has the Content-Encoding %.40q. Send it uncompressed.", coding)
	}
	return body, nil
}

// refuse is the one place that turns an error into a reply. What is not known
// to be a fault gets 503, because a fault starts a full sync.
func (h *handler) refuse(out *responder, r *http.Request, c *cluster, to call, err error) {
	f := faultFor(err)
	unreachable := errors.Is(err, errOutage) || errors.As(err, new(*queue.UnreachableError))

	level := slog.LevelError
	if f != nil || unreachable || errors.Is(err, errVersion) || errors.Is(err, errCallerGone) || r.Context().Err() != nil {
		level = slog.LevelDebug // callers cause these at will, and the poller reports outages
	}
	h.logger.Log(r.Context(), level, "SOAP request failed", "cluster", c.name, "caller", r.RemoteAddr, "error", err)

	switch {
	case out.started:
		panic(http.ErrAbortHandler) // net/http's way to show that a reply is incomplete
	case f != nil:
		out.whole(http.StatusInternalServerError, contentTypeXML, appendFault(nil, to, f))
	case errors.Is(err, errVersion):
		out.html(statusWrongVersion, versionRefusal())
	case unreachable:
		out.unavailable("The gateway cannot reach CUCM. Keep your position and try again.")
	default:
		out.unavailable("The gateway cannot read its change log. Keep your position and try again.")
	}
}
