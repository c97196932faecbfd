package soapcompat

import (
	"context"
	"errors"
	"time"
)

var errBusy = errors.New("too many requests are being passed on")

// slots bound both the work in progress and the line that waits for it.
type slots struct {
	working, present chan struct{}
}

func newSlots(working, waiting int) slots {
	return slots{make(chan struct{}, working), make(chan struct{}, working+waiting)}
}

// take waits for a slot, which release gives back.
func (s slots) take(ctx context.Context, wait time.Duration) error {
	select {
	case s.present <- struct{}{}:
	default:
		return errBusy
	}
	select {
	case s.working <- struct{}{}:
		return nil
	case <-time.After(wait):
	case <-ctx.Done():
	}
	<-s.present
	return errBusy
}

func (s slots) release() {
	<-s.working
	<-s.present
}
