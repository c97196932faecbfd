package server

import (
	"context"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

func (clusterService) ListClusters(ctx context.Context, req *cnfv1.ListClustersRequest) (*cnfv1.ListClustersResponse, error) {
	clusters, grant, err := callerOf(ctx).admitToVisible(ctx, req.GetCluster())
	if err != nil {
		return nil, err
	}
	resp := &cnfv1.ListClustersResponse{}
	for _, c := range clusters {
		resp.Clusters = append(resp.Clusters, clusterMessage(c, grant.In(c.name)))
	}
	return resp, nil
}

// pollDescriber is a Cluster's Objects that knows more of the polls than the log does.
type pollDescriber interface {
	DescribePolls(info queue.Info, m *cnfv1.Cluster)
}

// clusterMessage leaves out the tracked types that the caller may not read.
func clusterMessage(c *cluster, grant *auth.Grant) *cnfv1.Cluster {
	info := c.Log.Info()
	m := &cnfv1.Cluster{
		Name:          c.name,
		QueueInfo:     feed.QueueInfoMessage(info),
		LastErrorTime: feed.Timestamp(info.ErrorTime),
	}
	if info.LastError != "" {
		m.LastError = new(object.ValidText(info.LastError))
	}
	if polls, ok := c.Objects.(pollDescriber); ok {
		polls.DescribePolls(info, m)
	}
	if allowed, err := grant.Narrow(nil); err == nil {
		m.AllowedTypes = allowed
	}
	for _, progress := range c.Tracked() {
		if _, denied := grant.Narrow([]string{progress.Type}); denied == nil {
			m.Tracking = append(m.Tracking, feed.TrackingMessage(progress))
		}
	}
	return m
}
