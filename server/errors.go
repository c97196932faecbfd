package server

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	errorDomain     = "cnfgw"
	resumeCursorKey = "resume_cursor"
)

var errDraining = status.Error(codes.Unavailable, "the gateway is stopping: call again with the last cursor")

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

// errorMapper is the one place where other packages' errors become statuses.
type errorMapper struct {
	logger *slog.Logger
	// seldom keeps a broken store from logging a line for each request.
	seldom rate.Sometimes
	missed *prometheus.CounterVec
}

func newErrorMapper(logger *slog.Logger, metrics prometheus.Registerer) *errorMapper {
	missed := promauto.With(metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "cnfgw_missed_errors_total",
		Help: "Times that a gRPC or REST client was told that it missed changes.",
	}, []string{"reason"})
	// A series that appears only with its first event hides that event from rate().
	for _, reason := range []queue.Reason{queue.ReasonGap, queue.ReasonExpired, queue.ReasonUnknown} {
		missed.WithLabelValues(string(reason))
	}
	return &errorMapper{logger: logger, seldom: rate.Sometimes{Interval: time.Minute}, missed: missed}
}

// status returns the status for an error of the request that ctx belongs to.
func (m *errorMapper) status(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		// A revoked credential or a drain can show up as any kind of error.
		err = context.Cause(ctx)
	}
	err = denialStatus(err)
	if _, isStatus := status.FromError(err); isStatus {
		return err
	}
	if ctx.Err() != nil {
		return status.FromContextError(ctx.Err()).Err()
	}

	if missed, ok := errors.AsType[*queue.MissedError](err); ok {
		m.missed.WithLabelValues(string(missed.Reason)).Inc()
		return missedStatus(missed)
	}
	if _, ok := errors.AsType[*queue.UnreachableError](err); ok {
		return status.Error(codes.Unavailable, object.ValidText(err.Error()))
	}
	if failure, ok := errors.AsType[*object.Error](err); ok {
		return objectStatus(failure)
	}
	if errors.Is(err, queue.ErrBadCursor) {
		return invalid("%v", err)
	}
	m.seldom.Do(func() { m.logger.Error("cannot read the store", "error", err) })
	return status.Error(codes.Unavailable, "the gateway cannot read its store: its log has the details")
}

var denialCodes = map[int]codes.Code{
	http.StatusUnauthorized:       codes.Unauthenticated,
	http.StatusForbidden:          codes.PermissionDenied,
	http.StatusTooManyRequests:    codes.ResourceExhausted,
	http.StatusServiceUnavailable: codes.Unavailable,
}

// denialStatus maps an *auth.Denial, and returns any other error as it is.
func denialStatus(err error) error {
	denial, ok := errors.AsType[*auth.Denial](err)
	if !ok {
		return err
	}
	st := status.New(denialCodes[denial.Status], denial.Message)
	if denial.RetryAfter > 0 {
		return withDetail(st, &errdetails.RetryInfo{RetryDelay: durationpb.New(denial.RetryAfter)})
	}
	if denial.Reason != "" {
		return withDetail(st, &errdetails.ErrorInfo{Domain: errorDomain, Reason: denial.Reason})
	}
	return st.Err()
}

var objectCodes = map[object.Kind]codes.Code{
	object.Invalid:       codes.InvalidArgument,
	object.NotFound:      codes.NotFound,
	object.Unsupported:   codes.FailedPrecondition,
	object.Unavailable:   codes.Unavailable,
	object.Busy:          codes.ResourceExhausted,
	object.BeforeHistory: codes.OutOfRange,
}

func objectStatus(failure *object.Error) error {
	st := status.New(objectCodes[failure.Kind], object.ValidText(failure.Message))
	if failure.Kind == object.BeforeHistory {
		return withDetail(st, &errdetails.ErrorInfo{
			Domain:   errorDomain,
			Reason:   "BEFORE_HISTORY",
			Metadata: map[string]string{"earliest_time": failure.Earliest.UTC().Format(time.RFC3339Nano)},
		})
	}
	if len(failure.Candidates) == 0 {
		return st.Err()
	}
	names, _ := json.Marshal(failure.Candidates) // A list of strings cannot fail.
	return withDetail(st, &errdetails.ErrorInfo{
		Domain:   errorDomain,
		Reason:   "NAME_INCOMPLETE",
		Metadata: map[string]string{"candidates": string(names)},
	})
}

func missedStatus(missed *queue.MissedError) error {
	resume := missed.Resume.String()
	facts := map[string]string{resumeCursorKey: resume}
	if missed.Gap != nil {
		facts["gap_reason"] = feed.GapReasonMessage(missed.Gap.Reason).String()
		facts["gap_start_time"] = missed.Gap.Start.Format(time.RFC3339Nano)
	}
	st := status.Newf(codes.OutOfRange, "%v; resynchronise, then go on from cursor %s", missed, resume)
	return withDetail(st, &errdetails.ErrorInfo{Domain: errorDomain, Reason: string(missed.Reason), Metadata: facts})
}

// missedTrailer repeats a missedStatus for clients that cannot decode details. It
// is nil for any other error.
func missedTrailer(err error) metadata.MD {
	if status.Code(err) != codes.OutOfRange {
		return nil
	}
	for _, detail := range status.Convert(err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok && info.GetMetadata()[resumeCursorKey] != "" {
			return metadata.Pairs("cnf-reason", info.GetReason(), "cnf-resume-cursor", info.GetMetadata()[resumeCursorKey])
		}
	}
	return nil
}

// withDetail leaves out a detail that cannot be encoded. The message says the same.
func withDetail(st *status.Status, detail protoadapt.MessageV1) error {
	if detailed, err := st.WithDetails(detail); err == nil {
		return detailed.Err()
	}
	return st.Err()
}
