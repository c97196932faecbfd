package queue_test

import (
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/queue"
)

// whileUnpublished starts read once write is in the store, and before the log has published it.
func (f *fixture) whileUnpublished(write, read func()) {
	// A right read waits for the write, which no test can see. A wrong one ends at once,
	// so a slow machine could hide a fault, but never fail the test.
	const timeForAWrongRead = 50 * time.Millisecond
	var writer sync.WaitGroup
	defer writer.Wait()
	stored := make(chan struct{})
	readEnded := make(chan struct{})
	defer close(readEnded)

	f.hook().afterWrite = func() {
		close(stored)
		select {
		case <-readEnded:
		case <-time.After(timeForAWrongRead):
		}
	}
	writer.Go(write)
	<-stored
	read()
}

// A client that has talked to CUCM itself, or whose gateway was restored from a backup, may
// ask for a queue just as the log takes it up.
func TestPositionInAnUnpublishedQueueIsNotRefused(t *testing.T) {
	for name, gap := range map[string]queue.GapReason{"in a new log": queue.NoGap, "after a restart": queue.GapRestart} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, 0)
			if gap != queue.NoGap {
				f.add(queue.NoGap, "a", 1, 1)
			}
			f.whileUnpublished(func() { f.add(gap, "b", 1, 2) }, func() {
				if _, _, err := f.NewRunReader(t.Context(), "b", 2, queue.Filter{}); err != nil {
					t.Errorf("the position was refused: %v", err)
				}
			})
		})
	}
}

// A filter by name relies on this, since retention drops former names with their entries.
func TestRefreshShowsAnUnpublishedTrim(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 3)
	trim := func() { f.check(f.Trim(t.Context(), queue.Retention{Entries: 1})) }
	f.whileUnpublished(trim, func() {
		f.check(f.Refresh(t.Context()))
		if first := f.Info().FirstChangeID; first != 3 {
			t.Errorf("the log begins with change %d, want 3", first)
		}
	})
}
