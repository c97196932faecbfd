package soapcompat

import (
	"net/http"
	"time"
)

// SetStallTimeout must be called before h serves.
func SetStallTimeout(h http.Handler, d time.Duration) {
	h.(*handler).stallTimeout = d
}
