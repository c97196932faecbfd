package consumer

import (
	"context"
	"errors"
	"strings"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/suggest"
	"github.com/cnfgw/cnfgw/queue"
)

// The methods in this file are for the admins of a consumer's types. They treat a
// consumer that the grant may not see as one that does not exist.

// clockTolerance is how far an admin's clock may be ahead of the gateway's.
const clockTolerance = time.Minute

var errNoName = object.Errorf(object.Invalid, "name must say which consumer")

// Test sends a destination a sample. A receiver that does not take it is no error.
func (r *Registry) Test(ctx context.Context, grant Grant, name string) (*cnfv1.TestConsumerResponse, error) {
	loop, err := r.findLoopToChange(grant, name)
	if err != nil {
		return nil, err
	}
	answer, err := loop.Test(ctx)
	if err != nil {
		answer = err.Error()
	}
	return &cnfv1.TestConsumerResponse{Delivered: err == nil, Answer: object.ValidText(answer)}, nil
}

// Seek moves a destination to a cursor or to a time, and returns it as it then is.
func (r *Registry) Seek(ctx context.Context, grant Grant, name, cursor string, since time.Time) (*cnfv1.Consumer, error) {
	loop, err := r.findLoopToChange(grant, name)
	if err != nil {
		return nil, err
	}
	cursor = strings.TrimSpace(cursor)
	if strings.EqualFold(cursor, deliver.Snapshot) {
		cursor = deliver.Snapshot
	}
	switch {
	case (cursor == "") == since.IsZero():
		return nil, object.Errorf(object.Invalid, "give either cursor or since")
	case time.Until(since) > clockTolerance:
		return nil, object.Errorf(object.Invalid, "that time is in the future: to skip all that is waiting, seek to latest")
	}

	if err := loop.Seek(ctx, cursor, since); err != nil {
		return nil, explainSeek(err)
	}
	target := cursor
	if target == "" {
		target = since.Format(time.RFC3339)
	}
	caller, _ := grant.Caller()
	r.config.Logger.Info("an admin has moved a destination", "destination", name, "to", target, "caller", caller)

	moved, err := r.readDestination(ctx, loop)
	if err != nil {
		return nil, err
	}
	return r.describe(ctx, grant, []listed{moved})[0], nil
}

// explainSeek rewords the log's errors, which are written for a reader that has missed changes.
func explainSeek(err error) error {
	missed, isMissed := errors.AsType[*queue.MissedError](err)
	switch {
	case errors.Is(err, queue.ErrBadCursor):
		return object.Errorf(object.Invalid, "the position must be a cursor, the event id of a change, oldest, latest, snapshot or a time")
	case isMissed && missed.Reason == queue.ReasonExpired:
		return object.Errorf(object.Invalid, "the log no longer reaches back that far: to replay all that it has, seek to oldest")
	case isMissed:
		return object.Errorf(object.Invalid, "that cursor is from another store or cluster, or was undone by a restored backup")
	}
	return err
}

func (r *Registry) findLoopToChange(grant Grant, name string) (*deliver.Loop, error) {
	loop, err := r.findLoop(grant, name)
	if err != nil {
		return nil, err
	}
	return loop, grant.CheckAdmin(loop.Destination().Request.Types)
}

func (r *Registry) findLoop(grant Grant, name string) (*deliver.Loop, error) {
	if name == "" {
		return nil, errNoName
	}
	var names []string
	for _, loop := range r.loopsFor(grant) {
		if loop.Destination().Name == name {
			return loop, nil
		}
		names = append(names, loop.Destination().Name)
	}
	return nil, object.Errorf(object.NotFound, "cluster %s has no destination named %.64q%s", r.config.Cluster.Name, name, suggest.Hint(name, names))
}

// Forget drops the readers of a name, or only one caller's, and returns how many there were.
// Without a caller, it also drops the position of a destination that is no longer configured.
func (r *Registry) Forget(ctx context.Context, grant Grant, name, caller string) (int, error) {
	if name == "" {
		return 0, errNoName
	}
	var denied error
	count, err := r.forgetReaders(ctx, func(reader record) bool {
		isMeant := reader.Name == name && (caller == "" || reader.Caller == caller) && covers(grant, reader.Selection.Types)
		if !isMeant {
			return false
		}
		if err := grant.CheckAdmin(reader.Selection.Types); err != nil {
			denied = err
			return false
		}
		return true
	})
	if err != nil {
		return 0, err
	}

	_, err = r.findLoop(grant, name)
	isConfigured := err == nil
	if isConfigured && count == 0 && caller == "" {
		return 0, object.Errorf(object.Unsupported,
			"%s is a destination in the config file: remove it there and restart the gateway first, or move it with seek", name)
	}
	// A position does not say which types it was for, so only an admin of all types may drop it.
	if !isConfigured && caller == "" && grant.CheckAdmin(nil) == nil && validName.MatchString(name) {
		hadPosition, err := r.forgetPosition(ctx, name)
		if err != nil {
			return 0, err
		}
		if hadPosition {
			count++
		}
	}

	if count == 0 && denied != nil {
		return 0, denied
	}
	if count == 0 {
		return 0, object.Errorf(object.NotFound, "cluster %s has no such consumer as %.64q", r.config.Cluster.Name, name)
	}
	admin, _ := grant.Caller()
	r.config.Logger.Info("an admin has forgotten a consumer", "consumer", name, "caller", admin)
	return count, nil
}

func (r *Registry) forgetPosition(ctx context.Context, destination string) (hadPosition bool, err error) {
	err = r.config.PositionOf(destination).Update(ctx, func(old []byte) ([]byte, error) {
		hadPosition = old != nil
		return nil, nil
	})
	return hadPosition, err
}

func (r *Registry) forgetReaders(ctx context.Context, matches func(record) bool) (count int, err error) {
	err = r.update(ctx, func(all records) {
		r.mu.Lock()
		defer r.mu.Unlock()
		count = 0
		for k, reader := range all {
			if matches(reader) {
				delete(all, k)
				delete(r.unsaved, k)
				count++
			}
		}
	})
	return count, err
}
