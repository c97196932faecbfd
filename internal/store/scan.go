package store

import (
	"context"
	"database/sql"
	"fmt"
	"strconv"
	"strings"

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
	if err := ctx.Err(); err != nil {
		return got, err
	}
	// A scan is bounded, and one that is cut off costs the driver its connection.
	conn, err := l.db.readers.Conn(ctx)
	if err != nil {
		return got, err
	}
	defer conn.Close()
	ctx = context.WithoutCancel(ctx)

	if got.Entries, got.More, err = l.entries(ctx, conn, s); err != nil {
		return got, err
	}
	if err := conn.QueryRowContext(ctx, `SELECT trimmed FROM logs WHERE log = $1`, l.key).Scan(&got.Trimmed); err != nil {
		return got, err
	}
	return got, nil
}

func (l *logStore) entries(ctx context.Context, q querier, s queue.Span) (entries []*queue.Entry, more bool, err error) {
	query, args := l.scanQuery(s)
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, false, err
	}
	defer rows.Close()
	for size := 0; size < maxScanBytes; {
		if !rows.Next() {
			return entries, len(entries) == s.Limit, rows.Err()
		}
		e, err := scanEntry(rows)
		if err != nil {
			return nil, false, err
		}
		entries = append(entries, e)
		size += e.Size()
	}
	return entries, true, nil
}

func (l *logStore) scanQuery(s queue.Span) (query string, args []any) {
	const columns = `SELECT seq, observed, queue_id, change_id, type, uuid, action, detail FROM entries WHERE log = $1 AND `
	const inSpan = `seq > $2 AND seq <= $3`
	order := ` ORDER BY seq`
	if s.Backward {
		order += ` DESC`
	}
	args = []any{l.key, s.After, s.Through, s.Limit}

	column, values := indexed(s.Filter)
	if column == "" {
		return columns + inSpan + order + ` LIMIT $4`, args
	}
	var list strings.Builder
	for _, v := range values {
		args = append(args, v)
		list.WriteString(", $" + strconv.Itoa(len(args)))
	}
	// The inner query reads only the index, and the empty value finds the gaps.
	// Without statistics SQLite would rather walk the whole span.
	return columns + `seq IN (SELECT seq FROM entries INDEXED BY entries_by_` + column +
		` WHERE log = $1 AND ` + column + ` IN (''` + list.String() + `) AND ` + inSpan + order + ` LIMIT $4)` + order, args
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

func scanEntry(rows *sql.Rows) (*queue.Entry, error) {
	var (
		e                               queue.Entry
		seq, observed, changeID, action int64
		detail                          sql.RawBytes
	)
	if err := rows.Scan(&seq, &observed, &e.QueueID, &changeID, &e.Type, &e.UUID, &action, &detail); err != nil {
		return nil, err
	}
	e.Seq, e.Observed, e.ChangeID, e.Action = uint64(seq), fromMicros(observed), uint64(changeID), queue.Action(action)
	if err := parseDetail(detail, &e); err != nil {
		return nil, fmt.Errorf("the store is damaged at entry %d: %w", seq, err)
	}
	return &e, nil
}
