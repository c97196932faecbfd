package axl

import (
	"bufio"
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"io"
	"mime"
	"net/http"
	"strings"
)

// maxReplyBytes is four times what CUCM allows itself. It counts after decompression.
const maxReplyBytes = 32 << 20

// readBody reads up to maxReplyBytes, and calls progress as they come.
func (r *reply) readBody(resp *http.Response, progress func()) error {
	const step = 32 << 10
	_, params, _ := mime.ParseMediaType(resp.Header.Get("Content-Type"))
	r.charset = params["charset"]
	progress()
	src, err := decompress(resp)
	if err != nil {
		return ErrCutOff
	}
	body := bytes.NewBuffer(make([]byte, 0, min(max(resp.ContentLength, 0), maxReplyBytes+step)+bytes.MinRead))
	for body.Len() <= maxReplyBytes {
		progress()
		switch _, err := io.CopyN(body, src, step); {
		case body.Len() > maxReplyBytes:
		case errors.Is(err, io.EOF):
			r.body = body.Bytes()
			return nil
		case err != nil:
			return ErrCutOff
		}
	}
	r.body, r.clipped = body.Bytes()[:maxReplyBytes], true
	return nil
}

// decompress undoes what a proxy may do unasked. It goes by the first bytes
// where it can, since proxies also leave the header wrong.
func decompress(resp *http.Response) (io.Reader, error) {
	src := bufio.NewReader(resp.Body)
	start, err := src.Peek(2)
	switch {
	case errors.Is(err, io.EOF):
		return src, nil
	case err != nil:
		return nil, err
	case start[0] == 0x1f && start[1] == 0x8b:
		return gzip.NewReader(src)
	case start[0] == '<' || !strings.EqualFold(resp.Header.Get("Content-Encoding"), "deflate"):
		return src, nil
	case start[0] == 0x78:
		return zlib.NewReader(src)
	}
	return flate.NewReader(src), nil
}
