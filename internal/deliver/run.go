package deliver

import (
	"context"
	"errors"
	"reflect"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/sleep"
	"github.com/cnfgw/cnfgw/queue"
)

// docs/limits.md states these.
const (
	// maxBatchBytes ends a batch early. It counts the changes as protobuf, which is about
	// half their size as JSON. One change that is larger still goes alone.
	maxBatchBytes = 400 << 10
	// saveInterval is the least time between two writes of a position that has only moved
	// on. After a crash, the events of that time are sent again.
	saveInterval = time.Second
	// lastSaveTimeout bounds the write at a stop.
	lastSaveTimeout = time.Second
)

// run is a loop's work from one stored position on. It is for one goroutine.
type run struct {
	*Loop
	position position
	// saved is the position as it was last written, at savedAt.
	saved   position
	savedAt time.Time
	// gatherer is nil unless the destination is for people.
	gatherer    Gatherer
	snapshotIDs snapshotIDs
	// reportedAt is when a failure was last logged.
	reportedAt time.Time
	// hasWarned is set once the warnings about the filters have been logged.
	hasWarned bool
}

func newRun(l *Loop, start position) *run {
	r := &run{Loop: l, position: start}
	if key := l.snapshotKey(); key != start.Snapshot {
		r.position.Snapshot = key
		if key != "" {
			// The receiver has yet to get the objects that these filters admit.
			r.position.Cursor = ""
		}
	}
	if l.destination.NewGatherer != nil {
		r.gatherer = l.destination.NewGatherer(l.cluster, start.Gathered)
	}
	return r
}

// deliver returns when ctx ends, or when the position must be loaded again.
func (r *run) deliver(ctx context.Context) error {
	// Nothing is sent until the store is known to take this gateway's writes.
	if err := r.save(ctx); err != nil {
		return err
	}
	defer r.saveAtStop(ctx)
	for {
		subscription, err := r.open(ctx)
		if err != nil {
			return err
		}
		r.warnOnce(subscription.Warnings())
		// This turns "oldest" into a place, so that retention cannot move the start unnoticed.
		r.advance(subscription, nil, time.Time{})
		err = r.follow(ctx, subscription)
		missed, isMissed := errors.AsType[*queue.MissedError](err)
		// A position becomes unknown when the store loses entries, as when a standby database is
		// promoted. The stored position has then gone back with the log, so it is loaded again.
		// After any other miss, open fails in the same way, and sends the receiver a gap.
		if !isMissed || missed.Reason == queue.ReasonUnknown {
			return err
		}
	}
}

// warnOnce logs what is doubtful about the filters, such as a tag that no field has.
func (r *run) warnOnce(warnings []string) {
	if r.hasWarned {
		return
	}
	r.hasWarned = true
	for _, warning := range warnings {
		r.logger.Warn("the destination may get less than is meant", "reason", warning)
	}
}

// open subscribes at the position. If the log cannot go on from there, it tells the receiver.
func (r *run) open(ctx context.Context) (*feed.Subscription, error) {
	for {
		request := r.destination.Request
		request.Cursor = r.position.Cursor
		request.AllowGaps = true
		var subscription *feed.Subscription
		err := r.retryRead(ctx, func() (err error) {
			subscription, err = feed.Open(ctx, r.cluster.Cluster, AllTypes{}, request)
			return err
		})
		missed, isMissed := errors.AsType[*queue.MissedError](err)
		if !isMissed {
			return subscription, err
		}

		r.logger.Warn("the destination has missed changes, and is sent a gap", "reason", missed)
		if err := r.pass(ctx, []Event{missedEvent(r.cluster, r.position, missed)}); err != nil {
			return nil, err
		}
		r.position.Cursor = missed.Resume.String()
		r.position.Seq = missed.Resume.Seq()
	}
}

// follow reads and sends, batch by batch, until there is an error.
func (r *run) follow(ctx context.Context, subscription *feed.Subscription) error {
	for {
		// This is taken before the read, so that the read covers all that came by then.
		synced := r.cluster.Log.Info().SyncedTime
		events, progress, err := r.read(ctx, subscription)
		if err != nil {
			return err
		}
		if progress.Stage == feed.SnapshotStart {
			// The receiver drops its objects at this mark, so a restart must not resume the log.
			r.position.Cursor = ""
			if err := r.save(ctx); err != nil {
				return err
			}
		}
		if err := r.pass(ctx, events); err != nil {
			return err
		}
		r.advance(subscription, events, synced)

		nextMessage, err := r.sendGathered(ctx, !progress.More)
		if err != nil {
			return err
		}
		if !progress.More {
			// A stored failure may be about an event that new filters no longer admit.
			r.noteRecovery()
		}
		nextSave, err := r.saveIfDue(ctx)
		if err != nil {
			return err
		}
		if progress.More {
			continue
		}
		if _, err := subscription.Wait(ctx, timerAt(Earlier(nextMessage, nextSave))); err != nil {
			return err
		}
	}
}

