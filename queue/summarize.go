package queue

import (
	"context"
	"log/slog"
	"time"
)

// summarizer is a Store that keeps summaries of its entries, with which it can filter
// and count them without reading them. It may prepare other speed-ups with each summary.
// None of them changes an answer.
type summarizer interface {
	// Summarize adds one missing summary, and reports whether one was missing. It may
	// overlap any other call.
	Summarize(ctx context.Context) (found bool, err error)
}

const (
	// summaryGrowth is how many entries a log gains before its store is asked again for
	// missing summaries. A quiet log therefore does not touch the store.
	summaryGrowth = 1000
	// summaryRest is how many times as long as a summary took the log rests after it,
	// which leaves most of the machine to polls and clients.
	summaryRest = 2
	// summaryRetry is the wait after a failure.
	summaryRetry = time.Minute
)

// summarize keeps the store's summaries complete until ctx ends.
func (l *Log) summarize(ctx context.Context, store summarizer, logger *slog.Logger) {
	var completeAt uint64 // the head when no summary was missing
	failing := false      // Only the start of a run of failures is logged.
	for {
		wait := time.Second
		v := l.view.Load()
		if v.Head < completeAt+summaryGrowth {
			select {
			case <-ctx.Done():
			case <-v.changed:
			}
		} else {
			began := time.Now()
			found, err := store.Summarize(ctx)
			switch {
			case ctx.Err() != nil:
				return
			case err != nil:
				if !failing {
					logger.Warn("cannot summarize the log, so counts and filters on history may be slow", "error", err)
				}
				wait = summaryRetry
			case found:
				wait = summaryRest * time.Since(began)
			default:
				completeAt = v.Head
			}
			failing = err != nil
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}
