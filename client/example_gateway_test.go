package client_test

import (
	"net"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// exampleGateway has a made-up history: a change, a gap and another change.
type exampleGateway struct {
	cnfv1.UnimplementedChangeServiceServer
}

func (exampleGateway) WatchChanges(req *cnfv1.WatchChangesRequest, stream cnfv1.ChangeService_WatchChangesServer) error {
	action, end := cnfv1.Action_ACTION_REMOVE, status.New(codes.Unauthenticated, "the token was withdrawn")
	if req.GetCursor() != "after-gap" {
		gap := &errdetails.ErrorInfo{Reason: "GAP", Metadata: map[string]string{"resume_cursor": "after-gap"}}
		action = cnfv1.Action_ACTION_ADD
		end, _ = status.New(codes.OutOfRange, "changes were missed").WithDetails(gap)
	}
	if err := stream.Send(&cnfv1.WatchChangesResponse{Changes: []*cnfv1.Change{{Action: action, Name: new("SEP001122334455")}}}); err != nil {
		return err
	}
	return end.Err()
}

func startExampleGateway() (address string, stop func()) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	server := grpc.NewServer()
	cnfv1.RegisterChangeServiceServer(server, exampleGateway{})
	go server.Serve(listener) //nolint:errcheck // it ends with Stop
	return listener.Addr().String(), server.Stop
}