// read returns the next batch, which may be empty.
func (r *run) read(ctx context.Context, subscription *feed.Subscription) (events []Event, progress feed.Progress, err error) {
	size := 0
	take := func(item feed.Item) bool {
		change := item.Message()
		size += proto.Size(change)
		if size > maxBatchBytes && len(events) > 0 {
			return false
		}
		events = append(events, NewEvent(r.cluster.Name, change))
		return true
	}
	err = r.retryRead(ctx, func() (err error) {
		progress, err = subscription.Read(ctx, r.destination.Batch, take)
		return err
	})
	if err != nil {
		return nil, progress, err
	}

	switch progress.Stage {
	case feed.SnapshotStart:
		r.snapshotIDs = newSnapshotIDs()
		events = []Event{r.snapshotMark(SnapshotStart)}
	case feed.InSnapshot:
		for i := range events {
			events[i].ID = r.snapshotIDs.next()
			events[i].Time = time.Now()
		}
	case feed.SnapshotDone:
		events = []Event{r.snapshotMark(SnapshotDone)}
	}
	return events, progress, nil
}

func (r *run) snapshotMark(mark EventType) Event {
	return Event{ID: r.snapshotIDs.next(), Type: mark, Cluster: r.cluster.Name, Time: time.Now(), Types: r.destination.Request.Types}
}

// pass returns once some events are delivered, skipped or gathered.
func (r *run) pass(ctx context.Context, events []Event) error {
	switch {
	case len(events) == 0:
		return nil
	case r.gatherer != nil:
		r.gatherer.Add(events)
		r.position.Gathered = r.gatherer.State()
		return nil
	default:
		return r.sendEvents(ctx, events)
	}
}

// advance moves the position to the subscription's, once its events have been passed.
func (r *run) advance(subscription *feed.Subscription, events []Event, synced time.Time) {
	place, isInLog := subscription.Position()
	if !isInLog {
		return
	}
	r.position.Cursor = subscription.Cursor()
	r.position.Seq = place.Seq()
	switch {
	case r.cluster.Log.Behind(place) == 0 && !synced.IsZero():
		r.position.CompleteUntil = synced
	case len(events) > 0:
		r.position.CompleteUntil = events[len(events)-1].Time
	}
}

// sendGathered sends a message if one is due, and returns when the next one may be.
func (r *run) sendGathered(ctx context.Context, caughtUp bool) (next time.Time, err error) {
	if r.gatherer == nil {
		return time.Time{}, nil
	}
	var message Try
	err = r.retryRead(ctx, func() (err error) {
		message, next, err = r.gatherer.Due(ctx, caughtUp)
		return err
	})
	if err != nil {
		return next, err
	}
	if message == nil {
		r.position.Gathered = r.gatherer.State()
		return next, nil
	}
	if err := r.sendOne(ctx, "a message", message); err != nil {
		return next, err
	}
	// The stored state gives up a message only once it is sent. It does so at once, because
	// people would notice a repeat.
	r.position.Gathered = r.gatherer.State()
	// A send may take long, so the log is read again before the next message is made.
	return time.Now(), r.save(ctx)
}

// saveIfDue returns when it must be called again, or zero if the store is up to date.
func (r *run) saveIfDue(ctx context.Context) (next time.Time, err error) {
	if !r.hasUnsavedNews() {
		return time.Time{}, nil
	}
	due := r.savedAt.Add(saveInterval)
	if time.Now().Before(due) {
		return due, nil
	}
	return time.Time{}, r.save(ctx)
}

// hasUnsavedNews ignores CompleteUntil, which moves with each poll of an idle cluster.
func (r *run) hasUnsavedNews() bool {
	p := r.position
	p.CompleteUntil = r.saved.CompleteUntil
	return !reflect.DeepEqual(p, r.saved)
}

// save waits for a store that fails. To go on without it would repeat ever more after a crash.
func (r *run) save(ctx context.Context) error {
	pauses := newBackoff()
	for isFirst := true; ; isFirst = false {
		err := savePosition(ctx, r.store, r.position)
		if err == nil {
			r.saved = r.position
			r.savedAt = time.Now()
			return nil
		}
		if errors.Is(err, errMoved) || ctx.Err() != nil {
			return err
		}
		if isFirst {
			r.logger.Error("the destination waits until its position can be stored", "error", err)
		}
		if !sleep.For(ctx, pauses.NextBackOff()) {
			return context.Cause(ctx)
		}
	}
}

// saveAtStop spares the receiver repeats after a clean stop.
func (r *run) saveAtStop(ctx context.Context) {
	if ctx.Err() == nil || !r.hasUnsavedNews() {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastSaveTimeout)
	defer cancel()
	_ = savePosition(ctx, r.store, r.position) // A failure only causes repeats.
}

// Earlier returns the earlier of two times. It ignores a zero time, which means "not set".
func Earlier(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}

// timerAt returns a channel that fires at a time, or never if the time is zero.
func timerAt(t time.Time) <-chan time.Time {
	if t.IsZero() {
		return nil
	}
	return time.After(time.Until(t))
}
