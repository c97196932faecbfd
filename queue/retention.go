package queue

import (
	"context"
	"fmt"
	"time"
)

// trimStep is how many entries one transaction drops, and so bounds how long
// retention can hold up a poll.
const trimStep = 2000

// Retention says how much a log keeps: whichever limit is reached first. A
// zero field sets no limit.
type Retention struct {
	Age     time.Duration
	Entries uint64
}

// Trim drops all that r does not keep, in small steps.
func (l *Log) Trim(ctx context.Context, r Retention) error {
	v := l.view.Load()
	through := v.Trimmed
	if r.Entries > 0 && v.Head > r.Entries {
		through = max(through, v.Head-r.Entries)
	}
	if cutoff := l.now().Add(-r.Age); r.Age > 0 && v.Head > v.Trimmed && v.OldestTime.Before(cutoff) {
		aged, err := l.seekTime(ctx, v, cutoff)
		if err != nil {
			return fmt.Errorf("trim log: %w", err)
		}
		through = max(through, aged)
	}
	for l.view.Load().Trimmed < through {
		if err := l.trimToward(ctx, through); err != nil {
			return fmt.Errorf("trim log: %w", err)
		}
	}
	return nil
}

func (l *Log) trimToward(ctx context.Context, through uint64) error {
	l.mu.Lock()
	defer l.mu.Unlock()

	v := l.view.Load()
	state, err := l.store.Trim(ctx, min(through, v.Trimmed+trimStep))
	if err != nil {
		return err
	}
	l.publish(v.advance(state, nil, l.tailBytes))
	return nil
}
