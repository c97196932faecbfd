package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/auth"
)

const defaultCluster = "default"

// clusterSet is in the order of the names.
type clusterSet []Cluster

func newClusterSet(clusters []Cluster) (clusterSet, error) {
	if len(clusters) == 0 {
		return nil, errors.New("no cluster to serve")
	}
	s := slices.SortedFunc(slices.Values(clusters), func(a, b Cluster) int { return strings.Compare(a.Name, b.Name) })
	for i := 1; i < len(s); i++ {
		if s[i].Name == s[i-1].Name {
			return nil, fmt.Errorf("two clusters are named %q", s[i].Name)
		}
	}
	return s, nil
}

// find returns the cluster that a request names.
func (s clusterSet) find(name string) (Cluster, bool) {
	for _, c := range s {
		if c.Name == name || name == "" && (c.Name == defaultCluster || len(s) == 1) {
			return c, true
		}
	}
	return Cluster{}, false
}

// forHost names the cluster of a request that names none, if there is one.
func (s clusterSet) forHost(host string) string {
	for _, c := range s {
		if slices.ContainsFunc(c.Hosts, func(h string) bool { return hostName(h) == hostName(host) }) {
			return c.Name
		}
	}
	c, _ := s.find("")
	return c.Name
}

func (s clusterSet) openTo(grant *auth.Grant) clusterSet {
	return slices.DeleteFunc(slices.Clone(s), func(c Cluster) bool { return !grant.Opens(c.Name) })
}

func (s clusterSet) notFound(name string) error {
	names := make([]string, len(s))
	for i, c := range s {
		names[i] = c.Name
	}
	if name == "" {
		return invalid("cluster must be one of: %s", strings.Join(names, ", "))
	}
	return status.Errorf(codes.NotFound, "no cluster is named %.64q: there is %s", name, strings.Join(names, ", "))
}

type clusterService struct {
	cnfv1.UnimplementedClusterServiceServer
}

func (*clusterService) ListClusters(ctx context.Context, req *cnfv1.ListClustersRequest) (*cnfv1.ListClustersResponse, error) {
	clusters, grant, err := callerOf(ctx).visible(ctx, req.GetCluster())
	if err != nil {
		return nil, err
	}
	resp := &cnfv1.ListClustersResponse{}
	for _, c := range clusters {
		info := c.Log.Info()
		var tracking []*cnfv1.Tracking
		for _, p := range c.progress() {
			if _, denied := grant.Narrow([]string{p.Type}); denied == nil {
				tracking = append(tracking, trackingMessage(p))
			}
		}
		resp.Clusters = append(resp.Clusters, &cnfv1.Cluster{
			Name:          c.Name,
			Tracking:      tracking,
			QueueInfo:     queueInfoMessage(info),
			LastError:     optional(validText(info.LastError)),
			LastErrorTime: timestamp(info.ErrorTime),
		})
	}
	return resp, nil
}
