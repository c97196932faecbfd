package server

import (
	"context"

	"google.golang.org/genproto/googleapis/api/httpbody"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/port"
	"github.com/cnfgw/cnfgw/internal/render"
	"github.com/cnfgw/cnfgw/internal/restquery"
)

// restChangeClient is how grpc-gateway calls ChangeService.
//
// Its responses have no changes. Those are already JSON, and wait in the request's
// restCall until withEncodedChanges puts them in.
type restChangeClient struct {
	// This is nil. It stands in for WatchChanges, whose route is restWatch's.
	cnfv1.ChangeServiceClient
	service changeService
}

// restCall holds the page that belongs to the response being forwarded.
type restCall struct {
	page render.Page
}

type restCallKey struct{}

func withRESTCall(ctx context.Context) context.Context {
	return context.WithValue(ctx, restCallKey{}, &restCall{})
}

func restCallOf(ctx context.Context) *restCall {
	return ctx.Value(restCallKey{}).(*restCall)
}

func (c restChangeClient) ListChanges(ctx context.Context, req *cnfv1.ListChangesRequest, _ ...grpc.CallOption) (*cnfv1.ListChangesResponse, error) {
	answer, err := c.service.listChanges(ctx, req, otherSpellings(ctx, req.GetNames()), render.JSON)
	if err != nil {
		return nil, c.service.errors.status(ctx, err)
	}
	restCallOf(ctx).page = answer.page
	return answer.envelope, nil
}

func (c restChangeClient) CountChanges(ctx context.Context, req *cnfv1.CountChangesRequest, _ ...grpc.CallOption) (*cnfv1.CountChangesResponse, error) {
	return c.service.CountChanges(ctx, req)
}

// otherSpellings returns what else the names in a REST request's URL may mean. A gRPC
// request has no query, and so gets none.
func otherSpellings(ctx context.Context, names []string) []string {
	if len(names) == 0 {
		return nil
	}
	return restquery.OtherSpellings(callerOf(ctx).r.URL.RawQuery, "names", names)
}

// withEncodedChanges returns the JSON that grpc-gateway would have written for a
// list with its changes. It returns other responses as they are.
func withEncodedChanges(ctx context.Context, response proto.Message) (any, error) {
	if _, isList := response.(*cnfv1.ListChangesResponse); !isList {
		return response, nil
	}
	head, tail, err := port.JSONAroundItems(response)
	if err != nil {
		return nil, err
	}
	body := restCallOf(ctx).page.Between(head, tail)
	return &httpbody.HttpBody{ContentType: "application/json", Data: body}, nil
}
