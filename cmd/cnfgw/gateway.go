package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"syscall"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/config"
	"github.com/cnfgw/cnfgw/internal/ingest"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
	"github.com/cnfgw/cnfgw/server"
	"github.com/cnfgw/cnfgw/soapcompat"
)

// minTailBytes keeps a full page of each cluster in memory, however many share
// the budget.
const minTailBytes = 4 << 20

// gateway is the parts that serve and demo run, wired together.
type gateway struct {
	cfg      *config.Serve
	logger   *slog.Logger
	listener net.Listener
	db       *store.DB
	clusters []*cluster
	server   *server.Server
}

type cluster struct {
	*config.Cluster
	logger *slog.Logger
	client *axl.Client
	log    *queue.Log
	poller *ingest.Poller
}

// openGateway opens the store last, so that a wrong setting or a port in use
// leaves no file behind.
func openGateway(ctx context.Context, cfg *config.Serve, logger *slog.Logger) (*gateway, error) {
	g := &gateway{cfg: cfg, logger: logger}
	for _, c := range cfg.Clusters {
		client, err := newAXLClient(c)
		if err != nil {
			return nil, err
		}
		g.clusters = append(g.clusters, &cluster{Cluster: c, client: client, logger: logger.With("cluster", c.Name)})
	}
	var err error
	if g.listener, err = listenOnLoopback(cfg); err != nil {
		return nil, err
	}
	if g.db, err = store.Open(ctx, cfg.Store); err != nil {
		return nil, errors.Join(err, g.listener.Close())
	}
	if err = g.openLogs(ctx); err == nil {
		g.server, err = g.newServer()
	}
	if err != nil {
		return nil, errors.Join(err, g.close())
	}
	return g, nil
}

func (g *gateway) openLogs(ctx context.Context) error {
	opts := queue.Options{TailBytes: max(queue.DefaultTailBytes/len(g.clusters), minTailBytes)}
	for _, c := range g.clusters {
		s, err := g.db.Log(ctx, c.Name)
		if err == nil {
			c.log, err = queue.Open(ctx, s, opts)
		}
		if err != nil {
			return fmt.Errorf("cluster %s: %w", c.Name, err)
		}
		c.poller = ingest.New(ingest.Config{Client: c.client, Log: c.log, Interval: c.PollInterval, Logger: c.logger})
	}
	return nil
}

func (g *gateway) newServer() (*server.Server, error) {
	soap := soapcompat.Options{FirstCall: soapcompat.FirstCall(g.cfg.SOAPFirstCall), Logger: g.logger}
	opts := server.Options{TypeNames: axl.TypeNames(), Hosts: slices.Clone(g.cfg.Hosts), Logger: g.logger}
	for _, c := range g.clusters {
		soap.Clusters = append(soap.Clusters, soapcompat.Cluster{Name: c.Name, Hosts: c.Hosts, Log: c.log})
		opts.Clusters = append(opts.Clusters, server.Cluster{Name: c.Name, Log: c.log})
		opts.Hosts = append(opts.Hosts, c.Hosts...)
	}
	var err error
	if opts.SOAP, err = soapcompat.New(soap); err != nil {
		return nil, err
	}
	return server.New(opts)
}

// run polls and serves until ctx ends.
func (g *gateway) run(ctx context.Context) error {
	g.logger.Info("listening", "address", g.listener.Addr().String(), "store", g.cfg.Store, "clusters", len(g.clusters))

	// The pollers outlast the drain, since a request may be waiting for a poll.
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	retention := queue.Retention{Age: g.cfg.Retention, Entries: g.cfg.RetentionChanges}
	var workers sync.WaitGroup
	for _, c := range g.clusters {
		if c.Insecure {
			c.logger.Warn("CUCM's certificate is not checked, so whoever can intercept the connection gets the password; prefer axl-fingerprint")
		}
		workers.Go(func() { c.poller.Run(background) })
		workers.Go(func() { c.log.Retain(background, retention, c.logger) })
	}
	err := g.server.Serve(ctx, g.listener)
	stop()
	workers.Wait()
	g.logger.Info("stopped")
	return err
}

func (g *gateway) close() error {
	_ = g.listener.Close() // already closed if it was served
	return g.db.Close()
}

// newAXLClient blames each fault on the setting that caused it.
func newAXLClient(c *config.Cluster) (*axl.Client, error) {
	url, err := axl.ParseURL(c.URL)
	if err != nil {
		return nil, c.Invalid("axl-url", err)
	}
	version, err := axl.ParseVersion(c.Version)
	if err != nil {
		return nil, c.Invalid("axl-version", err)
	}
	if c.Fingerprint != "" {
		if _, err := axl.ParseFingerprint(c.Fingerprint); err != nil {
			return nil, c.Invalid("axl-fingerprint", err)
		}
	}
	transport, err := axl.NewTransport(axl.TLSOptions{CAFile: c.CAFile, Fingerprint: c.Fingerprint, Insecure: c.Insecure})
	if err != nil {
		return nil, c.Invalid("axl-ca-file", err)
	}
	return axl.NewClient(axl.Config{URL: url, User: c.User, Password: c.Password, Version: version, Transport: transport}), nil
}

// listenOnLoopback judges the resolved address and binds that one, so that no
// name can lead beyond loopback.
func listenOnLoopback(cfg *config.Serve) (net.Listener, error) {
	addr, err := net.ResolveTCPAddr("tcp", cfg.Listen)
	if err != nil {
		return nil, cfg.Invalid("listen", err)
	}
	if !addr.IP.IsLoopback() {
		return nil, cfg.Invalid("listen", fmt.Errorf(
			"%s is beyond loopback, and the gateway has no access control, so anyone who reached it could read CUCM's changes; use 127.0.0.1:%d",
			cfg.Listen, addr.Port))
	}
	listener, err := net.ListenTCP("tcp", addr)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is already in use: stop what listens there, or choose another port with --listen (127.0.0.1:0 picks a free one)", addr)
	}
	if err != nil {
		return nil, err
	}
	return listener, nil
}
