package server

import (
	"context"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/feed"
)

func (s changeService) CountChanges(ctx context.Context, req *cnfv1.CountChangesRequest) (*cnfv1.CountChangesResponse, error) {
	response, err := s.countChanges(ctx, req)
	return response, s.errors.status(ctx, err)
}

func (s changeService) countChanges(ctx context.Context, req *cnfv1.CountChangesRequest) (*cnfv1.CountChangesResponse, error) {
	c, grant, err := callerOf(ctx).admit(ctx, req.GetCluster())
	if err != nil {
		return nil, err
	}
	interval := req.GetInterval().AsDuration()
	if interval < 0 || interval%time.Millisecond != 0 {
		return nil, invalid("interval must be a positive whole number of milliseconds, under 290 years")
	}
	request, err := newFilterRequest(req)
	if err != nil {
		return nil, err
	}
	request.OtherSpellings = otherSpellings(ctx, request.Names)
	return feed.Count(ctx, c.Cluster, grant, request, interval)
}
