package mirror

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
)

// allTypes stands in for the type of an error that concerns every type.
const allTypes = ""

// activeErrors holds what is going wrong now. It logs an error when it first appears
// and when it ends, and not at each retry.
type activeErrors struct {
	logger *slog.Logger

	mu       sync.Mutex
	messages map[errorKey]string
}

type errorKey struct {
	objectType, step string
}

func newActiveErrors(logger *slog.Logger) *activeErrors {
	return &activeErrors{logger: logger, messages: map[errorKey]string{}}
}

// report records the outcome of a step. A nil error means that the step works.
func (a *activeErrors) report(ctx context.Context, objectType, step string, err error) {
	if ctx.Err() != nil {
		return // The mirror is stopping, which is no failure.
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	key := errorKey{objectType, step}
	_, wasFailing := a.messages[key]
	if err != nil {
		if !wasFailing {
			a.logger.Error("tracking objects fails", "type", objectType, "step", step, "error", err)
		}
		a.messages[key] = err.Error()
	} else if wasFailing {
		a.logger.Info("tracking objects works again", "type", objectType, "step", step)
		delete(a.messages, key)
	}
}

// forget drops a step's error without saying that the step works.
func (a *activeErrors) forget(objectType, step string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.messages, errorKey{objectType, step})
}

// last returns why a type's lists fail, or else why its gets fail, or else "".
func (a *activeErrors) last(objectType string) string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return cmp.Or(a.messages[errorKey{objectType, "list"}], a.messages[errorKey{objectType, "get"}])
}
