// Package soapcompat answers AXL's listChange from the log, with CUCM's own
// queueId, change ids and values, so that a position saved against CUCM works
// here and the reverse. It passes every other operation on to CUCM, with the
// caller's credentials. docs/soap.md is its manual.
//
// The exported names keep working, but they are for cnfgw's own wiring. Programs
// that use a gateway import the packages client and gen.
package soapcompat

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/consumer"
	"github.com/cnfgw/cnfgw/internal/passthrough"
	"github.com/cnfgw/cnfgw/queue"
)

// maxRequestBytes bounds a listChange, and how much of any other request is
// read to find its operation.
const maxRequestBytes = 1 << 20

type timeouts struct {
	stall time.Duration // for a caller to send its request, and to take each chunk of the reply
	poll  time.Duration // for a poll that a listChange needs, which a backlog or a silent CUCM draws out
	slot  time.Duration // for a turn to be passed on
	call  time.Duration // for the whole of a call that is passed on
	relay time.Duration // for its reply, once that has begun
}

// Cluster is one CUCM that the handler stands in for.
type Cluster struct {
	Name string
	// Hosts are the host names under which /axl/ means this cluster.
	Hosts []string
	Log   *queue.Log
	// URL is CUCM's /axl/. Without it, other operations get a fault.
	URL *url.URL
	// Transport reaches URL, and must add no credentials of its own.
	Transport http.RoundTripper
	// Poke, if set, asks for a poll after a write. It must not wait for it.
	Poke func()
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
	// Gate decides who may call. Nil means auth off, and no guard against lockouts.
	Gate *auth.Gate
	// Consumers may be nil.
	Consumers consumer.Registries
	// PassThrough names the services besides AXL that are passed on.
	PassThrough passthrough.Enabled
	Logger      *slog.Logger
}

type handler struct {
	wholeSlots  chan struct{} // has a slot for each reply that is held whole; see page
	clusters    *router
	firstCall   FirstCall
	logger      *slog.Logger
	gate        *auth.Gate // may be nil, and then admits everyone
	consumers   consumer.Registries
	passThrough passthrough.Enabled
	origins     http.CrossOriginProtection
	timeouts    timeouts
}

