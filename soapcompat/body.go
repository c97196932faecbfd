package soapcompat

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// drainTimeout is how long a refusal waits for the rest of its request.
const drainTimeout = 2 * time.Second

// requestBody is what a caller sends, under one deadline. A transport may read
// it from another goroutine, even after RoundTrip has returned.
type requestBody struct {
	control *http.ResponseController
	timeout time.Duration
	failed  atomic.Bool

	mu    sync.Mutex
	src   io.Reader
	ended bool
}

// startClock gives the caller the timeout to send what is left.
func (b *requestBody) startClock() {
	_ = b.control.SetReadDeadline(time.Now().Add(b.timeout)) // a wrapped writer may have no deadlines
}

func (b *requestBody) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.failed.Load():
		return 0, os.ErrClosed
	case b.ended:
		return 0, io.EOF
	}
	n, err := b.src.Read(p)
	if b.ended = errors.Is(err, io.EOF); b.ended {
		// Left in place, the deadline would cancel the request during a long reply.
		_ = b.control.SetReadDeadline(time.Time{})
	} else if err != nil {
		b.failed.Store(true)
	}
	return n, err
}

// take reads up to limit bytes and one more, which shows that the body goes on.
func (b *requestBody) take(limit int64) ([]byte, error) {
	b.startClock()
	data, err := io.ReadAll(io.LimitReader(b, limit+1))
	if err != nil {
		return nil, b.cutOff()
	}
	if int64(len(data)) > limit {
		_ = b.control.SetReadDeadline(time.Time{}) // the caller is not to blame for what we do next
	}
	return data, nil
}

func (b *requestBody) cutOff() error {
	return malformed("The request was cut off, or took more than %v to arrive.", b.timeout)
}

// drain discards a bounded rest, because many clients read no reply until they
// have sent everything, and would see only a broken connection.
func (b *requestBody) drain() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ended || b.failed.Load() {
		return
	}
	b.ended = true
	_ = b.control.SetReadDeadline(time.Now().Add(drainTimeout))
	if _, err := io.CopyN(io.Discard, b.src, 2*maxForwardBytes); errors.Is(err, io.EOF) {
		_ = b.control.SetReadDeadline(time.Time{})
	}
}

// checkCoding refuses what could make CUCM read other XML than the gateway did.
func checkCoding(header http.Header) error {
	for _, coding := range header.Values("Content-Encoding") {
		if coding != "" && !strings.EqualFold(coding, "identity") {
			return malformed("The request has the Content-Encoding %.40q. Send it uncompressed.", coding)
		}
	}
	// In these charsets, plain ASCII bytes can stand for other characters.
	_, charset, _ := strings.Cut(strings.ToLower(header.Get("Content-Type")), "charset")
	for _, shifting := range []string{"utf-7", "utf7", "2022"} {
		if strings.Contains(charset, shifting) {
			return malformed("The request has the Content-Type %.80q. Send it as UTF-8.", header.Get("Content-Type"))
		}
	}
	return nil
}

func tooLarge(limit int) error {
	return malformed("The request is larger than the limit of %d bytes.", limit)
}
