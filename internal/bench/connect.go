package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/klauspost/compress/gzip"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// A Connect message follows a byte of flags and four of length.
const (
	envelopeBytes  = 5
	compressedFlag = 1
	endFlag        = 2
)

// watchOverConnect opens a watch as a Connect client with binary messages does.
func (g *gateway) watchOverConnect(ctx context.Context, request proto.Message, gzipped bool) (stream, error) {
	message, err := proto.Marshal(request)
	if err != nil {
		return nil, err
	}
	body := binary.BigEndian.AppendUint32([]byte{0}, uint32(len(message)))
	body = append(body, message...)
	address := g.url(g.process.addr) + cnfv1.ChangeService_WatchChanges_FullMethodName
	call, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	call.Header.Set("Content-Type", "application/connect+proto")
	if gzipped {
		call.Header.Set("Connect-Accept-Encoding", "gzip")
	}
	reply, err := g.client.Do(call) //nolint:bodyclose // ctx closes the body.
	if err != nil {
		return nil, err
	}
	if reply.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%w with %s", errRefused, reply.Status)
	}
	next := countEnvelopes(reply.Body)
	// The first message says that the watch is open.
	_, _, err = next()
	return next, err
}

// countEnvelopes counts the changes in each message of a Connect stream.
func countEnvelopes(r io.Reader) stream {
	var inflater gzip.Reader
	buffer := make([]byte, 64<<10)
	return func() (int, int, error) {
		var envelope [envelopeBytes]byte
		if _, err := io.ReadFull(r, envelope[:]); err != nil {
			return 0, 0, err
		}
		message := io.LimitReader(r, int64(binary.BigEndian.Uint32(envelope[1:])))
		if envelope[0]&endFlag != 0 {
			said, err := io.ReadAll(message)
			return 0, 0, errors.Join(fmt.Errorf("the stream ended with %s", said), err)
		}
		if envelope[0]&compressedFlag != 0 {
			if err := inflater.Reset(message); err != nil {
				return 0, 0, err
			}
			// This hides the reader's WriteTo, which would not use the buffer.
			message = struct{ io.Reader }{&inflater}
		}
		counter := fieldCounter{field: changesField}
		size, err := io.CopyBuffer(&counter, message, buffer)
		if err != nil {
			return 0, 0, err
		}
		changes, err := counter.total()
		return changes, int(size), err
	}
}
