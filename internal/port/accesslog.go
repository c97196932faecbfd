package port

import (
	"net/http"
	"net/netip"
	"slices"

	"google.golang.org/grpc/codes"

	"github.com/cnfgw/cnfgw/internal/accesslog"
)

var loggedMethods = []string{
	http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions,
}

// serveLogged gives a request its entry in the access log, whatever becomes of it.
func (d *dispatcher) serveLogged(w *responseWriter, r *http.Request) {
	ctx, entry := d.AccessLog.Begin(r.Context(), addressOf(r))
	aborted := true // It stays so if the handler panics, which is how it breaks a reply off.
	defer func() {
		entry.End(accesslog.Outcome{Status: w.status, Code: w.sentCode(r), CallerLeft: ctx.Err() != nil, Aborted: aborted})
	}()
	d.serve(w, r.WithContext(ctx))
	aborted = false
}

func addressOf(r *http.Request) string {
	peer, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		return ""
	}
	return peer.Addr().Unmap().String()
}

// logRoute tells the access log what a request is for. It takes the name of the route
// and never the URL, whose path and query hold names, filters and search terms.
func logRoute(r *http.Request, protocol, name string) {
	entry := accesslog.From(r.Context())
	if entry == nil {
		return
	}
	isRPC := IsGRPC(r) || WebProtocol(r) != ""
	if !isRPC && slices.Contains(loggedMethods, r.Method) {
		name = r.Method + " " + name
	}
	if protocol == "rest" && WantsEvents(r) {
		protocol = "sse"
	}
	entry.SetProtocol(protocol)
	entry.SetOperation(name)
}

// sentCode returns the status of an RPC that has ended. It is OK for any other
// request, and for one that HTTP refused before it became an RPC.
func (w *responseWriter) sentCode(r *http.Request) codes.Code {
	switch {
	case w.webCode != nil:
		return *w.webCode
	case w.status != http.StatusOK:
		return codes.OK
	case IsGRPC(r):
		return sentGRPCCode(w.Header())
	case WebProtocol(r) != "":
		return w.sentWebCode()
	default:
		return codes.OK
	}
}
