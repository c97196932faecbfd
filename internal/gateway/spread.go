package gateway

import (
	"context"

	"github.com/cnfgw/cnfgw/internal/replica"
)

// spreadLeases evens out the leases with the other replicas, until ctx ends.
func (g *Gateway) spreadLeases(ctx context.Context) {
	clusters := map[string]replica.Cluster{}
	for _, c := range g.clusters {
		clusters[c.Name] = replica.Cluster{Node: c.node, Reach: c.reach, Busy: c.busy}
	}
	replica.Spread(ctx, replica.SpreadConfig{
		ID:       g.db.ReplicaID(),
		Board:    g.db.Note("replicas"),
		Clusters: clusters,
		Logger:   g.logger,
	})
}

// reach makes AXL's cheapest call. If that needs a login, the first poll uses its session.
func (c *cluster) reach(ctx context.Context) error {
	_, err := c.client.Release(ctx)
	return err
}

// busy reports whether a handover would make CUCM repeat a list, or make a destination
// get a snapshot twice.
func (c *cluster) busy(ctx context.Context) bool {
	if c.mirror.Listing() {
		return true
	}
	for _, loop := range c.loops {
		status, err := loop.Status(ctx)
		snapshotIsDue := status.Cursor == ""
		if err != nil || snapshotIsDue {
			return true
		}
	}
	return false
}
