package store

import (
	"context"
	"database/sql"
	"errors"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
	"github.com/cnfgw/cnfgw/queue"
)

// Summarize adds the summary of the newest whole block that has none, and reports
// whether there was such a block. It also packs a block that is recent. Only the log's
// writer may call it.
func (l *logStore) Summarize(ctx context.Context) (found bool, err error) {
	var last uint64
	var summary summaryWriter
	var packs packWriter
	// The block is read outside the write, which therefore hardly holds up an append.
	err = l.db.read(ctx, func(ctx context.Context, tx *sql.Tx) error {
		trimmed, head, err := l.bounds(ctx, tx)
		if err != nil {
			return err
		}
		last, err = l.newestUnsummarized(ctx, tx, trimmed, head)
		if err != nil || last == 0 {
			return err
		}
		isRecent := head-last < packedBlocks*blockSize
		return l.readBlock(ctx, tx, last, func(e *queue.Entry) {
			summary.add(e)
			if isRecent {
				packs.add(e)
			}
		})
	})
	if err != nil || last == 0 {
		return false, err
	}

	kinds := summary.encodeKinds(last)
	timeline := summary.encodeTimeline(last)
	_, err = l.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		// Since the read, retention may have dropped the block, or a restore may have
		// given its numbers to other entries. Its last entry shows both.
		result, err := tx.ExecContext(ctx, `
			INSERT INTO summaries (log, last_seq, kinds, timeline)
			SELECT log, seq, $4, $5 FROM entries WHERE log = $1 AND seq = $2 AND observed = $3
			ON CONFLICT DO NOTHING`,
			l.key, last, summary.lastTime(), kinds, timeline)
		if err != nil {
			return err
		}
		if added, err := result.RowsAffected(); err != nil || added == 0 {
			return err
		}
		return l.savePacks(ctx, tx, packs.finished)
	})
	return true, err
}

// newestUnsummarized returns the last seq of the newest block that the log holds whole
// and that has no summary, or 0 if there is none.
func (l *logStore) newestUnsummarized(ctx context.Context, q sqldb.Querier, trimmed, head uint64) (uint64, error) {
	summarized, err := sqldb.Collect(ctx, q, sqldb.ScanValue[uint64],
		`SELECT last_seq FROM summaries WHERE log = $1 ORDER BY last_seq DESC`, l.key)
	if err != nil {
		return 0, err
	}
	last := head - head%blockSize
	for _, seq := range summarized {
		if seq == last {
			last -= blockSize
		}
	}
	if last < trimmed+blockSize {
		return 0, nil
	}
	return last, nil
}

// readBlock visits the entries of the block that ends at last.
func (l *logStore) readBlock(ctx context.Context, q sqldb.Querier, last uint64, visit func(*queue.Entry)) error {
	span := queue.Span{After: last - blockSize, Through: last, Limit: int(blockSize)}
	for span.After < last {
		got, err := l.scan(ctx, q, span)
		if err != nil {
			return err
		}
		if len(got.Entries) == 0 {
			return errors.New("a block of the log has no entries")
		}
		for _, e := range got.Entries {
			visit(e)
		}
		span.After = got.Reach
	}
	return nil
}
