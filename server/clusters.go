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
func (s clusterSet) find(name string) (Cluster, error) {
	if name == "" && len(s) == 1 {
		return s[0], nil
	}
	for _, c := range s {
		if c.Name == name || name == "" && c.Name == defaultCluster {
			return c, nil
		}
	}
	names := make([]string, len(s))
	for i, c := range s {
		names[i] = c.Name
	}
	if name == "" {
		return Cluster{}, invalid("cluster must be one of: %s", strings.Join(names, ", "))
	}
	return Cluster{}, status.Errorf(codes.NotFound, "no cluster is named %.64q: there is %s", name, strings.Join(names, ", "))
}

type clusterService struct {
	cnfv1.UnimplementedClusterServiceServer
	clusters clusterSet
}

func (s *clusterService) ListClusters(context.Context, *cnfv1.ListClustersRequest) (*cnfv1.ListClustersResponse, error) {
	resp := &cnfv1.ListClustersResponse{}
	for _, c := range s.clusters {
		info := c.Log.Info()
		resp.Clusters = append(resp.Clusters, &cnfv1.Cluster{
			Name:          c.Name,
			QueueInfo:     queueInfoMessage(info),
			LastError:     optional(validText(info.LastError)),
			LastErrorTime: timestamp(info.ErrorTime),
		})
	}
	return resp, nil
}
