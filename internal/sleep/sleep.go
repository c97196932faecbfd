// Package sleep pauses a goroutine in a way that its context can end.
package sleep

import (
	"context"
	"time"
)

// For waits for d, and reports whether all of it passed before the end of ctx.
func For(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
