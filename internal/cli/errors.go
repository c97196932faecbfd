package cli

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// These are the exit codes, which docs/cli.md promises to scripts.
const (
	ExitFailure      = 1
	ExitUsage        = 2
	ExitMissed       = 3
	ExitUnavailable  = 4
	ExitDenied       = 5
	ExitNotFound     = 6
	ExitDisconnected = 7
	ExitInterrupted  = 130
)

// Error is a command's failure. Its text is safe to print.
type Error struct {
	Code int
	Text string
}

func (e *Error) Error() string { return e.Text }

var exitCodes = map[codes.Code]int{
	codes.InvalidArgument:   ExitUsage,
	codes.Unavailable:       ExitUnavailable,
	codes.DeadlineExceeded:  ExitUnavailable,
	codes.ResourceExhausted: ExitUnavailable,
	codes.Unauthenticated:   ExitDenied,
	codes.PermissionDenied:  ExitDenied,
	codes.NotFound:          ExitNotFound,
}

// linkHints go with the first of their signs that a failed connection shows.
var linkHints = []struct{ sign, hint string }{
	{"does not look like a TLS handshake", "If it has no TLS, begin --server with http://"},
	{"certificate is valid for", "Use a name that the certificate has, or pin it with --fingerprint."},
	{"failed to verify certificate", "Trust its certificate with --ca-file, or with the --fingerprint that it logs at its start."},
	{"--fingerprint", "If its certificate was replaced, take the fingerprint that it logs at its start."},
	{"HTTP/1.1 header", "Check the port. A proxy in between must pass gRPC."},
	{"server preface", "If it has TLS, begin --server with https://"},
	{"connection reset", "If it has TLS, begin --server with https://"},
	{"", "Is it running? Name another with --server, or try 'cnfgw demo'."},
}

// Explain turns what a Session returned into an *Error, or into nil if the
// reader of the output has merely had enough.
func Explain(err error, server string) error {
	if err == nil || errors.Is(err, errClosedPipe) {
		return nil
	}
	if _, explained := errors.AsType[*Error](err); explained {
		return err
	}
	st := status.Convert(err)
	failure := &Error{ExitFailure, escape(causeOf(err))}
	if code, ok := exitCodes[st.Code()]; ok {
		failure.Code = code
	}
	switch message := st.Message(); {
	case st.Code() == codes.Unauthenticated:
		failure.Text += "\nSign in with CNFGW_TOKEN or --bearer-file, or with --user and CNFGW_PASSWORD."
	case st.Code() == codes.Unimplemented, strings.Contains(message, "unexpected HTTP status"), strings.Contains(message, "unexpected content-type"):
		failure.Text = fmt.Sprintf("%s does not answer as a gateway: %s", escape(server), clip(failure.Text, 200))
	case st.Code() == codes.Unavailable && (strings.HasPrefix(message, linkPrefix) || strings.HasPrefix(message, "write ")):
		failure.Text = fmt.Sprintf("cannot reach the gateway at %s: %s", escape(server), failure.Text)
		for _, h := range linkHints {
			if strings.Contains(message, h.sign) {
				failure.Text += "\n" + h.hint
				break
			}
		}
	}
	return failure
}

const linkPrefix = "connection error: desc = "

// causeOf is an error's text without gRPC's wrappings.
func causeOf(err error) string {
	text := status.Convert(err).Message()
	if inner, err := strconv.Unquote(strings.TrimPrefix(text, linkPrefix)); err == nil {
		text = inner
	}
	for _, wrapping := range []string{"transport: ", "Error while dialing: ", "authentication handshake failed: ", "TLS was refused: "} {
		text = strings.TrimPrefix(text, wrapping)
	}
	if strings.Contains(text, "looked like an HTTP/1.1 header") {
		return "it answers in HTTP/1.1, and gRPC needs HTTP/2"
	}
	return text
}
