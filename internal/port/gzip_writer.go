package port

import (
	"net/http"

	"github.com/cnfgw/cnfgw/internal/gzipjoin"
)

// GzipWrites makes a reply one gzip member, if its client takes that. It is for a
// handler that writes each message in a piece or two, and flushes it. No compressor
// is kept between writes.
func GzipWrites(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Add("Vary", "Accept-Encoding")
		if !acceptsGzip(r) {
			next.ServeHTTP(w, r)
			return
		}
		gzipped := &gzipWriter{ResponseWriter: w}
		next.ServeHTTP(gzipped, r)
		if gzipped.member != nil {
			// This fails only if the client has gone.
			_, _ = w.Write(gzipped.member.AppendEnd(nil))
		}
	})
}

// gzipWriter begins its member at the first write, so that a reply with no body stays so.
type gzipWriter struct {
	http.ResponseWriter
	member *gzipjoin.Member
	// sentHeader is set once it is too late to name an encoding.
	sentHeader bool
}

func (w *gzipWriter) WriteHeader(status int) {
	w.sentHeader = true
	w.ResponseWriter.WriteHeader(status)
}

func (w *gzipWriter) Write(text []byte) (int, error) {
	var blocks []byte
	if !w.sentHeader {
		w.sentHeader = true
		w.Header().Set("Content-Encoding", "gzip")
		w.member = &gzipjoin.Member{}
		blocks = []byte(gzipjoin.Header)
	}
	switch {
	case w.member == nil:
		return w.ResponseWriter.Write(text)
	case len(text) < gzipjoin.MinBytes:
		blocks = gzipjoin.AppendFlush(w.member.AppendText(blocks, text))
	default:
		part, sum := gzipjoin.Compress(text)
		w.member.AddPart(sum)
		blocks = append(blocks, part...)
	}
	if _, err := w.ResponseWriter.Write(blocks); err != nil {
		return 0, err
	}
	return len(text), nil
}

// Flush is called by connect-go, which asks for an http.Flusher.
func (w *gzipWriter) Flush() {
	w.sentHeader = true
	_ = http.NewResponseController(w.ResponseWriter).Flush()
}
