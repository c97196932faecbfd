package mirror

import (
	"context"
	"time"
)

// signal wakes one loop, now or when the loop next waits.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// take reports whether the signal was raised, and clears it.
func (s signal) take() bool {
	select {
	case <-s:
		return true
	default:
		return false
	}
}

// wait reports whether the signal was raised before the timeout or the end of ctx.
func (s signal) wait(ctx context.Context, timeout time.Duration) bool {
	select {
	case <-s:
		return true
	case <-ctx.Done():
	case <-time.After(timeout):
	}
	return false
}
