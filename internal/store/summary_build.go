package store

import (
	"context"
	"database/sql"
	"errors"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
	"github.com/cnfgw/cnfgw/queue"
)

// digest is what the store keeps of a block besides its entries.
type digest struct {
	// last is the seq of the block's last entry, and epoch is that entry's.
	last            uint64
	epoch           int64
	kinds, timeline []byte
	packs           []pack
}

// selectEpoch selects the epoch of entry $2.
const selectEpoch = `SELECT id FROM epochs WHERE log = $1 AND first_seq <= $2 ORDER BY first_seq DESC LIMIT 1`

// Summarize adds the summary of the newest whole block that has none, and reports
// whether there was such a block. It also packs a block that is recent. Only the log's
// writer may call it.
func (l *logStore) Summarize(ctx context.Context) (found bool, err error) {
	var d digest
	// The block is read outside the write, which therefore hardly holds up an append.
	err = l.db.read(ctx, func(ctx context.Context, tx *sql.Tx) error {
		d, err = l.nextDigest(ctx, tx)
		return err
	})
	if err != nil || d.last == 0 {
		return false, err
	}
	return true, l.saveDigest(ctx, d)
}

// nextDigest reads the newest block that has no summary. If there is none, last is 0.
func (l *logStore) nextDigest(ctx context.Context, q sqldb.Querier) (d digest, err error) {
	trimmed, head, err := l.bounds(ctx, q)
	if err != nil {
		return d, err
	}
	d.last, err = l.newestUnsummarized(ctx, q, trimmed, head)
	if err != nil || d.last == 0 {
		return d, err
	}
	if err := q.QueryRowContext(ctx, selectEpoch, l.key, d.last).Scan(&d.epoch); err != nil {
		return d, err
	}

	var summary summaryWriter
	var packs packWriter
	isRecent := head-d.last < packedBlocks*blockSize
	err = l.readBlock(ctx, q, d.last, func(e *queue.Entry) {
		summary.add(e)
		if isRecent {
			packs.add(e)
		}
	})
	if err != nil {
		return d, err
	}
	d.kinds = summary.encodeKinds(d.last)
	d.timeline = summary.encodeTimeline(d.last)
	d.packs = packs.finished
	return d, nil
}

func (l *logStore) saveDigest(ctx context.Context, d digest) error {
	return l.transact(ctx, func(ctx context.Context, tx *sql.Tx) error {
		// Since the read, retention may have dropped the block, or a failover of the database
		// may have given its numbers to other entries. Its last entry shows both.
		result, err := tx.ExecContext(ctx, `
			INSERT INTO summaries (log, last_seq, kinds, timeline)
			SELECT log, seq, $4, $5 FROM entries WHERE log = $1 AND seq = $2 AND $3 = (`+selectEpoch+`)
			ON CONFLICT DO NOTHING`,
			l.key, d.last, d.epoch, d.kinds, d.timeline)
		if err != nil {
			return err
		}
		if added, err := result.RowsAffected(); err != nil || added == 0 {
			return err
		}
		return l.savePacks(ctx, tx, d.packs)
	})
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
