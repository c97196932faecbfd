package port

import (
	"net/http"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
)

// stallTimeout is how long a client may take nothing before it is cut off. It is
// long, because a client that is busy with one batch costs little.
const stallTimeout = 10 * time.Minute

// responseWriter gives each write a deadline, because a server-wide WriteTimeout
// would end healthy streams. It also notes what the metrics need.
type responseWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	// renewAt is when the write deadline is next moved on.
	renewAt time.Time
	// keepsOwnDeadline is set if the handler is in charge of the write deadline.
	keepsOwnDeadline bool

	status    int
	longLived atomic.Bool
	// webCode is the status of a Connect or gRPC-Web call, which may be in its body.
	webCode *codes.Code
}

func newResponseWriter(w http.ResponseWriter) *responseWriter {
	return &responseWriter{ResponseWriter: w, control: http.NewResponseController(w), status: http.StatusOK}
}

// MarkLongLived leaves a watch or a long poll out of the metric of durations. It
// takes the writer that the port gave the handler.
func MarkLongLived(w http.ResponseWriter) {
	if ours, ok := w.(*responseWriter); ok {
		ours.longLived.Store(true)
	}
}

// limitBodyTime bounds how long the client may take to send its body, if it has one.
func (w *responseWriter) limitBodyTime(r *http.Request, timeout time.Duration) {
	if r.ContentLength != 0 {
		_ = w.control.SetReadDeadline(time.Now().Add(timeout))
	}
}

func (w *responseWriter) WriteHeader(status int) {
	w.status = status
	w.ResponseWriter.WriteHeader(status)
}

func (w *responseWriter) Write(b []byte) (int, error) {
	// Setting a deadline on HTTP/2 costs too much to do for every write.
	now := time.Now()
	if !w.keepsOwnDeadline && now.After(w.renewAt) {
		w.renewAt = now.Add(stallTimeout / 10)
		_ = w.control.SetWriteDeadline(w.renewAt.Add(stallTimeout))
	}
	return w.ResponseWriter.Write(b)
}

// SetWriteDeadline is called by http.ResponseController.
func (w *responseWriter) SetWriteDeadline(t time.Time) error {
	w.keepsOwnDeadline = true
	return w.control.SetWriteDeadline(t)
}

// Flush is called by the gRPC library, which asks for an http.Flusher.
func (w *responseWriter) Flush() { _ = w.control.Flush() }

// FlushError is called by http.ResponseController.
func (w *responseWriter) FlushError() error { return w.control.Flush() }

// Unwrap is called by http.ResponseController.
func (w *responseWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// writeAndFlush sends one message of a stream, which comes in parts.
func writeAndFlush(w http.ResponseWriter, parts ...[]byte) error {
	for _, part := range parts {
		if len(part) == 0 {
			continue
		}
		if _, err := w.Write(part); err != nil {
			return err
		}
	}
	return http.NewResponseController(w).Flush()
}
