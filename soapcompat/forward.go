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

// forward passes a request on to CUCM, once, and its reply back. prefix is as
// much of the body as has been read. An error means that CUCM got no whole
// request, or that the reply has started.
func (h *handler) forward(x *exchange, prefix []byte) error {
	ctx, cucm := x.r.Context(), x.cluster.upstream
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

	// Asked after the wait, in which CUCM may have refused the same password.
	if h.gate != nil {
		if err := h.gate.AdmitForward(ctx, x.credentials, x.cluster.name); err != nil {
			return &deniedError{err}
		}
	}
	return h.call(x, body)
}

// deniedError is the gate's refusal to pass a request on.
type deniedError struct{ error }

func largePayload(x *exchange, prefix []byte) (payload, error) {
	if x.r.ContentLength >= 0 {
		return payload{start: prefix, rest: x.body, length: x.r.ContentLength}, nil
	}
	// CUCM is not known to take chunks, so the length must be found.
	rest, err := x.body.take(int64(maxForwardBytes - len(prefix)))
	if err != nil {
		return payload{}, err
	}
	if len(prefix)+len(rest) > maxForwardBytes {
		return payload{}, tooLarge(maxForwardBytes)
	}
	return payload{start: append(prefix, rest...), length: int64(len(prefix) + len(rest))}, nil
}

func (h *handler) call(x *exchange, body payload) error {
	ctx, cancel := context.WithTimeout(x.r.Context(), h.timeouts.call)
	defer cancel()
	if body.rest != nil {
		x.body.startClock()
		// Or an early reply would make net/http discard bytes that are on their way.
		_ = x.body.control.EnableFullDuplex()
		if x.r.ProtoMajor == 1 {
			// What is left of a broken upload must not pass for the next request.
			x.out.w.Header().Set("Connection", "close")
		}
	}
	cucm := x.cluster.upstream
	write := x.r.Method == http.MethodPost && !isRead(x.call.operation)
	resp, connected, err := cucm.send(ctx, x.r, body, write)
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
	if h.gate != nil {
		h.gate.Forwarded(x.credentials, x.cluster.name, auth.Outcome{Status: resp.StatusCode, Write: write, Cookies: cookies})
	}
	if write && resp.StatusCode == http.StatusOK {
		x.cluster.writers.add(x.r, cookies)
	}
	if resp.StatusCode < http.StatusOK || resp.ContentLength > maxRelayBytes {
		return &callError{err: errBadReply, connected: true, write: write}
	}

	copyReplyHeader(x.out.w.Header(), resp.Header)
	h.handOn(x, cookies)
	// A caller that reads a little now and then must not keep its slot either.
	defer time.AfterFunc(h.timeouts.relay, cancel).Stop()
	return relay(x.out, resp)
}

func relay(out *responder, resp *http.Response) error {
	if resp.ContentLength >= 0 {
		out.w.Header().Set("Content-Length", strconv.FormatInt(resp.ContentLength, 10))
	}
	out.w.WriteHeader(resp.StatusCode)
	out.started = true

	buffer := make([]byte, 32<<10)
	for total := 0; ; {
		n, err := resp.Body.Read(buffer)
		if total += n; total > maxRelayBytes {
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
	err              error
	connected, write bool
}

func (e *callError) Error() string { return "pass on to CUCM: " + e.err.Error() }

// answer leaves out the cause, which names CUCM's address.
func (e *callError) answer(out *responder) {
	timeout, _ := errors.AsType[net.Error](e.err)
	status, message := http.StatusServiceUnavailable, "The connection to CUCM broke before it answered."
	switch {
	case !e.connected:
		out.unavailable("The gateway cannot reach CUCM. The request was not sent.")
		return
	case errors.Is(e.err, errBadReply):
		status, message = http.StatusBadGateway, "The gateway cannot pass on the answer of CUCM: "+errBadReply.Error()+"."
	case timeout != nil && timeout.Timeout():
		status, message = http.StatusGatewayTimeout, "CUCM did not answer in time."
	}
	switch {
	case e.write: // no Retry-After, on which some clients repeat a request by themselves
		out.html(status, message+" The write may have been applied: check before you send it again.")
	case status == http.StatusServiceUnavailable:
		out.unavailable(message)
	default:
		out.html(status, message)
	}
}
