package soapcompat

import (
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/cnfgw/cnfgw/internal/auth"
)

// admit checks the caller's credentials. With access control off, it returns
// neither a grant nor an error.
func (h *handler) admit(x *exchange) (*auth.Grant, error) {
	if !h.gate.Enabled() {
		return nil, nil //nolint:nilnil // nobody is refused, and nothing is granted
	}
	return h.gate.AdmitSOAP(x.r.Context(), x.credentials, x.cluster.name)
}

// deny answers a refused caller as CUCM's web server would.
func (h *handler) deny(x *exchange, err error) {
	denial, ok := errors.AsType[*auth.Denial](err)
	if !ok {
		denial = &auth.Denial{Status: http.StatusServiceUnavailable, Message: "The gateway cannot check credentials now. Try again."}
	}
	h.logger.DebugContext(x.r.Context(), "SOAP caller refused", "cluster", x.cluster.name, "caller", x.r.RemoteAddr, "error", err)

	header := x.out.w.Header()
	switch {
	case denial.Status == http.StatusUnauthorized:
		// .NET clients send no credentials until they see this header.
		header.Set("WWW-Authenticate", `Basic realm="Cisco AXL API"`)
	case denial.RetryAfter > 0:
		seconds := (denial.RetryAfter + time.Second - 1) / time.Second // rounded up
		header.Set("Retry-After", strconv.Itoa(int(seconds)))
	case denial.Status != http.StatusForbidden:
		header.Set("Retry-After", retryAfterSeconds)
	}
	x.turnAway(denial.Status, denial.Message)
}

// handOn gives the caller CUCM's session cookies.
func (h *handler) handOn(x *exchange, cookies []*http.Cookie) {
	auth.HandOn(x.out.w, x.r, cookies, h.clusters.cookiePath(x.r, x.target))
}
