package server

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	batchSize = 1000
	// heartbeatInterval leaves a margin to the 15 s that clients are promised.
	heartbeatInterval = 10 * time.Second
)

// batch is one message of a watch: its changes, and the rest of it.
type batch struct {
	changes  *pieces
	envelope *cnfv1.WatchChangesResponse
}

// watcher is an open watch. Its protocol pulls a batch when it has sent the
// last one, so nothing queues up behind a slow client.
type watcher struct {
	*feed
	service *changeService
	// ctx ends with the request, or with the caller's credential.
	ctx context.Context
	// sendInitial makes up for missed changes with a snapshot, which is set while
	// it is being sent.
	sendInitial bool
	snapshot    *snapshot
	// heartbeat is nil until the opening batch has gone.
	heartbeat *time.Timer
	// These are what the client last heard.
	sentCursor                 queue.Cursor
	sentConnected, sentHealing bool
}

// watch opens a watch. Its errors, and the watcher's, are statuses.
func (s *changeService) watch(ctx context.Context, req *cnfv1.WatchChangesRequest, enc *encoding) (*watcher, error) {
	view := req.GetView()
	if req.GetSendInitial() {
		view = cnfv1.View_VIEW_OBJECTS
	}
	f, err := s.open(ctx, req, view, enc)
	if err != nil {
		return nil, s.errors.status(ctx, err)
	}
	w := &watcher{feed: f, service: s, sendInitial: req.GetSendInitial()}
	if w.sendInitial {
		err = w.startWithObjects(ctx, req)
	} else {
		q := f.query
		if q.Cursor == "" && q.QueueID == "" && q.Since.IsZero() {
			q.Cursor = queue.Latest
		}
		err = f.start(ctx, q)
	}
	if err == nil {
		w.ctx, err = f.watchers.join(ctx, f)
	}
	if err != nil {
		return nil, s.errors.status(ctx, err)
	}
	return w, nil
}

// startWithObjects resumes from a cursor where the log has every difference since.
func (w *watcher) startWithObjects(ctx context.Context, req *cnfv1.WatchChangesRequest) error {
	q := &w.query
	untracked := func(t string) bool { _, tracked := w.cluster.progressOf(t); return !tracked }
	switch i := slices.IndexFunc(q.Filter.Types, untracked); {
	case len(req.GetTypes()) == 0:
		return status.Error(codes.FailedPrecondition, "send_initial needs types, each of them tracked")
	case i >= 0:
		return status.Errorf(codes.FailedPrecondition, "send_initial needs tracked types, and %.64q is not: add it to --track", q.Filter.Types[i])
	case q.QueueID != "" || !q.Since.IsZero():
		return invalid("send_initial goes on from a cursor, not from since or queue_id")
	}
	q.AllowGaps = false // one that is not healed needs a snapshot
	if word := strings.ToLower(q.Cursor); word != "" && word != queue.Oldest && word != queue.Latest {
		err := w.start(ctx, *q)
		if err == nil && w.cluster.isWhole(q.Filter.Types, w.reader.Cursor().Seq()) || err != nil && !isMissed(err) {
			return err
		}
	}
	w.beginSnapshot()
	return nil
}

func isMissed(err error) bool {
	return errors.As(err, new(*queue.MissedError))
}

// each passes send every batch, and flushes out after it if that is set. It
// returns what ended the watch, which is io.EOF after the time window's last batch.
func (w *watcher) each(out http.ResponseWriter, send func(batch) error) error {
	for {
		b, err := w.next()
		if err != nil {
			return err
		}
		if err = send(b); err == nil && out != nil {
			err = http.NewResponseController(out).Flush()
		}
		if err != nil {
			return status.Errorf(codes.Canceled, "send: %v", err)
		}
		b.changes.release()
	}
}

// next waits for the next batch.
func (w *watcher) next() (batch, error) {
	opening := w.heartbeat == nil
	if opening {
		w.heartbeat = time.NewTimer(heartbeatInterval)
	}
	for {
		var b batch
		err := w.interrupted()
		switch {
		case err != nil:
		case w.snapshot != nil:
			b, err = w.nextOfSnapshot(opening)
		case opening:
			b = w.batch(nil)
		default:
			b, err = w.nextOfLog()
		}
		switch {
		case err == nil, errors.Is(err, io.EOF):
			return b, err
		case w.sendInitial && isMissed(err):
			w.beginSnapshot()
		default:
			return batch{}, w.service.errors.status(w.ctx, err)
		}
	}
}

func (w *watcher) interrupted() error {
	select {
	case <-w.service.draining:
		return errDraining
	default:
		return context.Cause(w.ctx)
	}
}

func (w *watcher) nextOfLog() (batch, error) {
	for due := false; ; {
		select {
		case <-w.heartbeat.C:
			due = true
		default:
		}
		w.markTaken()
		changes, more, err := w.readShared(w.ctx)
		switch info := w.cluster.Log.Info(); {
		case err != nil:
			return batch{}, err
		case changes.count() == 0 && w.reader.Done() && w.reader.Cursor() == w.sentCursor:
			return batch{}, io.EOF
		case changes.count() > 0, due, w.reader.Done(), info.Connected != w.sentConnected, info.Healing != w.sentHealing:
			return w.batch(changes), nil
		case more:
			err = w.interrupted()
		default:
			w.markTaken()
			due, err = w.wait(w.ctx, w.heartbeat.C, w.service.draining)
		}
		if err != nil {
			return batch{}, err
		}
	}
}

func (w *watcher) batch(changes *pieces) batch {
	b := w.withoutCursor(changes)
	w.sentCursor = w.reader.Cursor()
	b.envelope.NextCursor = w.reader.Bookmark()
	return b
}

func (w *watcher) withoutCursor(changes *pieces) batch {
	info := w.cluster.Log.Info()
	w.sentConnected, w.sentHealing = info.Connected, info.Healing
	w.heartbeat.Reset(heartbeatInterval)
	return batch{changes, &cnfv1.WatchChangesResponse{QueueInfo: queueInfoMessage(info)}}
}
