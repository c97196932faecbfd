package queue

import (
	"context"
	"errors"
	"fmt"
)

// The ways in which CUCM refuses a position.
var (
	ErrOtherQueue = errors.New("the queue id is not CUCM's current one")
	ErrTooOld     = errors.New("the change id is older than the queue")
	ErrTooNew     = errors.New("the change id is ahead of the queue")
)

// UnreachableError means that only CUCM could say whether a position is good,
// and it could not be asked.
type UnreachableError struct {
	Err error
}

func (e *UnreachableError) Error() string {
	return fmt.Sprintf("the position is not in the log yet, and CUCM cannot be asked: %v", e.Err)
}

func (e *UnreachableError) Unwrap() error { return e.Err }

// NewRunReader returns a reader from a position in CUCM's terms to the end of
// the run that holds it. A position at a gap, or in no run, gets the error that
// CUCM would give: ErrOtherQueue, ErrTooOld or ErrTooNew.
func (l *Log) NewRunReader(ctx context.Context, queueID string, changeID uint64, f Filter) (r *Reader, run Run, err error) {
	if err := l.catchUpTo(ctx, queueID, changeID); err != nil {
		return nil, Run{}, err
	}
	err = l.withView(ctx, func(v *view) error {
		runs, err := l.runsFor(ctx, v, queueID, changeID)
		if err != nil {
			return err
		}
		for _, run = range runs {
			// Only the current run can be waited at.
			if run.covers(changeID) && (changeID < run.NextID || run == v.Run) {
				r, err = l.runReader(ctx, v, run, changeID, f)
				return err
			}
		}
		return v.Run.refuse(queueID, changeID)
	})
	return r, run, err
}

// NewRecentReader returns a reader of the current run's last ids, as many as
// back, and the run. In a log that has never heard from CUCM it asks first.
func (l *Log) NewRecentReader(ctx context.Context, back uint64, f Filter) (r *Reader, run Run, err error) {
	if l.view.Load().Run.QueueID == "" {
		if err := l.Sync(ctx); err != nil {
			return nil, Run{}, err
		}
	}
	err = l.withView(ctx, func(v *view) error {
		run = v.Run
		if r, err = l.runReader(ctx, v, run, run.NextID-min(back, run.NextID-run.FirstID), f); err == nil {
			r.floating = true
		}
		return err
	})
	return r, run, err
}

func (l *Log) runReader(ctx context.Context, v *view, run Run, changeID uint64, f Filter) (*Reader, error) {
	seq, err := l.seekID(ctx, v, run, changeID)
	if err != nil {
		return nil, err
	}
	r := l.newReader(v, Query{Filter: f}, run.LastSeq)
	r.moveTo(v, seq)
	return r, nil
}

func (run Run) covers(changeID uint64) bool {
	return run.FirstID <= changeID && changeID <= run.NextID
}

// refuse judges a position as a CUCM whose queue is run would.
func (run Run) refuse(queueID string, changeID uint64) error {
	switch {
	case queueID != run.QueueID:
		return ErrOtherQueue
	case changeID < run.FirstID:
		return ErrTooOld
	default:
		return ErrTooNew
	}
}

// catchUpTo polls if the position may be one that CUCM handed out since the last poll.
func (l *Log) catchUpTo(ctx context.Context, queueID string, changeID uint64) error {
	holds := func() (held, current bool) {
		run := l.view.Load().Run
		current = queueID == run.QueueID && queueID != ""
		return current && changeID <= run.NextID, current
	}
	if held, _ := holds(); held {
		return nil
	}
	// Asked before the refresh, so that the view then has any run that this finds.
	runs, err := l.store.Runs(ctx, queueID)
	if err == nil {
		err = l.Refresh(ctx)
	}
	if held, current := holds(); err != nil || held || !current && len(runs) > 0 {
		return err
	}
	return l.Sync(ctx)
}

// Sync returns once the log holds all that CUCM had when it was called, or else
// an *UnreachableError.
func (l *Log) Sync(ctx context.Context) error {
	source := l.source.Load()
	if source == nil {
		return &UnreachableError{Err: errors.New("nothing polls it")}
	}
	if err := (*source).Sync(ctx); err != nil {
		return &UnreachableError{Err: err}
	}
	return nil
}

// runsFor returns the runs of a queue that v holds, newest first, and spares
// the store when the current one will do.
func (l *Log) runsFor(ctx context.Context, v *view, queueID string, changeID uint64) ([]Run, error) {
	var runs []Run
	if v.Run.QueueID == queueID {
		if runs = append(runs, v.Run); v.Run.covers(changeID) {
			return runs, nil
		}
	}
	stored, err := l.store.Runs(ctx, queueID)
	for _, run := range stored {
		if run.GapSeq < v.Run.GapSeq {
			runs = append(runs, run)
		}
	}
	return runs, err
}

// seekID returns the position before changeID, which run covers.
func (l *Log) seekID(ctx context.Context, v *view, run Run, changeID uint64) (uint64, error) {
	after := max(run.GapSeq, v.Trimmed)
	switch {
	case changeID == run.NextID:
		return run.LastSeq, nil
	case changeID == run.FirstID && run == v.Run: // an older run may have been trimmed since v
		return after, nil
	}
	return l.seek(ctx, v, after, run.LastSeq, func(e *Entry) bool { return e.ChangeID >= changeID })
}

// seekPosition returns where a SOAP client's position lies in the whole log.
// One that CUCM lost lies just before the gap that says so.
func (l *Log) seekPosition(ctx context.Context, v *view, queueID string, changeID uint64) (uint64, error) {
	runs, err := l.runsFor(ctx, v, queueID, changeID)
	if err != nil {
		return 0, err
	}
	var before *Run
	for _, run := range runs {
		if run.covers(changeID) {
			return l.seekID(ctx, v, run, changeID)
		}
		if before == nil && run.NextID < changeID {
			before = &run
		}
	}
	switch {
	case len(runs) == 0, before != nil && *before == v.Run:
		return 0, v.missed(ReasonUnknown)
	case before == nil:
		return 0, v.missed(ReasonExpired)
	default:
		return before.LastSeq, nil
	}
}
