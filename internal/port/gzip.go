package port

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/klauspost/compress/gzhttp"
	"github.com/klauspost/compress/gzip"
	"golang.org/x/sync/semaphore"

	"github.com/cnfgw/cnfgw/internal/gzipjoin"
)

// maxCompressors bounds the memory that slow clients can hold. Past it, replies
// go uncompressed rather than wait.
const maxCompressors = 32

// Compression gzips large replies for the clients that ask for it.
type Compression struct {
	gzip func(http.Handler) http.HandlerFunc
	// slots has one for each reply that is being compressed.
	slots *semaphore.Weighted
}

// NewCompression returns a Compression, whose handlers share one bound on memory.
func NewCompression() (*Compression, error) {
	wrap, err := gzhttp.NewWrapper(
		gzhttp.MinSize(gzipjoin.MinBytes),
		gzhttp.CompressionLevel(gzip.BestSpeed),
		gzhttp.EnableZstd(false),
		gzhttp.ContentTypeFilter(gzhttp.CompressAllContentTypeFilter),
	)
	return &Compression{gzip: wrap, slots: semaphore.NewWeighted(maxCompressors)}, err
}

// Wrap compresses the replies of next. It is not for streams: next must give a
// Content-Length, or write its reply at once.
func (c *Compression) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		bounded := &boundedGzipWriter{slots: c.slots}
		// The slot is held until gzhttp has written the last of the reply.
		defer bounded.release()
		c.gzip(http.HandlerFunc(func(gzipping http.ResponseWriter, r *http.Request) {
			if _, declined := gzipping.(*gzhttp.NoGzipResponseWriter); declined {
				next.ServeHTTP(w, r)
				return
			}
			bounded.ResponseWriter = gzipping
			next.ServeHTTP(bounded, r)
		}))(w, r)
	})
}

// boundedGzipWriter lets gzhttp compress a reply only if a slot is free. It takes
// the slot when the reply begins, so a long poll holds none while it waits.
type boundedGzipWriter struct {
	http.ResponseWriter
	slots          *semaphore.Weighted
	begun, hasSlot bool
}

func (w *boundedGzipWriter) WriteHeader(status int) {
	w.begin(status, 0)
	w.ResponseWriter.WriteHeader(status)
}

func (w *boundedGzipWriter) Write(b []byte) (int, error) {
	w.begin(http.StatusOK, len(b))
	return w.ResponseWriter.Write(b)
}

func (w *boundedGzipWriter) begin(status, size int) {
	if w.begun {
		return
	}
	w.begun = true

	h := w.Header()
	if length, err := strconv.Atoi(h.Get("Content-Length")); err == nil {
		size = length
	}
	w.hasSlot = status == http.StatusOK && size >= gzipjoin.MinBytes && w.slots.TryAcquire(1)
	if !w.hasSlot {
		h.Set(gzhttp.HeaderNoCompression, "true")
		return
	}
	// A strong ETag names exact bytes, and the compressed ones are others.
	if etag := h.Get("ETag"); strings.HasPrefix(etag, `"`) {
		h.Set("ETag", "W/"+etag)
	}
}

func (w *boundedGzipWriter) release() {
	if w.hasSlot {
		w.slots.Release(1)
	}
}
