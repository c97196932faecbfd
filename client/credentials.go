package client

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"
)

// authorization gives the header's value for each call.
type authorization func(context.Context) (string, error)

// RequireTransportSecurity is false because New has already judged the address.
func (authorization) RequireTransportSecurity() bool { return false }

func (a authorization) GetRequestMetadata(ctx context.Context, _ ...string) (map[string]string, error) {
	value, err := a(ctx)
	if err != nil {
		return nil, err
	}
	return map[string]string{"authorization": value}, nil
}

// authorization returns nil if there is no credential.
func (o Options) authorization() (authorization, error) {
	fixed := func(value string) authorization {
		return func(context.Context) (string, error) { return value, nil }
	}
	hasToken, hasSource, hasAccount := o.Token != "", o.TokenSource != nil, o.User+o.Password != ""
	switch {
	case hasToken && hasSource, hasAccount && (hasToken || hasSource):
		return nil, errors.New("give only one of a token, a token source and an account")
	case hasToken:
		value, err := bearer(o.Token)
		return fixed(value), err
	case hasSource:
		return o.askSource, nil
	case !hasAccount:
		return nil, nil
	case o.User == "" || o.Password == "": // it would count toward a lockout
		return nil, errors.New("an account needs both a user and a password")
	case strings.Contains(o.User, ":"):
		return nil, errors.New("a user name cannot hold a colon: give the password separately")
	}
	return fixed("Basic " + base64.StdEncoding.EncodeToString([]byte(o.User+":"+o.Password))), nil
}

func (o Options) askSource(ctx context.Context) (string, error) {
	token, err := o.TokenSource(ctx)
	if err != nil {
		// An issuer that is down comes back, so a watch tries again.
		return "", status.Errorf(codes.Unavailable, "get a token: %v", err)
	}
	value, err := bearer(token)
	if err != nil {
		return "", status.Error(codes.Unauthenticated, err.Error())
	}
	return value, nil
}

func bearer(token string) (string, error) {
	token = strings.TrimSpace(token)
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", errors.New("a token must be one word of printable ASCII")
	}
	return "Bearer " + token, nil
}

// tlsRefused marks a handshake that failed for a reason other than the network.
// Only an error's text survives gRPC, which calls them all UNAVAILABLE.
const tlsRefused = "TLS was refused: "

type transportSecurity struct {
	credentials.TransportCredentials
}

func newTransportSecurity(config *tls.Config) credentials.TransportCredentials {
	return transportSecurity{credentials.NewTLS(config)}
}

func (s transportSecurity) Clone() credentials.TransportCredentials {
	return transportSecurity{s.TransportCredentials.Clone()}
}

func (s transportSecurity) ClientHandshake(ctx context.Context, authority string, raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	conn, info, err := s.TransportCredentials.ClientHandshake(ctx, authority, raw)
	_, network := errors.AsType[net.Error](err)
	if err != nil && !network && ctx.Err() == nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%s%w", tlsRefused, err)
	}
	return conn, info, err
}
