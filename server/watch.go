package server

import (
	"context"
	"errors"
	"io"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	batchSize = 1000
	// heartbeatInterval leaves a margin to the 15 s that clients are promised.
	heartbeatInterval = 10 * time.Second
)

func (s *changeService) WatchChanges(req *cnfv1.WatchChangesRequest, stream cnfv1.ChangeService_WatchChangesServer) error {
	w, err := s.watch(stream.Context(), req)
	for err == nil {
		var batch *cnfv1.WatchChangesResponse
		if batch, err = w.next(); err == nil {
			err = stream.Send(batch)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// watcher is an open watch. Its protocol pulls a batch when it has sent the
// last one, so nothing queues up behind a slow client.
type watcher struct {
	*feed
	service *changeService
	// ctx ends with the request, or with the caller's credential.
	ctx context.Context
	// heartbeat is nil until the opening batch has gone.
	heartbeat *time.Timer
	// sentCursor and sentConnected are what the client last heard.
	sentCursor    queue.Cursor
	sentConnected bool
}

// watch opens a watch. Its errors, and the watcher's, are statuses.
func (s *changeService) watch(ctx context.Context, req *cnfv1.WatchChangesRequest) (*watcher, error) {
	f, err := s.open(ctx, req, func(q *queue.Query) {
		if q.Cursor == "" && q.QueueID == "" && q.Since.IsZero() {
			q.Cursor = queue.Latest
		}
	})
	if err != nil {
		return nil, s.errors.status(ctx, err)
	}
	if ctx, err = f.watchers.join(ctx, f); err != nil {
		return nil, err
	}
	return &watcher{feed: f, service: s, ctx: ctx}, nil
}

// next waits for the next batch. It returns io.EOF after the time window's last.
func (w *watcher) next() (*cnfv1.WatchChangesResponse, error) {
	ctx := w.ctx
	if w.heartbeat == nil {
		w.heartbeat = time.NewTimer(heartbeatInterval)
		return w.batch(nil), nil
	}
	for due := false; ; {
		select {
		case <-w.service.draining:
			return nil, errDraining
		case <-ctx.Done():
			return nil, w.service.errors.status(ctx, context.Cause(ctx))
		case <-w.heartbeat.C:
			due = true
		default:
		}
		w.markTaken()
		changes, more, err := w.read(ctx, batchSize)
		switch {
		case err != nil:
			return nil, w.service.errors.status(ctx, err)
		case len(changes) == 0 && w.reader.Done() && w.reader.Cursor() == w.sentCursor:
			return nil, io.EOF
		case len(changes) > 0, due, w.reader.Done(), w.log.Info().Connected != w.sentConnected:
			return w.batch(changes), nil
		case !more:
			w.markTaken()
			if due, err = w.wait(ctx, w.heartbeat.C, w.service.draining); err != nil {
				return nil, w.service.errors.status(ctx, err)
			}
		}
	}
}

func (w *watcher) batch(changes []*cnfv1.Change) *cnfv1.WatchChangesResponse {
	info := w.log.Info()
	w.sentCursor, w.sentConnected = w.reader.Cursor(), info.Connected
	w.heartbeat.Reset(heartbeatInterval)
	return &cnfv1.WatchChangesResponse{Changes: changes, NextCursor: w.sentCursor.String(), QueueInfo: queueInfoMessage(info)}
}
