package gateway

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/ingest"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/replica"
	"github.com/cnfgw/cnfgw/internal/sleep"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

// minTailBytes is the least memory that a cluster's log gets for its recent
// entries. It holds a full page, however many clusters share the default budget.
const minTailBytes = 4 << 20

// cluster is the gateway's parts for one CUCM.
type cluster struct {
	clusterSettings
	logger    *slog.Logger
	retention queue.Retention

	client *axl.Client
	log    *queue.Log
	poller *ingest.Poller
	mirror *mirror.Mirror
	loops  []*deliver.Loop
	// node is nil unless the store is shared with other replicas.
	node *replica.Node
	// takeOverPending is set if the disk was too full for the mirror's TakeOver.
	takeOverPending bool
}

func (g *Gateway) openCluster(ctx context.Context, settings clusterSettings) (*cluster, error) {
	logger := g.logger.With("cluster", settings.Name)
	metrics := prometheus.WrapRegistererWith(prometheus.Labels{"cluster": settings.Name}, g.metrics)

	log, err := g.openLog(ctx, settings.Name)
	if err != nil {
		return nil, err
	}
	settings.axl.Refusals = g.db.Note("refusals/" + settings.Name)
	client := axl.NewClient(settings.axl)
	poller := ingest.New(ingest.Config{
		Client:   client,
		Log:      log,
		Interval: settings.PollInterval,
		Metrics:  metrics,
		Logger:   logger,
	})
	objects, err := g.db.Objects(ctx, settings.Name)
	if err != nil {
		return nil, err
	}
	var mailbox mirror.Mailbox
	if g.db.Shared() {
		mailbox = g.db.Note("asks/" + settings.Name)
	}
	objectMirror, err := mirror.Open(ctx, mirror.Config{
		Client:       client,
		Log:          log,
		Store:        objects,
		LastGoodPoll: poller.LastGoodPoll,
		Track:        settings.tracked.Named,
		Optional:     settings.tracked.Grouped,
		Retention:    g.cfg.Retention,
		Mailbox:      mailbox,
		Rate:         settings.FetchRate,
		Recheck:      settings.RecheckInterval,
		Metrics:      metrics,
		Logger:       logger,
	})
	if err != nil {
		return nil, err
	}

	c := &cluster{
		clusterSettings: settings,
		logger:          logger,
		retention:       queue.Retention{Age: g.cfg.Retention, Entries: g.cfg.RetentionChanges},
		client:          client,
		log:             log,
		poller:          poller,
		mirror:          objectMirror,
	}
	if err := g.addLoops(ctx, c, metrics); err != nil {
		return nil, err
	}
	if g.db.Shared() {
		err = c.joinReplicas(ctx, g.db, metrics)
	} else {
		err = c.takeOver(ctx)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

func (g *Gateway) openLog(ctx context.Context, name string) (*queue.Log, error) {
	logStore, err := g.db.Log(ctx, name)
	if err != nil {
		return nil, err
	}
	return queue.Open(ctx, logStore, queue.Options{
		TailBytes: max(queue.DefaultTailBytes/len(g.cfg.Clusters), minTailBytes),
		Now:       clock(),
		Shared:    g.db.Shared(),
	})
}

// takeOver makes this gateway the writer of a store that it has to itself.
func (c *cluster) takeOver(ctx context.Context) error {
	err := c.mirror.TakeOver(ctx)
	if store.IsOutOfRoom(err) {
		// The gateway must start all the same, or retention could never make room.
		c.logger.Error("polling waits until the store has room for a change in tracking", "error", err)
		c.takeOverPending = true
		return nil
	}
	return err
}

// joinReplicas arranges that this gateway writes only while it holds the cluster's lease.
func (c *cluster) joinReplicas(ctx context.Context, db *store.DB, metrics prometheus.Registerer) error {
	lease, err := db.Lease(ctx, c.Name)
	if err != nil {
		return err
	}
	c.node = replica.New(replica.Config{
		Lease:   lease,
		Log:     c.log,
		Poller:  c.poller,
		Lead:    func(ctx context.Context) error { return c.lead(ctx, db) },
		Follow:  c.mirror.Follow,
		Metrics: metrics,
		Logger:  c.logger,
	})
	return nil
}

// run does the cluster's background work until ctx ends.
func (c *cluster) run(ctx context.Context) {
	if c.node != nil {
		c.node.Run(ctx)
	} else {
		c.runWriters(ctx)
	}
}

// lead is what a replica does while it holds the lease.
func (c *cluster) lead(ctx context.Context, db *store.DB) error {
	// The claim comes first, so that `cnfgw drop` cannot remove a copy that TakeOver is resuming.
	if err := db.ClaimCopies(ctx, c.Name, c.tracked.All()); err != nil {
		return err
	}
	if err := c.mirror.TakeOver(ctx); err != nil {
		return err
	}
	c.runWriters(ctx)
	return nil
}

// runWriters runs everything that writes under the cluster's lease, until ctx ends.
func (c *cluster) runWriters(ctx context.Context) {
	var writers sync.WaitGroup
	defer writers.Wait()
	// Retention starts first, since it makes the room that a pending takeover needs.
	writers.Go(func() { c.log.Retain(ctx, c.retention, c.logger) })
	if c.takeOverPending {
		if err := c.retryTakeOver(ctx); err != nil {
			return
		}
	}
	c.startLoops(ctx, &writers)
	writers.Go(func() { c.poller.Run(ctx) })
	writers.Go(func() { c.mirror.Run(ctx) })
}

// retryTakeOver tries once a second until the mirror has taken over. It fails
// only if ctx ends first.
func (c *cluster) retryTakeOver(ctx context.Context) error {
	for sleep.For(ctx, time.Second) {
		if err := c.mirror.TakeOver(ctx); err == nil {
			c.logger.Info("the store has room again, so polling starts")
			return nil
		}
	}
	return ctx.Err()
}

// pollSoon asks for an early poll, from whichever replica does the polling.
func (c *cluster) pollSoon() {
	if c.node != nil {
		c.node.Poke()
	} else {
		c.poller.Poke()
	}
}
