package store

import (
	"context"
	"database/sql"
	"time"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
	"github.com/cnfgw/cnfgw/queue"
)

// maxSubtotals bounds the memory and the time of one Tally, which starts no further
// block once it has so many subtotals, or has read so many entries.
const maxSubtotals = 20_000

// subtotal is a number of matching changes of one type and action in one bucket.
type subtotal struct {
	objectType string
	action     queue.Action
	// hasWanted says that they list one of the filter's tags.
	hasWanted bool
	// observed is the time of one of them.
	observed int64
	count    uint64
}

// Tally is a forward Scan for a count. It passes add the matching changes that it can
// count from summaries, and returns only the other entries. Changes are passed together
// only if they are in one bucket: bucketEnd returns the end of the bucket that has a time.
func (l *logStore) Tally(ctx context.Context, s queue.Span, bucketEnd func(time.Time) time.Time, add func(sample *queue.Entry, n uint64)) (queue.Scanned, error) {
	if len(s.Filter.UUIDs) > 0 {
		return l.Scan(ctx, s) // Summaries do not have uuids.
	}
	var got queue.Scanned
	var subtotals []subtotal
	err := l.db.read(ctx, func(ctx context.Context, tx *sql.Tx) (err error) {
		subtotals = nil
		got, err = l.scanWith(ctx, tx, s, func(part queue.Span, summaries []*summary) (queue.Scanned, error) {
			t := tally{log: l, q: tx, span: part, bucketEnd: bucketEnd}
			reach, err := t.countBlocks(ctx, summaries)
			if err == nil {
				subtotals = t.subtotals
			}
			return queue.Scanned{Entries: t.gaps, Reach: reach}, err
		})
		return err
	})
	if err != nil {
		return queue.Scanned{}, err
	}
	var sample queue.Entry
	for _, sub := range subtotals {
		sample = queue.Entry{Type: sub.objectType, Action: sub.action, Observed: sqldb.FromMicros(sub.observed)}
		if sub.hasWanted {
			sample.Tags = []queue.Tag{{Name: s.Filter.Tags[0]}}
		}
		add(&sample, sub.count)
	}
	return got, nil
}

// tally counts a span whose blocks all have summaries.
type tally struct {
	log       *logStore
	q         sqldb.Querier
	span      queue.Span
	bucketEnd func(time.Time) time.Time

	subtotals   []subtotal
	gaps        []*queue.Entry
	entriesRead int
}

// countBlocks counts the first of the blocks, at least one, and returns how far it came.
func (t *tally) countBlocks(ctx context.Context, blocks []*summary) (reach uint64, err error) {
	var withTimelines []*summary
	for _, block := range blocks {
		if t.needsTimeline(block) {
			withTimelines = append(withTimelines, block)
		}
	}
	if err := t.log.loadTimelines(ctx, t.q, withTimelines); err != nil {
		return 0, err
	}
	for _, block := range blocks {
		if t.needsTimeline(block) {
			if err := t.countTimeline(ctx, block); err != nil {
				return 0, err
			}
		} else {
			t.countWhole(block)
		}
		reach = min(block.last, t.span.Through)
		if max(len(t.subtotals), t.entriesRead) >= maxSubtotals {
			break
		}
	}
	return reach, nil
}

// needsTimeline reports whether the counts of a block's kinds do not answer for it.
func (t *tally) needsTimeline(block *summary) bool {
	isInSpan := block.last-blockSize >= t.span.After && block.last <= t.span.Through
	isInOneBucket := block.lastTime < t.endOfBucket(block.firstTime)
	countsAsOne := isInSpan && isInOneBucket
	return block.possible > 0 || block.mayHaveWanted || (block.included > 0 && !countsAsOne)
}

func (t *tally) endOfBucket(observed int64) int64 {
	return sqldb.ToMicros(t.bucketEnd(sqldb.FromMicros(observed)))
}

func (t *tally) countWhole(block *summary) {
	for _, k := range block.kinds {
		if k.verdict == included {
			t.subtotals = append(t.subtotals, subtotal{objectType: k.objectType, action: k.action, observed: block.firstTime, count: k.count})
		}
	}
}

func (t *tally) countTimeline(ctx context.Context, block *summary) error {
	// Each kind adds to its latest subtotal until that subtotal's bucket ends. It has one for
	// its entries without a wanted tag, and a second for those with one.
	type latest struct {
		index     int
		bucketEnd int64
	}
	latestOf := make([][2]latest, len(block.kinds))
	var toRead []uint64
	err := block.walk(t.span, func(seq uint64, kind int, observed int64, hasWanted bool) {
		k := &block.kinds[kind]
		if k.verdict == undecided {
			toRead = append(toRead, seq)
			return
		}
		current := &latestOf[kind][0]
		if hasWanted {
			current = &latestOf[kind][1]
		}
		if observed >= current.bucketEnd {
			*current = latest{index: len(t.subtotals), bucketEnd: t.endOfBucket(observed)}
			t.subtotals = append(t.subtotals, subtotal{objectType: k.objectType, action: k.action, hasWanted: hasWanted, observed: observed})
		}
		t.subtotals[current.index].count++
	})
	if err != nil || len(toRead) == 0 {
		return err
	}
	return t.countEntries(ctx, toRead)
}

// countEntries reads and counts the entries that a summary could not judge.
func (t *tally) countEntries(ctx context.Context, seqs []uint64) error {
	match := t.span.Filter.Matcher()
	matchTags := newJudge(t.span.Filter).matchTags
	t.entriesRead += len(seqs)
	for len(seqs) > 0 {
		entries, err := t.log.entriesAt(ctx, t.q, t.span, seqs)
		if err != nil {
			return err
		}
		seqs = seqs[len(entries):]
		for _, e := range entries {
			switch {
			case e.Gap != nil:
				t.gaps = append(t.gaps, e)
			case match(e):
				sub := subtotal{objectType: e.Type, action: e.Action, observed: sqldb.ToMicros(e.Observed), count: 1}
				if matchTags != nil && len(e.Tags) > 0 {
					sub.hasWanted = matchTags(&queue.Entry{Action: queue.ActionUpdate, Tags: e.Tags})
				}
				t.subtotals = append(t.subtotals, sub)
			}
		}
	}
	return nil
}
