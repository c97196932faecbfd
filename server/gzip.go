package server

import (
	"bufio"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/klauspost/compress/gzip"
)

const (
	// minGzipBytes is about what fits in one packet anyway.
	minGzipBytes = 1400
	// maxCompressors bounds the memory that slow clients can hold. Past it,
	// replies go as they are rather than wait.
	maxCompressors = 32
)

// compressor has a buffer, since gzip writes a few hundred bytes at a time.
type compressor struct {
	gzip   *gzip.Writer
	buffer *bufio.Writer
}

var compressorPool = sync.Pool{New: func() any {
	w, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // the level is valid
	return &compressor{w, bufio.NewWriterSize(nil, 32<<10)}
}}

// compression has a slot for each reply that is being compressed.
type compression chan struct{}

// of compresses next's large replies. It is not for streams: next must give a
// Content-Length, or write its reply at once.
func (slots compression) of(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Add("Vary", "Accept-Encoding")
		if r.Method != http.MethodGet || !acceptsGzip(r) {
			next.ServeHTTP(w, r)
			return
		}
		zipped := &gzipWriter{ResponseWriter: w, slots: slots}
		defer zipped.close()
		next.ServeHTTP(zipped, r)
	})
}

func acceptsGzip(r *http.Request) bool {
	for _, list := range r.Header["Accept-Encoding"] {
		for item := range strings.SplitSeq(strings.ToLower(list), ",") {
			if coding, parameter, _ := strings.Cut(item, ";"); strings.TrimSpace(coding) == "gzip" {
				weight, err := strconv.ParseFloat(strings.TrimPrefix(strings.TrimSpace(parameter), "q="), 64)
				return err != nil || weight > 0
			}
		}
	}
	return false
}

// gzipWriter takes a slot only when the reply begins, so a long poll holds none.
type gzipWriter struct {
	http.ResponseWriter
	slots compression
	begun bool
	out   *compressor // nil for a reply that goes as it is
}

func (w *gzipWriter) WriteHeader(status int) {
	w.begin(status, 0)
	w.ResponseWriter.WriteHeader(status)
}

func (w *gzipWriter) Write(b []byte) (int, error) {
	if w.begin(http.StatusOK, len(b)); w.out == nil {
		return w.ResponseWriter.Write(b)
	}
	return w.out.gzip.Write(b)
}

func (w *gzipWriter) begin(status, size int) {
	if w.begun {
		return
	}
	w.begun = true
	h := w.Header()
	if length, err := strconv.Atoi(h.Get("Content-Length")); err == nil {
		size = length
	}
	if status != http.StatusOK || size < minGzipBytes || h.Get("Content-Encoding") != "" {
		return
	}
	select {
	case w.slots <- struct{}{}:
	default:
		return
	}
	h.Set("Content-Encoding", "gzip")
	h.Del("Content-Length")
	h.Del("Accept-Ranges")
	if tag := h.Get("ETag"); strings.HasPrefix(tag, `"`) {
		h.Set("ETag", "W/"+tag) // these are not the bytes that it names
	}
	w.out = compressorPool.Get().(*compressor)
	w.out.buffer.Reset(w.ResponseWriter)
	w.out.gzip.Reset(w.out.buffer)
}

func (w *gzipWriter) close() {
	if w.out == nil {
		return
	}
	defer func() { <-w.slots }()
	// After a failed write HTTP/2 may still be reading the buffer, so it is not reused.
	if w.out.gzip.Close() == nil && w.out.buffer.Flush() == nil {
		w.out.buffer.Reset(nil)
		compressorPool.Put(w.out)
	}
}
