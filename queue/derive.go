package queue

import (
	"context"
	"fmt"

	"github.com/cnfgw/cnfgw/internal/object"
)

// Keeper keeps copies of objects in step with the log.
type Keeper interface {
	// Prepare sees entries that are about to be committed. It may give them names
	// and old values, and returns what is to be written with them. No other write
	// to the log runs meanwhile.
	Prepare(ctx context.Context, entries []*Entry) (*object.Update, error)
}

// SetKeeper has k prepare every later batch.
func (l *Log) SetKeeper(k Keeper) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.keeper = k
}

// Derive commits the update that build returns, together with derived entries
// that say how it changed the copies. No other write to the log runs meanwhile,
// and head is its last entry.
//
// The entries take the time of the last good poll, which their caller has just
// waited for. So none falls inside a gap that comes later.
func (l *Log) Derive(ctx context.Context, build func(head uint64) ([]*Entry, *object.Update, error)) error {
	l.mu.Lock()
	defer l.mu.Unlock()

	v := l.view.Load()
	entries, update, err := build(v.Head)
	if err != nil || update == nil {
		return err
	}
	c := Commit{After: v.Head, Epoch: l.epoch, Entries: entries, Run: v.Run, Time: v.SyncedTime, Baseline: v.Baseline, Objects: update}
	for _, e := range entries {
		// The id of the change before it keeps ids rising, for bisection.
		e.Derived, e.ChangeID = true, max(v.Run.NextID, 1)-1
	}
	c.number(v.ID)
	update.Mark = c.Run.LastSeq + 1
	state, err := l.store.Append(ctx, c)
	if err != nil {
		l.reload(ctx)
		return fmt.Errorf("save objects: %w", err)
	}
	l.publish(v.advance(state, entries, l.tailBytes))
	return nil
}
