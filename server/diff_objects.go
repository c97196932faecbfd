package server

import (
	"context"
	"slices"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/render"
)

func (s objectService) DiffObjects(ctx context.Context, req *cnfv1.DiffObjectsRequest) (*cnfv1.DiffObjectsResponse, error) {
	response, err := s.diffObjects(ctx, req)
	return response, s.errors.status(ctx, err)
}

func (s objectService) diffObjects(ctx context.Context, req *cnfv1.DiffObjectsRequest) (*cnfv1.DiffObjectsResponse, error) {
	c, grant, err := admitToObjects(ctx, req.GetCluster())
	if err != nil {
		return nil, err
	}
	limit, err := objectPageSize(req.GetPageSize())
	if err != nil {
		return nil, err
	}
	token, err := newDiffToken(c, req)
	if err != nil {
		return nil, err
	}
	objects := feed.Request{Types: req.GetTypes(), UUIDs: req.GetUuids(), Names: req.GetNames()}
	diff, err := feed.OpenDiff(ctx, c.Cluster, grant, objects, token.Since, token.Until)
	if err != nil {
		return nil, err
	}

	reservation := s.renderer.Reserve(ctx, render.MaxProtoPage)
	reservation.Begin()
	defer reservation.End()
	response, next, err := diff.Read(ctx, token.After, limit, func(m *cnfv1.Difference) bool { return reserveItem(reservation, m) })
	if err != nil {
		return nil, err
	}
	if next != nil {
		token.After = *next
		response.NextPageToken = encodeToken(token)
	}
	return response, nil
}

// diffToken is a place in a difference. It holds the times, so that every page has the same.
type diffToken struct {
	Cluster string     `json:"c"`
	Since   time.Time  `json:"s"`
	Until   time.Time  `json:"u"`
	After   object.Key `json:"a"`
}

// newDiffToken returns the place at which a request starts.
func newDiffToken(c *cluster, req *cnfv1.DiffObjectsRequest) (diffToken, error) {
	if req.GetSince() == nil {
		return diffToken{}, invalid("since is required")
	}
	since, err := timeField("since", req.GetSince())
	if err != nil {
		return diffToken{}, err
	}
	until, err := timeField("until", req.GetUntil())
	if err != nil {
		return diffToken{}, err
	}
	hasUntil := req.GetUntil() != nil
	if hasUntil && until.Before(since) {
		return diffToken{}, invalid("until is before since")
	}

	if req.GetPageToken() == "" {
		if !hasUntil {
			// Any later time would make every state stale.
			until = slices.MaxFunc([]time.Time{since, c.Log.Info().SyncedTime}, time.Time.Compare)
		}
		return diffToken{Cluster: c.name, Since: since, Until: until}, nil
	}

	var t diffToken
	isWellFormed := decodeToken(req.GetPageToken(), &t) && !t.Until.Before(t.Since)
	if !isWellFormed || t.Cluster != c.name || !t.Since.Equal(since) || (hasUntil && !t.Until.Equal(until)) {
		return t, invalid("page_token is not from this difference: start again without it")
	}
	return t, nil
}
