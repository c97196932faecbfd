package soapcompat

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/cnfgw/cnfgw/internal/auth"
)

const (
	maxForwardBytes = 16 << 20
	// maxRelayBytes is far above CUCM's own limit of 8 MB.
	maxRelayBytes = 64 << 20
)

// forward sends a request on to CUCM, without retrying, and relays the reply.
// prefix is the part of the body that has already been read. After an error,
// x.out.started tells whether the caller has been sent part of a reply.
func (h *handler) forward(x *exchange, prefix []byte) error {
	ctx := x.r.Context()
	cucm := x.cluster.upstream
	if x.r.ContentLength > maxForwardBytes {
		return tooLarge(maxForwardBytes)
	}
	body := payload{start: prefix, length: int64(len(prefix))}
	if len(prefix) > maxRequestBytes {
		if err := cucm.uploads.take(ctx, h.timeouts.slot); err != nil {
			return err
		}
		defer cucm.uploads.release()
		var err error
		if body, err = largePayload(x, prefix); err != nil {
			return err
		}
	}
	if err := cucm.calls.take(ctx, h.timeouts.slot); err != nil {
		return err
	}
	defer cucm.calls.release()

	// The gate is asked only after the wait for a slot, because CUCM may have
	// refused the same password meanwhile. Trying it again could lock the account.
	admit := h.gate.AdmitForward
	if x.service != nil {
		admit = h.gate.AdmitServiceForward
	}
	if err := admit(ctx, x.credentials, x.cluster.name); err != nil {
		return &deniedError{err}
	}
	return h.call(x, body)
}

// deniedError is the gate's refusal to pass a request on.
type deniedError struct{ error }

// largePayload returns the payload of a request that is longer than its prefix.
func largePayload(x *exchange, prefix []byte) (payload, error) {
	if x.r.ContentLength >= 0 {
		return payload{start: prefix, rest: x.body, length: x.r.ContentLength}, nil
	}
	// The caller sent no length. CUCM is not known to accept chunked requests, so
	// read the whole body to find its length.
	rest, err := x.body.take(int64(maxForwardBytes - len(prefix)))
	if err != nil {
		return payload{}, err
	}
	if len(prefix)+len(rest) > maxForwardBytes {
		return payload{}, tooLarge(maxForwardBytes)
	}
	return payload{start: append(prefix, rest...), length: int64(len(prefix) + len(rest))}, nil
}

// call makes the call to CUCM for forward, which holds a slot for it.
func (h *handler) call(x *exchange, body payload) error {
	ctx, cancel := context.WithTimeout(x.r.Context(), h.timeouts.call)
	defer cancel()
	if body.rest != nil {
		x.body.startClock()
		// CUCM may reply before the upload ends. Without full duplex, net/http would
		// then discard the rest of the caller's body.
		_ = x.body.control.EnableFullDuplex()
		if x.r.ProtoMajor == 1 {
			// If the upload breaks off, its rest must not be read as the next request.
			x.out.w.Header().Set("Connection", "close")
		}
	}
	cucm := x.cluster.upstream
	write := x.isWrite()
	resp, connected, err := cucm.send(ctx, x, body, write)
	if write && cucm.poke != nil {
		cucm.poke()
	}
	if err != nil {
		if x.body.failed.Load() {
			return x.body.cutOff()
		}
		return &callError{err: err, connected: connected, write: write}
	}
	defer resp.Body.Close()

	cookies := resp.Cookies()
	report := h.gate.Forwarded
	if x.service != nil {
		report = h.gate.ServiceForwarded
	}
	outcome := auth.Outcome{Status: resp.StatusCode, Write: write, Cookies: cookies}
	report(x.credentials, x.cluster.name, outcome)
	h.gate.LogForwarded(ctx, x.credentials, x.cluster.name, outcome)
	if write && resp.StatusCode == http.StatusOK {
		x.cluster.writers.add(x.r, cookies)
	}
	if resp.StatusCode < http.StatusOK || resp.ContentLength > maxRelayBytes {
		return &callError{err: errBadReply, connected: true, write: write}
	}

	copyReplyHeader(x.out.w.Header(), resp.Header)
	h.handOn(x, cookies)
	// The write deadline catches only a caller that stops reading. This timer also
	// takes the slot back from a caller that reads a little now and then.
	timer := time.AfterFunc(h.timeouts.relay, cancel)
	defer timer.Stop()
	return relay(x.out, resp)
}

// relay copies CUCM's reply to the caller as it arrives.
func relay(out *responder, resp *http.Response) error {
	if resp.ContentLength >= 0 {
		out.w.Header().Set("Content-Length", strconv.FormatInt(resp.ContentLength, 10))
	}
	out.w.WriteHeader(resp.StatusCode)
	out.started = true

	buffer := make([]byte, 32<<10)
	total := 0
	for {
		n, err := resp.Body.Read(buffer)
		total += n
		if total > maxRelayBytes {
			return &callError{err: errBadReply}
		}
		if err := out.write(buffer[:n]); err != nil {
			return err
		}
		if err := out.flush(); err != nil {
			return err
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return &callError{err: fmt.Errorf("read the reply: %w", err)}
		}
	}
}

var errBadReply = fmt.Errorf("the reply is not plain HTTP of at most %d bytes", maxRelayBytes)

// callError is a request that was passed on and got no usable reply.
type callError struct {
	err       error
	connected bool // CUCM may have received the request
	write     bool // the operation may change CUCM
}

func (e *callError) Error() string { return "pass on to CUCM: " + e.err.Error() }

// answer tells the caller that the call failed. It leaves out the underlying
// error, whose text has CUCM's address.
func (e *callError) answer(out *responder) {
	if !e.connected {
		out.unavailable("The gateway cannot reach CUCM. The request was not sent.")
		return
	}
	status, message := e.describe()
	switch {
	case e.write:
		// Send no Retry-After, since some clients would repeat the write by themselves.
		out.html(status, message+" The write may have been applied: check before you send it again.")
	case status == http.StatusServiceUnavailable:
		out.unavailable(message)
	default:
		out.html(status, message)
	}
}

// describe returns the HTTP status and message for a call that reached CUCM.
func (e *callError) describe() (status int, message string) {
	if errors.Is(e.err, errBadReply) {
		return http.StatusBadGateway, "The gateway cannot pass on the answer of CUCM: " + errBadReply.Error() + "."
	}
	if netErr, ok := errors.AsType[net.Error](e.err); ok && netErr.Timeout() {
		return http.StatusGatewayTimeout, "CUCM did not answer in time."
	}
	return http.StatusServiceUnavailable, "The connection to CUCM broke before it answered."
}
