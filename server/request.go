package server

import (
	"context"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/queue"
)

// changeService is cnf.v1.ChangeService.
type changeService struct {
	cnfv1.UnimplementedChangeServiceServer
	types     typeNames
	errors    *errorMapper
	draining  <-chan struct{}
	encodings *encodings
	watchers  map[string]*watcherSet // by cluster
	room      *pageRoom
}

// changeRequest is what List and Watch requests share.
type changeRequest interface {
	filterRequest
	GetCluster() string
	GetCursor() string
	GetQueueId() string
	GetStartChangeId() uint64
	GetSince() *timestamppb.Timestamp
	GetUntil() *timestamppb.Timestamp
	GetAllowGaps() bool
}

// open admits the caller and checks its request. The feed is yet to be started.
func (s *changeService) open(ctx context.Context, req changeRequest, view cnfv1.View, enc *encoding) (*feed, error) {
	cluster, grant, err := callerOf(ctx).admit(ctx, req.GetCluster())
	if err != nil {
		return nil, err
	}
	q, err := s.query(ctx, cluster.Log, req)
	if err != nil {
		return nil, err
	}
	f := &feed{cluster: cluster, grant: grant, encoding: enc, watchers: s.watchers[cluster.Name]}
	switch view {
	case cnfv1.View_VIEW_UNSPECIFIED, cnfv1.View_VIEW_RAW:
	case cnfv1.View_VIEW_RESOLVED, cnfv1.View_VIEW_OBJECTS:
		named := q.Filter.Types
		q.Filter.Derived, q.Healed = true, func(gap uint64) bool { return cluster.isWhole(named, gap-1) }
		f.withObjects = view == cnfv1.View_VIEW_OBJECTS && cluster.Objects != nil
	default:
		return nil, invalid("view: %d is not a view", view)
	}
	q.Filter.Types, err = grant.Narrow(q.Filter.Types)
	f.query, f.page = q, s.room.lease(ctx, enc.pageBytes)
	return f, err
}

func (s *changeService) query(ctx context.Context, log *queue.Log, req changeRequest) (q queue.Query, err error) {
	q = queue.Query{
		Cursor:    strings.TrimSpace(req.GetCursor()),
		QueueID:   strings.TrimSpace(req.GetQueueId()),
		ChangeID:  req.GetStartChangeId(),
		AllowGaps: req.GetAllowGaps(),
	}
	if q.Since, err = timeField("since", req.GetSince()); err != nil {
		return q, err
	}
	if q.Until, err = timeField("until", req.GetUntil()); err != nil {
		return q, err
	}
	switch {
	case (q.QueueID == "") != (q.ChangeID == 0):
		return q, invalid("queue_id and start_change_id go together, and change ids start at 1")
	case q.QueueID != "" && q.Cursor != "":
		return q, invalid("cursor and queue_id both say where to start: give one of them")
	case !q.Until.IsZero() && q.Until.Before(q.Since):
		return q, invalid("until is before since")
	}
	q.Filter, err = s.filter(ctx, log, req)
	return q, err
}

func timeField(name string, t *timestamppb.Timestamp) (time.Time, error) {
	switch {
	case t == nil:
		return time.Time{}, nil
	case !t.IsValid():
		return time.Time{}, invalid("%s is not a valid time", name)
	case t.AsTime().IsZero():
		// To the log, the zero time means "not set".
		return t.AsTime().Add(time.Nanosecond), nil
	default:
		return t.AsTime(), nil
	}
}
