package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

const (
	pollInterval = "10ms"
	// changesField is the number of the changes field, in both WatchChangesResponse and
	// ListChangesResponse.
	changesField = 1
)

var pollAtOnce = []string{"--poll-interval", pollInterval}

var cnfgw = contender{name: "cnfgw", start: func(s *scope) (system, error) {
	return s.startGateway(filepath.Join(s.dir, "cnfgw.db"), 0)
}}

// cnfgwLogging is cnfgw with its access log on.
var cnfgwLogging = contender{name: "cnfgw", start: func(s *scope) (system, error) {
	return s.startGateway(filepath.Join(s.dir, "cnfgw.db"), 0, "--access-log", filepath.Join(s.dir, "access.log"))
}}

// gateway is the real cnfgw, and the stub that it polls.
type gateway struct {
	*scope
	cucm    *cucm
	axlURL  string
	store   string
	flags   []string
	process *process
	client  *http.Client
}

// startGateway runs cnfgw on a store that holds the changes up to last.
func (s *scope) startGateway(store string, last int, flags ...string) (*gateway, error) {
	g := &gateway{scope: s, cucm: s.startCUCM(last), store: store, client: s.httpClient()}
	g.axlURL = g.cucm.url
	g.flags = slices.Concat(pollAtOnce, flags)
	return g, g.launch()
}

// launch starts the gateway's process, and waits until it is ready.
func (g *gateway) launch() error {
	addr, err := freeAddress()
	if err != nil {
		return err
	}
	password := filepath.Join(g.dir, "password")
	if err := os.WriteFile(password, []byte("made-up"), 0o600); err != nil {
		return err
	}
	args := []string{
		"serve", "--listen", addr, "--store", g.store,
		"--axl-url", g.axlURL, "--axl-user", "bench", "--axl-password-file", password, "--axl-version", "15.0",
		"--retention", "0", "--retention-changes", "0",
	}
	if g.security != nil {
		args = append(args, "--tls-cert", g.security.certFile, "--tls-key", g.security.keyFile, "--token-file", g.security.tokenFile)
	}
	g.process, err = g.start(addr, g.binary, append(args, g.flags...)...)
	if err != nil {
		return err
	}
	for {
		body, err := send(g.ctx, g.client, g.url(addr)+"/readyz", "", "")
		if err == nil {
			return body.Close()
		}
		if !errors.Is(err, errRefused) || pause(g.ctx, time.Millisecond) != nil {
			return fmt.Errorf("wait for cnfgw: %w", err)
		}
	}
}

func (g *gateway) server() *process { return g.process }

func (g *gateway) restart() error {
	if err := g.process.stop(); err != nil {
		return err
	}
	return g.launch()
}

func (g *gateway) stage(changes []*cnfv1.Change) (func() error, error) {
	return g.cucm.stage(g.ctx, changes)
}

func (g *gateway) watch(ctx context.Context, w watch) (stream, error) {
	request := &cnfv1.WatchChangesRequest{Cursor: "latest", Types: w.types, View: w.view}
	if w.oldest {
		request.Cursor = "oldest"
	}
	if w.protocol == overConnect {
		return g.watchOverConnect(ctx, request, w.gzip)
	}
	if w.protocol != overGRPC {
		query := url.Values{"cursor": {request.GetCursor()}, "types": w.types}
		accept := map[protocol]string{overSSE: eventStream}[w.protocol]
		body, err := send(ctx, g.client, g.url(g.process.addr)+"/v1/changes:watch?"+query.Encode(), accept, "")
		return scan(body, jsonMarker), err // ctx closes the body
	}
	if g.security != nil {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+g.security.token)
	}
	var options []grpc.CallOption
	if w.gzip {
		options = append(options, grpc.UseCompressor(gzip.Name))
	}
	call, err := g.openStream(ctx, g.process, w.conn, &grpc.StreamDesc{ServerStreams: true},
		cnfv1.ChangeService_WatchChanges_FullMethodName, request, new(cnfv1.WatchChangesResponse), options...)
	if err != nil || !w.decode {
		return countField(call, changesField), err
	}
	var seen order
	return func() (int, int, error) {
		var batch cnfv1.WatchChangesResponse
		if err := call.RecvMsg(&batch); err != nil {
			return 0, 0, err
		}
		for _, c := range batch.GetChanges() {
			if err := seen.check(c); err != nil {
				return 0, 0, err
			}
		}
		return len(batch.GetChanges()), 0, nil
	}, nil
}

// httpClient speaks HTTP/1.1, and so gives each open stream a connection.
func (s *scope) httpClient() *http.Client {
	transport := &http.Transport{
		DialContext:        func(ctx context.Context, _, addr string) (net.Conn, error) { return dialTCP(ctx, addr) },
		DisableCompression: true,
	}
	if s.security != nil {
		transport.TLSClientConfig = s.security.client
	}
	s.onEnd(transport.CloseIdleConnections)
	return &http.Client{Transport: transport}
}

const eventStream = "text/event-stream"

var errRefused = errors.New("refused")

// send GETs address, or POSTs soap to it, and returns the body of a good reply.
func send(ctx context.Context, client *http.Client, address, accept, soap string) (io.ReadCloser, error) {
	method := http.MethodGet
	if soap != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(soap))
	if err != nil {
		return nil, err
	}
	if soap != "" {
		request.Header.Set("Content-Type", "text/xml")
	}
	if accept != "" {
		request.Header.Set("Accept", accept)
	}
	reply, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	kind := reply.Header.Get("Content-Type")
	switch {
	case reply.StatusCode != http.StatusOK:
		said, _ := io.ReadAll(io.LimitReader(reply.Body, 500))
		err = fmt.Errorf("%w with %s: %q", errRefused, reply.Status, said)
	case !strings.HasPrefix(kind, accept):
		err = fmt.Errorf("asked for %s, and got %q", accept, kind)
	default:
		return reply.Body, nil
	}
	return nil, errors.Join(err, reply.Body.Close())
}
