// Package client reads CUCM's changes from a cnfgw gateway.
//
// [Client.Watch] follows them across restarts and broken links, with none
// skipped or repeated. Where changes were lost, it returns a [MissedError].
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// callTimeout bounds a call that has no deadline. It leaves room for a long poll.
const callTimeout = 2 * time.Minute

// connectTimeout bounds a dial, and a TLS handshake.
const connectTimeout = 10 * time.Second

// Options say how to reach a gateway. The zero value suits one on loopback.
// Set at most one of Token, TokenSource and User.
type Options struct {
	// Token is a bearer token: one from the gateway's token file, or a JWT.
	Token string
	// TokenSource is asked for a bearer token before each call, so it should cache.
	// A watch whose token expires asks it again, and goes on.
	TokenSource func(context.Context) (string, error)
	// User and Password are a CUCM account with the AXL role.
	User, Password string

	// TLS replaces the default settings, which trust the system's roots.
	TLS *tls.Config
	// AllowCleartext lets a credential go to an http:// address beyond loopback.
	AllowCleartext bool
}

// Client is a connection to a gateway. It is safe for concurrent use.
type Client struct {
	// Changes, Clusters, Consumers and Objects are the gRPC stubs. They carry the
	// credential, and neither retry nor return a [MissedError].
	Changes   cnfv1.ChangeServiceClient
	Clusters  cnfv1.ClusterServiceClient
	Consumers cnfv1.ConsumerServiceClient
	Objects   cnfv1.ObjectServiceClient

	link *link
	// renewsToken is set with a TokenSource, which may replace a token that was refused.
	renewsToken bool
}

// ErrCleartext is New's refusal to send a credential unencrypted beyond loopback.
var ErrCleartext = errors.New("the credential would cross the network in the clear")

// New returns a client of the gateway at address, such as
// "https://cnf.example.com:8443". It connects when it is first used.
//
// Without a scheme, the address means http on loopback unless opts.TLS is set,
// and https otherwise. Without a port either, it means 8080 or 8443.
//
// The client speaks gRPC. Behind a proxy that does not pass gRPC it changes to the
// Connect protocol, where the stubs ignore their call options.
func New(address string, opts Options) (*Client, error) {
	return newClient(address, opts, nil)
}

// dialer opens a connection to a host and port.
type dialer func(ctx context.Context, address string) (net.Conn, error)

// newClient uses the network unless it is given a dialer.
func newClient(address string, opts Options, dial dialer) (*Client, error) {
	to, err := parseAddress(address, opts.TLS != nil)
	if err != nil {
		return nil, err
	}
	header, err := opts.authorization()
	if err != nil {
		return nil, err
	}
	security := insecure.NewCredentials()
	switch {
	case to.secure:
		security = newTransportSecurity(opts.TLS)
	case opts.TLS != nil:
		return nil, fmt.Errorf("there are TLS settings, but http://%s has no TLS: use https://", to.hostPort)
	case header != nil && !to.loopback && !opts.AllowCleartext:
		return nil, fmt.Errorf("%w: use https://%s", ErrCleartext, to.hostPort)
	}
	dialOptions := []grpc.DialOption{
		grpc.WithTransportCredentials(security),
		// One change may be of any size. If the client refused it as too large, a
		// watch could never get past it.
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		// Pings find a dead connection before silenceLimit does, so that the next
		// attempt is not made on it.
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 15 * time.Second, Timeout: 10 * time.Second}),
		// gRPC would otherwise wait up to two minutes between dials.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff: backoff.Config{
				BaseDelay:  firstDelay / 2,
				Multiplier: 1.6,
				Jitter:     0.2,
				MaxDelay:   maxDelay / 2,
			},
			MinConnectTimeout: connectTimeout,
		}),
	}
	if dial != nil {
		dialOptions = append(dialOptions, grpc.WithContextDialer(dial))
	}
	if header != nil {
		dialOptions = append(dialOptions, grpc.WithPerRPCCredentials(header))
	}
	// With passthrough, each dial looks the name up afresh.
	conn, err := grpc.NewClient("passthrough:///"+to.target(), dialOptions...)
	if err != nil {
		return nil, fmt.Errorf("connect to %s: %w", to.hostPort, err)
	}
	link := newLink(conn, newConnectConn(to, opts.TLS, header, dial))
	return &Client{
		Changes:     cnfv1.NewChangeServiceClient(link),
		Clusters:    cnfv1.NewClusterServiceClient(link),
		Consumers:   cnfv1.NewConsumerServiceClient(link),
		Objects:     cnfv1.NewObjectServiceClient(link),
		link:        link,
		renewsToken: opts.TokenSource != nil,
	}, nil
}

// Close ends the connection, and with it every call and watch.
func (c *Client) Close() error {
	return c.link.close()
}
