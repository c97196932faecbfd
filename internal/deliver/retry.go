package deliver

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/cnfgw/cnfgw/internal/sleep"
	"github.com/cnfgw/cnfgw/queue"
)

// docs/limits.md states these.
const (
	sendTimeout   = 30 * time.Second
	firstPause    = 250 * time.Millisecond
	longestPause  = 30 * time.Second
	maxRetryAfter = time.Hour
	// reportInterval is how often a failure that goes on is logged and stored again.
	reportInterval = time.Minute
)

func newBackoff() *backoff.ExponentialBackOff {
	b := backoff.NewExponentialBackOff()
	b.InitialInterval = firstPause
	b.MaxInterval = longestPause
	b.Reset()
	return b
}

// sendEvents returns once each event is delivered or skipped.
func (r *run) sendEvents(ctx context.Context, events []Event) error {
	try := func(ctx context.Context) (string, error) { return r.destination.Sender.Send(ctx, events) }
	if len(events) == 1 {
		return r.sendOne(ctx, describe(events[0]), try)
	}

	err := r.retrySend(ctx, len(events), try, false)
	if !isRefusal(err) {
		return err
	}
	// One event may be at fault, or only the size of the batch.
	for i := range events {
		if err := r.sendEvents(ctx, events[i:i+1]); err != nil {
			return err
		}
	}
	return nil
}

func describe(e Event) string {
	if e.Subject() == "" {
		return "event " + e.ID
	}
	return fmt.Sprintf("event %s (%s)", e.ID, e.Subject())
}

// sendOne returns once one event or message is delivered or skipped.
func (r *run) sendOne(ctx context.Context, what string, try Try) error {
	explained := func(ctx context.Context) (string, error) {
		answer, err := try(ctx)
		if isRefusal(err) {
			err = fmt.Errorf("%s was refused: %w", what, err)
		}
		return answer, err
	}
	err := r.retrySend(ctx, 1, explained, !r.destination.SkipRefused)
	if !isRefusal(err) {
		return err
	}
	text := r.destination.Redact("skipped: " + err.Error())
	r.logger.Error("the receiver refused a message, so it is dropped", "error", text)
	r.skipped.Inc()
	r.position.Skipped++
	r.position.LastSkip = problem{Text: text, Time: time.Now()}
	r.position.Failure = problem{}
	return nil
}

// retrySend repeats a try until it succeeds, and then adds count to the delivered events.
// A refusal ends it, unless waitOutRefusal is set.
func (r *run) retrySend(ctx context.Context, count int, try Try, waitOutRefusal bool) error {
	pauses := newBackoff()
	for {
		_, err := withTimeout(ctx, try)
		if err == nil {
			r.delivered.Add(float64(count))
			r.position.LastSeen = time.Now()
			r.noteRecovery()
			return nil
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		r.failures.Inc()
		if isRefusal(err) && !waitOutRefusal {
			return err
		}

		pause := pauses.NextBackOff()
		if busy, isBusy := errors.AsType[*BusyError](err); isBusy {
			pause = max(pause, min(busy.RetryAfter, maxRetryAfter))
		}
		if err := r.noteFailure(ctx, err, pause); err != nil {
			return err
		}
		if !sleep.For(ctx, pause) {
			return context.Cause(ctx)
		}
	}
}

// retryRead tries a read of the log until it works, or finds that changes were missed.
func (r *run) retryRead(ctx context.Context, read func() error) error {
	pauses := newBackoff()
	for hasFailed := false; ; hasFailed = true {
		err := read()
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err == nil || errors.As(err, new(*queue.MissedError)) {
			if hasFailed {
				r.noteRecovery()
			}
			return err
		}
		pause := pauses.NextBackOff()
		if err := r.noteFailure(ctx, fmt.Errorf("read the changes: %w", err), pause); err != nil {
			return err
		}
		if !sleep.For(ctx, pause) {
			return context.Cause(ctx)
		}
	}
}

// noteFailure logs and stores what holds the destination up, so that any replica can say it.
// The next try comes after pause.
func (r *run) noteFailure(ctx context.Context, err error, pause time.Duration) error {
	text := r.destination.Redact(err.Error())
	// Even a new error waits a little, or errors that differ only in a request id would flood
	// the log. A report that would fall due during the coming pause is made now.
	wait := reportInterval
	if text != r.position.Failure.Text {
		wait = 5 * saveInterval
	}
	if time.Since(r.reportedAt) < wait-pause {
		return nil
	}
	r.reportedAt = time.Now()

	if isRefusal(err) {
		r.logger.Error("the receiver refuses a message, which holds the destination up: "+
			"mend the receiver, pass the message with `cnfgw consumers seek`, or set on-refusal: skip", "error", text)
	} else {
		r.logger.Warn("the destination is failing, and will be tried again", "error", text)
	}
	if r.position.Failure.Time.IsZero() {
		r.position.Failure.Time = time.Now()
	}
	r.position.Failure.Text = text
	if !r.hasUnsavedNews() {
		return nil
	}
	return r.save(ctx)
}

func (r *run) noteRecovery() {
	if r.position.Failure.Text != "" {
		r.logger.Info("the destination works again")
	}
	r.position.Failure = problem{}
}

func withTimeout(ctx context.Context, try Try) (answer string, err error) {
	errTimeout := fmt.Errorf("the receiver did not answer within %v", sendTimeout)
	ctx, cancel := context.WithTimeoutCause(ctx, sendTimeout, errTimeout)
	defer cancel()
	answer, err = try(ctx)
	if errors.Is(err, context.DeadlineExceeded) && errors.Is(context.Cause(ctx), errTimeout) {
		return "", errTimeout
	}
	return answer, err
}

func isRefusal(err error) bool {
	return errors.As(err, new(*RefusedError))
}
