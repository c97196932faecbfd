package mirror

import (
	"context"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// commitBatch bounds the fetches in one commit, and so how long it holds up a poll.
	commitBatch = 200
	// recheckDelay is how long results of the periodic check wait to share one poll.
	recheckDelay = 10 * time.Second
)

// commitLoop commits the results of fetches. Before it commits a result, it waits for
// a poll that began after the fetch had finished.
func (m *Mirror) commitLoop(ctx context.Context) {
	for ctx.Err() == nil {
		// A gap, a removal or a failed write may have left the progress behind. It is
		// then counted again at the first pause in the results.
		changed := m.log.Changed()
		var recount <-chan time.Time
		if m.hasRemovals.Load() || m.log.Info().Healing {
			changed = nil
			recount = time.After(idleTime)
		}
		select {
		case <-ctx.Done():
		case <-changed:
		case <-recount:
			m.hasRemovals.Store(false)
			m.awaitCommit(ctx)
			m.errors.report(ctx, allTypes, "advance", m.advance(ctx))
		case <-m.pending.wakeCommitter:
			m.gatherRechecks(ctx)
			m.commitFinished(ctx)
		}
	}
}

// gatherRechecks waits for more results, as long as none is urgent.
func (m *Mirror) gatherRechecks(ctx context.Context) {
	deadline := time.Now().Add(recheckDelay)
	for !m.pending.urgent() {
		woken := m.pending.wakeCommitter.wait(ctx, time.Until(deadline))
		if !woken {
			return
		}
	}
}

func (m *Mirror) commitFinished(ctx context.Context) {
	fetches := m.pending.takeFinished()
	if len(fetches) > 0 {
		// If the poll fails, the results are dropped and their records stay stale.
		if err := m.log.Sync(ctx); err == nil {
			m.errors.report(ctx, allTypes, "commit", m.commit(ctx, fetches))
		}
	}
	m.pending.remove(fetches)
	m.wakeFetcher.raise()
}

func (m *Mirror) commit(ctx context.Context, fetches []*fetch) error {
	for batch := range slices.Chunk(fetches, commitBatch) {
		err := m.log.Derive(ctx, func(head uint64) ([]*queue.Entry, *object.Update, error) {
			return m.applyFetches(ctx, batch, head+1)
		})
		if err != nil {
			return err
		}
	}
	return m.advance(ctx)
}

// awaitCommit waits for the write to the log that is under way, if there is one. A
// write raises its signals before it reaches the store, so a loop that was woken
// calls awaitCommit before it reads.
func (m *Mirror) awaitCommit(ctx context.Context) {
	_ = m.log.Derive(ctx, func(uint64) ([]*queue.Entry, *object.Update, error) { return nil, nil, nil })
}
