package server

import (
	"context"
	"log/slog"
	"runtime/debug"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

func newGRPCServer(api services, logger *slog.Logger) *grpc.Server {
	// gRPC runs handlers on goroutines of its own, where net/http cannot catch
	// a panic, so one bad request would end every client's stream.
	finish := func(ctx context.Context, method string, err *error) {
		if p := recover(); p != nil {
			logger.Error("panic in a gRPC handler", "method", method, "panic", p, "stack", string(debug.Stack()))
			*err = status.Error(codes.Internal, "internal error: the gateway's log has the details")
		}
		if trailer := missedTrailer(*err); trailer != nil {
			_ = grpc.SetTrailer(ctx, trailer) // fails only if the client has gone
		}
	}
	s := grpc.NewServer(
		grpc.MaxRecvMsgSize(maxRequestBytes),
		grpc.UnaryInterceptor(func(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (_ any, err error) {
			defer finish(ctx, info.FullMethod, &err)
			return handler(ctx, req)
		}),
		grpc.StreamInterceptor(func(srv any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) (err error) {
			defer finish(stream.Context(), info.FullMethod, &err)
			return handler(srv, stream)
		}),
	)
	cnfv1.RegisterChangeServiceServer(s, api.changes)
	cnfv1.RegisterClusterServiceServer(s, api.clusters)
	cnfv1.RegisterObjectServiceServer(s, api.objects)
	healthv1.RegisterHealthServer(s, api.health)
	reflection.Register(s)
	return s
}
