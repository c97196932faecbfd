package server

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	errorDomain     = "cnfgw"
	resumeCursorKey = "resume_cursor"
)

var errDraining = status.Error(codes.Unavailable, "the gateway is stopping: call again with the last cursor")

var objectCodes = map[object.Kind]codes.Code{
	object.Invalid:     codes.InvalidArgument,
	object.NotFound:    codes.NotFound,
	object.Unsupported: codes.FailedPrecondition,
	object.Unavailable: codes.Unavailable,
	object.Busy:        codes.ResourceExhausted,
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

// errorMapper is the one place where the log's errors become statuses.
type errorMapper struct {
	logger *slog.Logger
	// seldom keeps a broken store from writing a line for each request.
	seldom  rate.Sometimes
	metrics *metrics
}

func newErrorMapper(logger *slog.Logger, m *metrics) *errorMapper {
	return &errorMapper{logger: logger, metrics: m, seldom: rate.Sometimes{Interval: time.Minute}}
}

func (m *errorMapper) status(ctx context.Context, err error) error {
	if ctx.Err() != nil && err != nil {
		err = context.Cause(ctx) // a revoked credential shows up as any kind of error
	}
	err = deniedStatus(err)
	if _, isStatus := status.FromError(err); isStatus {
		return err
	}
	if missed, ok := errors.AsType[*queue.MissedError](err); ok {
		m.metrics.missed.WithLabelValues(string(missed.Reason)).Inc()
		return missedStatus(missed)
	}
	if ctx.Err() != nil {
		return status.FromContextError(ctx.Err()).Err()
	}
	if _, ok := errors.AsType[*queue.UnreachableError](err); ok {
		return status.Error(codes.Unavailable, validText(err.Error()))
	}
	if failure, ok := errors.AsType[*object.Error](err); ok {
		return status.Error(objectCodes[failure.Kind], validText(failure.Message))
	}
	if errors.Is(err, queue.ErrBadCursor) {
		return invalid("%v", err)
	}
	m.seldom.Do(func() { m.logger.Error("cannot read the store", "error", err) })
	return status.Error(codes.Unavailable, "the gateway cannot read its store: its log has the details")
}

func missedStatus(e *queue.MissedError) error {
	resume := e.Resume.String()
	info := &errdetails.ErrorInfo{Domain: errorDomain, Reason: string(e.Reason), Metadata: map[string]string{resumeCursorKey: resume}}
	if e.Gap != nil {
		info.Metadata["gap_reason"] = gapReasonMessages[e.Gap.Reason].String()
		info.Metadata["gap_start_time"] = e.Gap.Start.Format(time.RFC3339Nano)
	}
	st, err := status.Newf(codes.OutOfRange, "%v; resynchronise, then go on from cursor %s", e, resume).WithDetails(info)
	if err != nil {
		return status.Errorf(codes.Internal, "describe %v: %v", e, err)
	}
	return st.Err()
}

// missedTrailer repeats a missedStatus for clients that cannot decode details.
func missedTrailer(err error) metadata.MD {
	if status.Code(err) != codes.OutOfRange {
		return nil
	}
	for _, detail := range status.Convert(err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok {
			return metadata.Pairs("cnf-reason", info.GetReason(), "cnf-resume-cursor", info.GetMetadata()[resumeCursorKey])
		}
	}
	return nil
}
