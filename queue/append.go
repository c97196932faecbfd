package queue

import (
	"context"
	"errors"
	"fmt"
)

// Batch is the outcome of one good poll.
type Batch struct {
	// Gap says that CUCM lost changes before these. A new log takes no gap.
	Gap     GapReason
	QueueID string
	// The batch answers for the change ids from FirstID up to, not including,
	// NextID. Unless it has a gap or the log is new, it must go on from the last.
	FirstID, NextID uint64
	// Changes have rising ids. The log takes them over.
	Changes []*Entry
	// Baseline records for good that CUCM answers a first call with no changes.
	Baseline bool
}

// Append commits b together with the new position in CUCM's queue, so that a
// crash repeats a poll and never a change. Readers see b only after that.
func (l *Log) Append(ctx context.Context, b Batch) error {
	l.mu.Lock()
	defer l.mu.Unlock()

	v := l.view.Load()
	if err := b.check(v.Run); err != nil {
		return fmt.Errorf("append to log: %w", err)
	}
	commit := l.commitFor(v, b)
	if l.keeper != nil && len(commit.Entries) > 0 {
		var err error
		if commit.Objects, err = l.keeper.Prepare(ctx, commit.Entries); err != nil {
			return fmt.Errorf("append to log: %w", err)
		}
		commit.Objects.Mark = commit.Run.LastSeq + 1
	}
	state, err := l.store.Append(ctx, commit)
	if err != nil {
		l.reload(ctx)
		return fmt.Errorf("append to log: %w", err)
	}
	next := v.advance(state, commit.Entries, l.tailBytes)
	next.health = Health{Connected: true}
	l.publish(next)
	return nil
}

// check refuses a batch that would break Ordered, Unique or Complete.
func (b Batch) check(run Run) error {
	isNew := run.QueueID == ""
	switch {
	case b.QueueID == "":
		return errors.New("batch has no queue id")
	case isNew && b.Gap != NoGap:
		return errors.New("a new log cannot start with a gap")
	case !isNew && b.Gap == NoGap && (b.QueueID != run.QueueID || b.FirstID != run.NextID):
		return fmt.Errorf("batch starts at %d of queue %q, but the log is at %d of queue %q",
			b.FirstID, b.QueueID, run.NextID, run.QueueID)
	}
	next := b.FirstID
	for _, e := range b.Changes {
		if e.ChangeID < next {
			return fmt.Errorf("change id %d is out of order: want at least %d", e.ChangeID, next)
		}
		next = e.ChangeID + 1
	}
	if b.NextID < next {
		return fmt.Errorf("next change id %d is too low: want at least %d", b.NextID, next)
	}
	return nil
}

func (l *Log) commitFor(v *view, b Batch) Commit {
	c := Commit{After: v.Head, Epoch: l.epoch, Entries: b.Changes, Run: v.Run, Time: l.stamp(), Baseline: v.Baseline || b.Baseline}
	if v.Run.QueueID == "" {
		c.Run = Run{QueueID: b.QueueID, FirstID: b.FirstID}
	}
	if b.Gap != NoGap {
		gap := &Entry{Action: ActionGap, Gap: &Gap{Reason: b.Gap, Start: v.SyncedTime}}
		c.Entries = append([]*Entry{gap}, b.Changes...)
		c.Run = Run{QueueID: b.QueueID, FirstID: b.FirstID, GapSeq: v.Head + 1, QueueSeq: v.Run.QueueSeq}
		if b.Gap == GapRestart {
			c.Run.QueueSeq = c.Run.GapSeq
		}
	}
	c.Run.NextID = b.NextID
	c.number(v.ID)
	return c
}

// number gives the entries their places in the log.
func (c *Commit) number(logID uint64) {
	seq := c.After
	for _, e := range c.Entries {
		seq++
		e.Seq, e.Observed, e.QueueID = seq, c.Time, c.Run.QueueID
		e.Cursor = Cursor{kind: atEntry, log: logID, epoch: c.Epoch, seq: seq}
	}
	c.Run.LastSeq = seq
}

// Fail records a failed poll. Clients see the error's text.
func (l *Log) Fail(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()

	next := *l.view.Load()
	now := l.now()
	if next.health.FailingSince.IsZero() {
		next.health.FailingSince = now
	}
	next.health.Connected, next.health.LastError, next.health.ErrorTime = false, err.Error(), now
	l.publish(&next)
}

// ResumeID returns the id after the last one stored of a queue, or 0 if the
// log has not seen that queue.
func (l *Log) ResumeID(ctx context.Context, queueID string) (uint64, error) {
	runs, err := l.store.Runs(ctx, queueID)
	if err != nil || len(runs) == 0 {
		return 0, err
	}
	return runs[0].NextID, nil
}
