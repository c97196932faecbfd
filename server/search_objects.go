package server

import (
	"context"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/filter"
	"github.com/cnfgw/cnfgw/internal/query"
	"github.com/cnfgw/cnfgw/internal/render"
)

func (s objectService) SearchObjects(ctx context.Context, req *cnfv1.SearchObjectsRequest) (*cnfv1.SearchObjectsResponse, error) {
	response, err := s.searchObjects(ctx, req)
	return response, s.errors.status(ctx, err)
}

func (s objectService) searchObjects(ctx context.Context, req *cnfv1.SearchObjectsRequest) (*cnfv1.SearchObjectsResponse, error) {
	c, grant, err := admitToObjects(ctx, req.GetCluster())
	if err != nil {
		return nil, err
	}
	limit, err := objectPageSize(req.GetPageSize())
	if err != nil {
		return nil, err
	}
	fields, err := filter.ParseFields(req.GetFields())
	if err != nil {
		return nil, invalid("%v", err)
	}
	selected, err := feed.Select(ctx, c.Cluster, grant, feed.Request{Types: req.GetTypes()})
	if err != nil {
		return nil, err
	}
	readable, err := feed.Select(ctx, c.Cluster, grant, feed.Request{})
	if err != nil {
		return nil, err
	}
	for _, objectType := range selected.Types {
		if !slices.Contains(readable.Types, objectType) {
			return nil, status.Errorf(codes.FailedPrecondition, "only tracked types can be searched: add %s to --track", objectType)
		}
	}
	request := append([]string{req.GetQuery(), req.GetUses()}, selected.Types...)
	token, err := parsePageToken(req.GetPageToken(), pageToken{Cluster: c.name, Query: digest(request...)})
	if err != nil {
		return nil, err
	}

	result, err := s.queries.Search(ctx, c.source(), query.Search{
		Types:    selected.Types,
		Readable: readable.Types,
		Query:    req.GetQuery(),
		Uses:     req.GetUses(),
		Page:     query.Page{After: string(token.Position), Limit: limit},
	})
	if err != nil {
		return nil, err
	}
	page := &objectPage{token: token, fields: fields, reservation: s.renderer.Reserve(ctx, render.MaxProtoPage)}
	more, err := page.readResult(ctx, result)
	if err != nil {
		return nil, err
	}
	response := &cnfv1.SearchObjectsResponse{Objects: page.response.GetObjects(), TotalSize: int32(result.Total), Complete: result.Complete}
	if more {
		response.NextPageToken = encodeToken(page.token)
	}
	return response, nil
}
