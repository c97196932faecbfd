package server

import (
	"net/http"
	"time"
)

// stallTimeout is how long a client may take nothing before it is cut off. It
// is long, because a client that is busy with one batch costs little.
const stallTimeout = 10 * time.Minute

// stallGuard gives each write a deadline, where a server-wide WriteTimeout
// would end healthy streams.
type stallGuard struct {
	http.ResponseWriter
	control *http.ResponseController
	renewAt time.Time
	// manual is set once the handler takes charge of the deadline.
	manual bool
}

func newStallGuard(w http.ResponseWriter) *stallGuard {
	return &stallGuard{ResponseWriter: w, control: http.NewResponseController(w)}
}

func (g *stallGuard) Write(b []byte) (int, error) {
	// Setting a deadline on HTTP/2 is too dear for every write.
	if now := time.Now(); !g.manual && now.After(g.renewAt) {
		g.renewAt = now.Add(stallTimeout / 10)
		_ = g.control.SetWriteDeadline(g.renewAt.Add(stallTimeout))
	}
	return g.ResponseWriter.Write(b)
}

// SetWriteDeadline serves http.ResponseController.
func (g *stallGuard) SetWriteDeadline(t time.Time) error {
	g.manual = true
	return g.control.SetWriteDeadline(t)
}

// Flush serves gRPC, which asks for an http.Flusher.
func (g *stallGuard) Flush() { _ = g.control.Flush() }

// FlushError serves http.ResponseController.
func (g *stallGuard) FlushError() error { return g.control.Flush() }

// Unwrap serves http.ResponseController.
func (g *stallGuard) Unwrap() http.ResponseWriter { return g.ResponseWriter }
