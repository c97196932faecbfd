package server

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/accesslog"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/port"
	"github.com/cnfgw/cnfgw/internal/render"
	"github.com/cnfgw/cnfgw/internal/webrpc"
)

// WatchChanges serves Connect, gRPC-Web, and the calls that fastGRPCWatch leaves to the gRPC library.
func (s changeService) WatchChanges(req *cnfv1.WatchChangesRequest, stream cnfv1.ChangeService_WatchChangesServer) error {
	ctx := stream.Context()
	w, err := s.openWatch(ctx, req, nil, formatOf(ctx))
	if err != nil {
		return err
	}
	if !webrpc.IsCall(ctx) {
		w.pager.CountCopies()
	}
	return w.sendAll(func(b batch) error {
		err := stream.Send(withChanges(ctx, b.envelope, b.page))
		w.pager.SetGzip(webrpc.TakesGzip(ctx))
		return err
	})
}

// fastGRPCWatch serves WatchChanges without the gRPC library, where it can.
func (s changeService) fastGRPCWatch(library http.Handler) http.Handler {
	serve := func(stream *port.GRPCStream) error {
		req := &cnfv1.WatchChangesRequest{}
		if err := stream.Receive(req); err != nil {
			return err
		}
		w, err := s.openWatch(stream.Context(), req, nil, render.Proto)
		if err != nil {
			return err
		}
		w.pager.SetGzip(stream.TakesGzip())
		return w.sendAll(func(b batch) error { return stream.Send(b.envelope, b.page) })
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		stream, ok := port.AcceptGRPCStream(w, r)
		if !ok {
			library.ServeHTTP(w, r)
			return
		}
		err := serve(stream)
		stream.Finish(err, missedTrailer(err))
	})
}

// openWatch serves every protocol. Its errors, and the watch's, are statuses.
// otherNames are more spellings of req's names.
func (s changeService) openWatch(ctx context.Context, req *cnfv1.WatchChangesRequest, otherNames []string, format render.Format) (*watch, error) {
	c, grant, err := callerOf(ctx).admit(ctx, req.GetCluster())
	if err != nil {
		return nil, s.errors.status(ctx, err)
	}

	request, err := newFeedRequest(req)
	if err != nil {
		return nil, err
	}
	request.OtherSpellings = otherNames
	request.StartAtLatest = true
	request.SendInitial = req.GetSendInitial()
	tracker, err := s.consumers[c.name].TrackClient(ctx, grant, req.GetConsumer(), request)
	if err != nil {
		return nil, s.errors.status(ctx, err)
	}
	subscription, err := feed.Open(ctx, c.Cluster, grant, request)
	if err != nil {
		tracker.Fail(err)
		return nil, s.errors.status(ctx, err)
	}

	lag, err := s.joinWatchers(ctx, c, subscription, tracker)
	if err != nil {
		return nil, err
	}
	accesslog.From(ctx).StartWatch()
	return &watch{
		ctx:          untilDrain(grant.Bind(ctx, subscription.Filter().Types), s.draining),
		log:          c.Log,
		subscription: subscription,
		pager:        s.renderer.NewPager(ctx, subscription, format),
		lag:          lag,
		errors:       s.errors,
		warnings:     slices.Concat(subscription.Warnings(), tracker.Warnings()),
		heartbeat:    time.NewTimer(heartbeatInterval),
	}, nil
}

// sendAll passes send every batch. It returns nil after the last batch of a time
// window, and otherwise what ended the watch.
func (w *watch) sendAll(send func(batch) error) error {
	for {
		b, err := w.next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := send(b); err != nil {
			return status.Errorf(codes.Canceled, "send: %v", err)
		}
	}
}
