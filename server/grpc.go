package server

import (
	"context"
	"log/slog"
	"runtime/debug"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/port"
	"github.com/cnfgw/cnfgw/internal/render"
	"github.com/cnfgw/cnfgw/internal/webrpc"
)

// The services of package cnf.v1. A long RPC has a file of its own.
type (
	changeService struct {
		cnfv1.UnimplementedChangeServiceServer
		*api
	}
	clusterService struct {
		cnfv1.UnimplementedClusterServiceServer
	}
	consumerService struct {
		cnfv1.UnimplementedConsumerServiceServer
		*api
	}
	objectService struct {
		cnfv1.UnimplementedObjectServiceServer
		*api
	}
)

func (a *api) newGRPCServer(logger *slog.Logger) *grpc.Server {
	calls := interceptor{logger: logger}
	s := grpc.NewServer(
		grpc.MaxRecvMsgSize(port.MaxRequestBytes),
		grpc.UnaryInterceptor(calls.unary),
		grpc.StreamInterceptor(calls.stream),
	)
	a.registerServices(s)
	reflection.Register(s)
	return s
}

// registerServices serves gRPC, Connect and gRPC-Web alike.
func (a *api) registerServices(s grpc.ServiceRegistrar) {
	cnfv1.RegisterChangeServiceServer(s, changeService{api: a})
	cnfv1.RegisterClusterServiceServer(s, clusterService{})
	cnfv1.RegisterConsumerServiceServer(s, consumerService{api: a})
	cnfv1.RegisterObjectServiceServer(s, objectService{api: a})
	healthv1.RegisterHealthServer(s, a.health)
}

// rpcs returns every method of s, each behind its guard.
func (a *api) rpcs(s *grpc.Server) []port.RPC {
	var rpcs []port.RPC
	for service, info := range s.GetServiceInfo() {
		for _, method := range info.Methods {
			path := "/" + service + "/" + method.Name
			handler := port.GRPCLibrary(s)
			if path == cnfv1.ChangeService_WatchChanges_FullMethodName {
				handler = changeService{api: a}.fastGRPCWatch(handler)
			}
			rpcs = append(rpcs, port.RPC{
				Path:        path,
				Handler:     a.guard(accessOfService(service), handler),
				Interactive: strings.HasPrefix(service, "grpc.reflection."),
				Silent:      path == healthv1.Health_Watch_FullMethodName,
			})
		}
	}
	return rpcs
}

func accessOfService(service string) access {
	switch {
	case service == healthv1.Health_ServiceDesc.ServiceName:
		return public
	case strings.HasPrefix(service, "cnf.v1."):
		return perCluster
	default:
		return anyCredential
	}
}

// interceptor runs around each call that goes through the gRPC library or package webrpc.
type interceptor struct {
	logger *slog.Logger
}

func (i interceptor) unary(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (resp any, err error) {
	defer i.finish(ctx, info.FullMethod, &err)
	resp, err = handler(ctx, req)
	if err == nil {
		err = checkAdmitted(ctx)
	}
	return resp, err
}

func (i interceptor) stream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) (err error) {
	defer i.finish(stream.Context(), info.FullMethod, &err)
	return handler(service, admittedStream{stream})
}

// finish must be deferred. gRPC runs handlers on goroutines of its own, where
// net/http cannot catch a panic, so one bad request would end every client's stream.
func (i interceptor) finish(ctx context.Context, method string, err *error) {
	if p := recover(); p != nil {
		i.logger.Error("panic in a gRPC handler", "method", method, "panic", p, "stack", string(debug.Stack()))
		*err = status.Error(codes.Internal, "internal error: the gateway's log has the details")
	}
	if trailer := missedTrailer(*err); trailer != nil {
		// This fails only if the client has gone.
		_ = grpc.SetTrailer(ctx, trailer)
	}
}

// admittedStream sends nothing until its RPC has admitted the caller.
type admittedStream struct {
	grpc.ServerStream
}

func (s admittedStream) SendMsg(m any) error {
	if err := checkAdmitted(s.Context()); err != nil {
		return err
	}
	return s.ServerStream.SendMsg(m)
}

// formatOf returns the format of the pages that withChanges takes in an RPC.
func formatOf(ctx context.Context) render.Format {
	if webrpc.IsJSON(ctx) {
		return render.JSON
	}
	return render.Proto
}

// withChanges adds a page to the response that is about to be sent. Package webrpc
// takes it beside the response. Over gRPC it goes as unknown fields, which the protobuf
// library writes as they are. Either way the message's own list stays empty, so any
// other codec would send no changes.
func withChanges[M proto.Message](ctx context.Context, response M, page render.Page) M {
	if webrpc.IsCall(ctx) {
		webrpc.SetItems(ctx, page)
		return response
	}
	response.ProtoReflect().SetUnknown(page.Changes)
	return response
}
