package soapcompat

import (
	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/consumer"
)

// trackerOf returns the tracker of the account behind a listChange. grant is nil while
// access control is off, and the account is then whatever the caller claims.
func (h *handler) trackerOf(x *exchange, grant *auth.Grant, req *request) *consumer.Tracker {
	consumers := h.consumers[x.cluster.name]
	types := req.types
	if len(types) > 1 && types[0] == noType {
		// noType matches nothing, so the filter is the same without it. With it, the
		// consumer's lag could only be estimated.
		types = types[1:]
	}
	if grant == nil {
		return consumers.TrackSOAP(x.credentials.Account(), "", types)
	}
	caller, _ := grant.Caller()
	return consumers.TrackSOAP(grant.Account(), caller, types)
}
