package client

import (
	"context"
	"errors"
	"io"
	"iter"
	"math/rand/v2"
	"strings"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

const (
	// silenceLimit is twice the longest pause that the gateway promises.
	silenceLimit = 30 * time.Second
	firstDelay   = 250 * time.Millisecond
	maxDelay     = 10 * time.Second
	// maxAskedDelay bounds the pause that a server can ask for.
	maxAskedDelay = 5 * time.Minute
)

// ErrCUCMDown is reported to [OnHealth] while the gateway answers, but its polls
// of CUCM fail.
var ErrCUCMDown = errors.New("the gateway cannot reach CUCM")

var (
	errSilent  = status.Errorf(codes.Unavailable, "the gateway has sent no heartbeat for %v", silenceLimit)
	errCut     = status.Error(codes.Unavailable, "the watch ended early")
	errStopped = errors.New("the consumer has stopped")
)

const maxRequestBytes = 1 << 20

// WatchOption adjusts [Client.Watch].
type WatchOption func(*watch)

// OnHealth has report called when a watch stops or starts being live: with the
// error of each attempt that will be retried, with [ErrCUCMDown] when CUCM goes
// away, and with nil once all is well again. It runs on the goroutine that
// ranges over the watch.
func OnHealth(report func(error)) WatchOption {
	return func(w *watch) { w.report = report }
}

// Watch yields batches of changes. Handle a batch, then store its NextCursor.
// The first batch and heartbeats have no changes.
//
// When the link fails or falls silent, Watch calls again from its last cursor,
// for as long as ctx lasts. A send_initial snapshot that was cut starts over, with
// another InitialStart. Time spent in the loop's body never counts as silence.
//
// An error is the last thing yielded. It is a [MissedError], ctx's error, or a
// gRPC status that no retry would mend. Only req.Until ends a watch without one.
func (c *Client) Watch(ctx context.Context, req *cnfv1.WatchChangesRequest, opts ...WatchOption) iter.Seq2[*cnfv1.WatchChangesResponse, error] {
	return func(yield func(*cnfv1.WatchChangesResponse, error) bool) {
		// The gateway's refusal would look like a limit that passes.
		if size := proto.Size(req); size > maxRequestBytes {
			yield(nil, status.Errorf(codes.InvalidArgument, "the request has %d bytes, and the limit is %d", size, maxRequestBytes))
			return
		}
		w := &watch{client: c, next: &cnfv1.WatchChangesRequest{}, yield: yield}
		proto.Merge(w.next, req)
		for _, apply := range opts {
			apply(w)
		}
		if err := w.run(ctx); err != nil {
			yield(nil, finalError(ctx, err))
		}
	}
}

type watch struct {
	client *Client
	// next is the request that goes on after what has been yielded.
	next   *cnfv1.WatchChangesRequest
	yield  func(*cnfv1.WatchChangesResponse, error) bool
	report func(error)
	health error
	// answered says that the address has proved to be a gateway.
	answered bool
}

func (w *watch) run(ctx context.Context) error {
	for delay := firstDelay; ; delay = min(2*delay, maxDelay) {
		batches, err := w.attempt(ctx)
		switch {
		case errors.Is(err, errStopped), errors.Is(err, io.EOF) && w.next.GetUntil() != nil:
			return nil
		case errors.Is(err, io.EOF):
			err = errCut
		}
		if ctx.Err() != nil || !w.mayMend(err, batches) {
			return err
		}
		w.setHealth(err)
		if batches > 1 { // a gateway that cannot read its store still sends the first
			delay = firstDelay
		}
		select {
		case <-time.After(askedDelay(err) + delay/2 + rand.N(delay/2)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// attempt follows one stream to its end, and returns how many batches it had.
func (w *watch) attempt(ctx context.Context) (batches int, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(silenceLimit, func() { cancel(errSilent) })
	defer silence.Stop()

	stream, err := w.client.Changes.WatchChanges(ctx, w.next)
	for err == nil {
		var batch *cnfv1.WatchChangesResponse
		if batch, err = stream.Recv(); err != nil {
			break
		}
		silence.Stop()
		batches++
		w.advance(batch)
		if !w.yield(batch, nil) {
			return batches, errStopped
		}
		silence.Reset(silenceLimit)
	}
	if errors.Is(context.Cause(ctx), errSilent) {
		err = errSilent
	}
	return batches, err
}

func (w *watch) advance(batch *cnfv1.WatchChangesResponse) {
	w.answered = true
	// A snapshot voids the cursor: the consumer has cleared its table.
	if cursor := batch.GetNextCursor(); cursor != "" || batch.GetInitialStart() {
		w.next.Cursor, w.next.QueueId, w.next.StartChangeId = cursor, "", 0
	}
	switch connected := batch.GetQueueInfo().GetConnected(); {
	case connected && w.health != nil:
		w.setHealth(nil)
	case !connected && !errors.Is(w.health, ErrCUCMDown):
		w.setHealth(ErrCUCMDown)
	}
}

func (w *watch) setHealth(err error) {
	if w.health = err; w.report != nil {
		w.report(err)
	}
}

// mayMend reports whether another attempt could fare better.
func (w *watch) mayMend(err error, batches int) bool {
	if w.client.conn.GetState() == connectivity.Shutdown {
		return false
	}
	switch st := status.Convert(err); st.Code() {
	case codes.Unavailable:
		return !strings.Contains(st.Message(), tlsRefused)
	case codes.ResourceExhausted:
		return true
	case codes.Unauthenticated:
		return w.client.renews && batches > 0 // the token expired under the watch
	case codes.Internal, codes.Unknown, codes.Canceled, codes.DeadlineExceeded, codes.Aborted:
		// Proxies cut streams in these ways, but so does what is no gateway at all.
		return w.answered
	default:
		return false
	}
}

func askedDelay(err error) time.Duration {
	for _, detail := range status.Convert(err).Details() {
		if retry, ok := detail.(*errdetails.RetryInfo); ok {
			return min(max(retry.GetRetryDelay().AsDuration(), 0), maxAskedDelay)
		}
	}
	return 0
}
