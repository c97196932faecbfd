package gateway

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cnfgw/cnfgw/internal/sleep"
	"github.com/cnfgw/cnfgw/internal/store"
)

// Run polls and serves until ctx ends, and then drains the open requests.
func (g *Gateway) Run(ctx context.Context) error {
	g.logStart()

	// The workers stop only after the drain, since a request may be waiting for a poll.
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	// Spreading ends before the drain, since a replica that is stopping must ask for no lease.
	spreading, stopSpreading := context.WithCancel(ctx)
	var workers sync.WaitGroup
	workers.Go(func() { g.gate.Run(background) })
	workers.Go(func() { g.followConfig(background) })
	if g.certs != nil {
		workers.Go(func() { g.certs.Run(background) })
	}
	for _, c := range g.clusters {
		workers.Go(func() { c.run(background) })
		workers.Go(func() { g.consumers[c.Name].Run(background) })
	}
	if g.db.Shared() {
		workers.Go(func() { g.db.Listen(background, g.wake) })
		workers.Go(func() { g.spreadLeases(spreading) })
	}

	err := g.server.Serve(ctx, g.listener)
	stopSpreading()
	stop()
	workers.Wait()
	g.logger.Info("stopped")
	return err
}

// wake passes a notification from the shared store to the cluster whose lease has that key.
func (g *Gateway) wake(key int64) {
	for _, c := range g.clusters {
		if c.node.Lease.Key() == key {
			c.node.Wake()
		}
	}
}

// AwaitLoad waits until a running gateway has loaded every tracked object.
func (g *Gateway) AwaitLoad(ctx context.Context) error {
	const checkInterval = 20 * time.Millisecond
	for _, c := range g.clusters {
		for c.log.Info().Healing {
			if !sleep.For(ctx, checkInterval) {
				return ctx.Err()
			}
		}
	}
	return nil
}

// Sync polls every cluster now, and waits for the polls. It is for a running
// gateway whose store is not shared, since a replica may not be the one that polls.
func (g *Gateway) Sync(ctx context.Context) error {
	for _, c := range g.clusters {
		if err := c.poller.Sync(ctx); err != nil {
			return err
		}
	}
	return nil
}

// logStart logs the address, and then each warning about the settings.
func (g *Gateway) logStart() {
	g.logger.Info("listening",
		"address", g.listener.Addr().String(),
		"tls", onOrOff(g.security.TLS),
		"auth", onOrOff(g.security.Auth),
		"store", store.Describe(g.cfg.Store),
		"clusters", len(g.clusters))
	for _, warning := range slices.Concat(g.security.Warnings, g.db.Warnings()) {
		g.logger.Warn(warning)
	}
	limit, known := openFileLimit()
	if known && limit < g.cfg.MaxConnections {
		g.logger.Warn("the limit on open files is below --max-connections, so clients can use up the files that polls and the store need: "+
			"raise the limit (ulimit -n, or LimitNOFILE in systemd), or lower --max-connections",
			"open_files", limit, "max_connections", g.cfg.MaxConnections)
	}
	for _, c := range g.clusters {
		if c.Insecure {
			c.logger.Warn("CUCM's certificate is not checked, so whoever can intercept the connection gets the password; prefer axl-fingerprint")
		}
	}
}

func onOrOff(on bool) string {
	if on {
		return "on"
	}
	return "off"
}
