package server

import (
	"net/http"
	"sync/atomic"
	"time"
)

// stallTimeout is how long a client may take nothing before it is cut off. It
// is long, because a client that is busy with one batch costs little.
const stallTimeout = 10 * time.Minute

// responseWriter gives each write a deadline, where a server-wide WriteTimeout
// would end healthy streams, and notes what metrics need.
type responseWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	renewAt time.Time
	// manual is set once the handler takes charge of the deadline.
	manual bool
	status int
	// waited is set for a watch or a long poll, whose duration says nothing.
	waited atomic.Bool
}

func newResponseWriter(w http.ResponseWriter) *responseWriter {
	return &responseWriter{status: http.StatusOK, ResponseWriter: w, control: http.NewResponseController(w)}
}

func (w *responseWriter) WriteHeader(status int) {
	w.status = status
	w.ResponseWriter.WriteHeader(status)
}

func (w *responseWriter) Write(b []byte) (int, error) {
	// Setting a deadline on HTTP/2 is too dear for every write.
	if now := time.Now(); !w.manual && now.After(w.renewAt) {
		w.renewAt = now.Add(stallTimeout / 10)
		_ = w.control.SetWriteDeadline(w.renewAt.Add(stallTimeout))
	}
	return w.ResponseWriter.Write(b)
}

// SetWriteDeadline serves http.ResponseController.
func (w *responseWriter) SetWriteDeadline(t time.Time) error {
	w.manual = true
	return w.control.SetWriteDeadline(t)
}

// Flush serves gRPC, which asks for an http.Flusher.
func (w *responseWriter) Flush() { _ = w.control.Flush() }

// FlushError serves http.ResponseController.
func (w *responseWriter) FlushError() error { return w.control.Flush() }

// Unwrap serves http.ResponseController.
func (w *responseWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
