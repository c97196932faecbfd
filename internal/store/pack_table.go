package store

import (
	"context"
	"database/sql"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
	"github.com/cnfgw/cnfgw/queue"
)

// maxPacksPerScan covers the 2,000 entries that a reader may ask for, wherever they begin.
const maxPacksPerScan = 9

// savePacks adds packs, and drops those that are no longer among the newest.
func (l *logStore) savePacks(ctx context.Context, tx *sql.Tx, packs []pack) error {
	b := l.db.engine.NewBatch(ctx, tx)
	for _, p := range packs {
		// Retention may have dropped the pack's first entry since it was read.
		b.Exec(`
			INSERT INTO packs (log, first_seq, entries) SELECT log, seq, $3 FROM entries WHERE log = $1 AND seq = $2
			ON CONFLICT DO NOTHING`,
			l.key, int64(p.first), p.sealed)
	}
	b.Exec(`DELETE FROM packs WHERE log = $1 AND first_seq <= (SELECT head FROM logs WHERE log = $1) - $2`,
		l.key, int64(packedBlocks*blockSize))
	return b.Finish()
}

// gainsFromPacks reports whether a span asks for many consecutive entries, oldest first.
func gainsFromPacks(s queue.Span) bool {
	column, _ := indexed(s.Filter)
	return column == "" && !s.Backward && s.Limit >= packSize && s.Through >= s.After+packSize
}

// scanPacksOrRows is scan, but reads from packs if the span begins in one. It then stops
// where the packs do.
func (l *logStore) scanPacksOrRows(ctx context.Context, q sqldb.Querier, s queue.Span) (got queue.Scanned, err error) {
	if !gainsFromPacks(s) {
		return l.scan(ctx, q, s)
	}
	var head uint64
	got.Trimmed, head, err = l.bounds(ctx, q)
	if err != nil {
		return got, err
	}
	end := min(s.Through, head)
	if s.After < end {
		got.Entries, err = l.readPacks(ctx, q, s.After, s.After+min(end-s.After, uint64(s.Limit)))
	}
	switch {
	case err != nil:
		return queue.Scanned{}, err
	case len(got.Entries) == 0:
		return l.scan(ctx, q, s)
	}
	got.Reach = pastLast(s, got.Entries)
	got.More = got.Reach < end
	if !got.More {
		got.Reach = farEnd(s)
	}
	return got, nil
}

// readPacks returns the entries in (after, through], up to the first that is in no sound pack
// or is beyond maxScanBytes.
func (l *logStore) readPacks(ctx context.Context, q sqldb.Querier, after, through uint64) ([]*queue.Entry, error) {
	scan := func(rows *sql.Rows, p *pack) error { return rows.Scan(&p.first, &p.sealed) }
	packs, err := sqldb.Collect(ctx, q, scan, `
		SELECT first_seq, entries FROM packs WHERE log = $1 AND first_seq >= $2 AND first_seq <= $3
		ORDER BY first_seq LIMIT $4`,
		l.key, packStart(after+1), through, maxPacksPerScan)
	if err != nil {
		return nil, err
	}

	var entries []*queue.Entry
	size := 0
	reader := packReader{names: map[string]string{}}
	for _, p := range packs {
		if p.first != packStart(after+1) {
			break
		}
		some, isSound := reader.read(p, after, through)
		if !isSound {
			// The next scan finds no pack at its start, and reads the rows.
			break
		}
		for i := range some {
			if size >= maxScanBytes {
				return entries, nil
			}
			entries = append(entries, &some[i])
			size += some[i].Size()
		}
		after += uint64(len(some))
	}
	return entries, nil
}