// New returns the handler for /axl and /clusters/{name}/axl, each with or
// without a trailing slash, and for the paths of CUCM's other services in the same
// two forms. It takes the cluster from the path, else from the Host header, else
// it is the one named "default" or the only one.
func New(opts Options) (http.Handler, error) {
	h := &handler{
		wholeSlots:  make(chan struct{}, wholePages),
		firstCall:   cmp.Or(opts.FirstCall, FirstCallAuto),
		logger:      cmp.Or(opts.Logger, slog.Default()),
		gate:        opts.Gate,
		consumers:   opts.Consumers,
		passThrough: opts.PassThrough,
		timeouts:    timeouts{stall: 30 * time.Second, poll: 20 * time.Second, slot: 5 * time.Second, call: 5 * time.Minute, relay: 2 * time.Minute},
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

// exchange is one request and its reply.
type exchange struct {
	target
	r           *http.Request
	body        *requestBody
	out         *responder
	credentials auth.Credentials
	call        call // as far as it is known
}

// turnAway refuses a request with an HTML page, once the rest of its body has arrived.
func (x *exchange) turnAway(status int, message string) {
	x.body.drain()
	x.out.html(status, message)
}

// finish ends the body, which the transport to CUCM may still be reading. It also sets a
// deadline for what net/http writes after the handler has returned.
func (x *exchange) finish() {
	x.body.drain()
	_ = x.body.control.SetWriteDeadline(time.Now().Add(x.out.timeout))
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{
		r:           r,
		body:        &requestBody{src: r.Body, control: http.NewResponseController(w), timeout: h.timeouts.stall},
		out:         &responder{w: w, timeout: h.timeouts.stall},
		credentials: auth.FromRequest(r),
	}
	defer x.finish()

	var err error
	x.target, err = h.clusters.pick(r)
	x.logTarget()
	if err == nil && x.service != nil {
		err = h.checkService(x)
	}
	if err != nil {
		x.turnAway(http.StatusNotFound, err.Error())
		return
	}
	// A browser would add the credentials that it remembers.
	if h.origins.Check(r) != nil {
		x.turnAway(http.StatusForbidden, "The gateway takes no requests for CUCM from the pages of other sites.")
		return
	}
	if x.service != nil {
		h.serveService(x)
		return
	}
	grant, err := h.admit(x)
	if err != nil {
		x.logRefusedBody()
		h.deny(x, err)
		return
	}

	passesOn := x.cluster.upstream != nil
	switch {
	case r.Method == http.MethodPost:
		err = h.post(x, grant)
	case passesOn && (r.Method == http.MethodGet || r.Method == http.MethodHead):
		x.body.drain()
		err = h.forward(x, nil)
	default:
		w.Header().Set("Allow", http.MethodPost)
		if passesOn {
			w.Header().Set("Allow", "GET, HEAD, POST")
		}
		x.turnAway(http.StatusMethodNotAllowed, "AXL takes SOAP, sent with POST.")
	}
	if err != nil {
		h.refuse(x, err)
	}
}

// post answers a listChange from the log, and passes any other operation on to CUCM.
func (h *handler) post(x *exchange, grant *auth.Grant) error {
	if err := checkCoding(x.r.Header); err != nil {
		return err
	}
	prefix, err := x.body.take(maxRequestBytes)
	if err != nil {
		return err
	}
	x.logBody(prefix)
	var other bool
	x.call, other = otherOperation(prefix)
	if other && x.cluster.upstream != nil {
		if holdsListChange(prefix) {
			return malformed("listChange must be the one operation in the SOAP Body.")
		}
		return h.forward(x, prefix)
	}

	if grant != nil {
		h.handOn(x, grant.Cookies())
	}
	if len(prefix) > maxRequestBytes {
		return tooLarge(maxRequestBytes)
	}
	req, err := parseRequest(prefix)
	x.call = req.call
	if err != nil {
		return err
	}
	req.secrets = grant != nil && grant.SeesSecrets()
	x.cluster.writers.await(x.r, x.cluster.log)
	reached, err := h.listChange(x.r.Context(), x.out, x.cluster, req)
	tracker := h.trackerOf(x, grant, req)
	if err != nil {
		tracker.Fail(err)
		return err
	}
	tracker.Reach(reached)
	return nil
}

// refuse is the one place that turns an error into a reply. AXL clients answer a SOAP
// fault with a full sync, so an error that is not known to be a fault gets 503.
func (h *handler) refuse(x *exchange, err error) {
	if denied, ok := errors.AsType[*deniedError](err); ok {
		h.deny(x, denied.error)
		return
	}
	ctx := x.r.Context()
	out := x.out
	f := faultFor(err)
	failedCall, _ := errors.AsType[*callError](err)
	unreachable := errors.Is(err, errOutage) || errors.As(err, new(*queue.UnreachableError))

	level := slog.LevelError
	switch {
	case failedCall != nil && failedCall.connected && failedCall.write:
		level = slog.LevelWarn // somebody may have to find out whether it was applied
	case f != nil, failedCall != nil, unreachable, ctx.Err() != nil,
		errors.Is(err, errVersion), errors.Is(err, errCallerGone), errors.Is(err, errBusy), errors.Is(err, errCatchingUp):
		level = slog.LevelDebug // callers cause these at will, and the poller reports outages
	}
	h.logger.Log(ctx, level, "SOAP request failed", "cluster", x.cluster.name, "caller", x.r.RemoteAddr,
		"operation", fmt.Sprintf("%.100s", x.call.operation), "error", err)

	if out.started {
		panic(http.ErrAbortHandler) // net/http's way to show that a reply is incomplete
	}
	x.body.drain()
	switch {
	case f != nil && x.service != nil:
		out.html(http.StatusBadRequest, f.message) // Its clients do not know AXL's faults.
	case f != nil:
		out.whole(http.StatusInternalServerError, contentTypeXML, appendFault(nil, x.call, f))
	case failedCall != nil:
		failedCall.answer(out)
	case errors.Is(err, errVersion):
		out.html(statusWrongVersion, versionRefusal())
	case errors.Is(err, errBusy):
		out.unavailable("Too many requests to CUCM are in progress. This one was not sent.")
	case errors.Is(err, errCatchingUp):
		out.unavailable("The gateway is still catching up with CUCM. Keep your position and try again.")
	case unreachable:
		out.unavailable("The gateway cannot reach CUCM. Keep your position and try again.")
	default:
		out.unavailable("The gateway cannot read its change log. Keep your position and try again.")
	}
}
