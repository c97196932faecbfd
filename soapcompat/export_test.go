package soapcompat

import (
	"net/http"
	"time"
)

// SetStallTimeout must be called before h serves.
func SetStallTimeout(h http.Handler, d time.Duration) {
	h.(*handler).timeouts.stall = d
}

// HoldNoPageWhole must be called before h serves.
func HoldNoPageWhole(h http.Handler) http.Handler {
	h.(*handler).wholeSlots = nil
	return h
}

// SetPollTimeout must be called before h serves.
func SetPollTimeout(h http.Handler, d time.Duration) {
	h.(*handler).timeouts.poll = d
}

// SetForwardTimeouts must be called before h serves.
func SetForwardTimeouts(h http.Handler, slot, call, relay time.Duration) {
	t := &h.(*handler).timeouts
	t.slot, t.call, t.relay = slot, call, relay
}

// The limits on what is passed on.
const (
	MaxCalls        = maxCalls
	MaxUploads      = maxUploads
	MaxForwardBytes = maxForwardBytes
	MaxRelayBytes   = maxRelayBytes
)
