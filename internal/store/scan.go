package store

import (
	"context"
	"database/sql"
	"slices"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// maxScanBytes bounds the memory that one scan takes.
	maxScanBytes = 4 << 20
	// maxIndexed is the longest list of types or uuids that is looked up in an
	// index. The reader applies longer ones itself.
	maxIndexed = 1000
)

func (l *logStore) Scan(ctx context.Context, s queue.Span) (got queue.Scanned, err error) {
	err = l.db.read(ctx, func(ctx context.Context, tx *sql.Tx) error {
		if !gainsFromSummaries(s.Filter) {
			got, err = l.scanPacksOrRows(ctx, tx, s)
			return err
		}
		got, err = l.scanWith(ctx, tx, s, func(part queue.Span, summaries []*summary) (queue.Scanned, error) {
			return l.scanSummarized(ctx, tx, part, summaries)
		})
		return err
	})
	return got, err
}

// scan reads the rows of a span, and reports a missing entry as damage. q must be a snapshot,
// so that the log's bounds and its entries agree.
func (l *logStore) scan(ctx context.Context, q sqldb.Querier, s queue.Span) (got queue.Scanned, err error) {
	var head uint64
	got.Trimmed, head, err = l.bounds(ctx, q)
	if err != nil {
		return got, err
	}
	got.Reach = farEnd(s)
	s.After = max(s.After, got.Trimmed)
	s.Through = min(s.Through, head)
	if s.After >= s.Through {
		return got, nil
	}
	column, _ := indexed(s.Filter)
	part := s
	if column == "uuid" {
		part = withinSeeks(s)
	}
	query, args := l.scanQuery(part)
	got.Entries, got.More, err = readEntries(ctx, q, s.Limit, query, args)
	if err != nil {
		return queue.Scanned{}, err
	}
	if column == "" {
		if seq, found := firstMissing(s, got); found {
			return queue.Scanned{}, sqldb.Damaged("entry %d is missing", seq)
		}
	}
	switch {
	case got.More:
		// The scan stopped at its limit, so the reader goes on past the last entry.
		got.Reach = pastLast(s, got.Entries)
	case farEnd(part) != farEnd(s):
		// The scan searched only some of the span's segments.
		got.Reach = farEnd(part)
		got.More = true
	}
	return got, nil
}

// bounds returns the positions between which the log holds entries.
func (l *logStore) bounds(ctx context.Context, q sqldb.Querier) (trimmed, head uint64, err error) {
	err = q.QueryRowContext(ctx, `SELECT trimmed, head FROM logs WHERE log = $1`, l.key).Scan(&trimmed, &head)
	return trimmed, head, err
}

// pastLast is the position of a reader of a span that has passed the last of entries.
func pastLast(s queue.Span, entries []*queue.Entry) uint64 {
	seq := entries[len(entries)-1].Seq
	if s.Backward {
		return seq - 1
	}
	return seq
}

// farEnd is the position of a reader that has passed all of a span.
func farEnd(s queue.Span) uint64 {
	if s.Backward {
		return s.After
	}
	return s.Through
}

// firstMissing returns the first entry that an unfiltered scan should have found, and did not.
func firstMissing(s queue.Span, got queue.Scanned) (seq uint64, found bool) {
	nth := func(i int) uint64 {
		if s.Backward {
			return s.Through - uint64(i)
		}
		return s.After + 1 + uint64(i)
	}
	for i, e := range got.Entries {
		if e.Seq != nth(i) {
			return nth(i), true
		}
	}
	endedEarly := !got.More && uint64(len(got.Entries)) < s.Through-s.After
	return nth(len(got.Entries)), endedEarly
}

// selectEntries begins a query for the columns of an entryRow.
const selectEntries = `SELECT seq, observed, queue_id, change_id, type, uuid, action, detail FROM `

// readEntries runs a query for at most limit entries. more is set if it stopped at that
// limit or at maxScanBytes.
func readEntries(ctx context.Context, q sqldb.Querier, limit int, query string, args []any) (entries []*queue.Entry, more bool, err error) {
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, false, err
	}
	defer rows.Close()
	var row entryRow
	columns := row.columns()
	entries = make([]*queue.Entry, 0, min(limit, 256))
	for size := 0; size < maxScanBytes; {
		if !rows.Next() {
			return entries, len(entries) == limit, rows.Err()
		}
		e, err := row.read(rows, columns)
		if err != nil {
			return nil, false, err
		}
		entries = append(entries, e)
		size += e.Size()
	}
	return entries, true, nil
}

func (l *logStore) scanQuery(s queue.Span) (query string, args []any) {
	order := ` ORDER BY seq` + sqldb.Direction(s)
	args = []any{l.key, s.After, s.Through, s.Limit}

	column, values := indexed(s.Filter)
	if column == "" {
		return selectEntries + `entries WHERE log = $1 AND seq > $2 AND seq <= $3` + order + ` LIMIT $4`, args
	}
	// A gap has an empty type and uuid, so the empty value finds the gaps.
	wanted := append([]string{""}, values...)
	slices.Sort(wanted)
	list, args := inList(args, slices.Compact(wanted))
	// If the index has a row that the table has lost, the outer join yields NULLs,
	// which are reported as damage.
	return selectEntries + `(` + l.db.engine.FindEntries(column, list, s) + order +
		` LIMIT $4) AS found LEFT JOIN entries USING (log, seq)` + order, args
}

// indexed picks the part of f that narrows a scan the most.
func indexed(f queue.Filter) (column string, values []string) {
	switch {
	case len(f.UUIDs) > 0 && len(f.UUIDs) <= maxIndexed:
		return "uuid", f.UUIDs
	case len(f.Types) > 0 && len(f.Types) <= maxIndexed:
		return "type", f.Types
	default:
		return "", nil
	}
}
