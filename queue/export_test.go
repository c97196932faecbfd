package queue

import "context"

// Trim applies retention once.
func (l *Log) Trim(ctx context.Context, r Retention) error { return l.trim(ctx, r) }
