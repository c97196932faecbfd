package store

import (
	"context"
	"database/sql"
	"errors"
	"slices"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
	"github.com/cnfgw/cnfgw/queue"
)

// maxSummaries bounds the summaries that one transaction reads.
const maxSummaries = 64

// errBadSummary means that a summary is damaged. Its block is then read like one that
// has no summary, so no caller sees this error.
var errBadSummary = errors.New("a summary is damaged")

// gainsFromSummaries reports whether f leaves out entries that no index does.
func gainsFromSummaries(f queue.Filter) bool {
	column, _ := indexed(f)
	return column != "uuid" && (len(f.Tags) > 0 || len(f.Actions) > 0 || f.Details)
}

// summaryReader answers for a span from the summaries of all its blocks, which are in
// the span's order. It may stop early. It need set only Entries and Reach.
type summaryReader func(queue.Span, []*summary) (queue.Scanned, error)

// scanWith answers for the near end of a span: with read if that end has summaries, and
// otherwise with a plain scan that stops where summaries begin. q must be a snapshot.
func (l *logStore) scanWith(ctx context.Context, q sqldb.Querier, s queue.Span, read summaryReader) (queue.Scanned, error) {
	trimmed, head, err := l.bounds(ctx, q)
	if err != nil {
		return queue.Scanned{}, err
	}
	held := s
	held.After = max(s.After, trimmed)
	held.Through = min(s.Through, head)
	if held.After >= held.Through {
		return queue.Scanned{Reach: farEnd(s), Trimmed: trimmed}, nil
	}
	part, summaries, err := l.nearSummaries(ctx, q, held)
	if err != nil {
		return queue.Scanned{}, err
	}

	var got queue.Scanned
	if len(summaries) > 0 {
		got, err = read(part, summaries)
	}
	if len(summaries) == 0 || errors.Is(err, errBadSummary) {
		got, err = l.scan(ctx, q, part)
	}
	if err != nil {
		return queue.Scanned{}, err
	}
	got.Trimmed = trimmed
	got.More = got.Reach != farEnd(held)
	if !got.More {
		got.Reach = farEnd(s)
	}
	return got, nil
}

// nearSummaries returns a part at the near end of a span, in which either every block
// has a summary or none has, and those summaries.
func (l *logStore) nearSummaries(ctx context.Context, q sqldb.Querier, s queue.Span) (part queue.Span, summaries []*summary, err error) {
	rows, err := q.QueryContext(ctx, `
		SELECT last_seq, kinds FROM summaries WHERE log = $1 AND last_seq > $2 AND last_seq <= $3
		ORDER BY last_seq`+sqldb.Direction(s)+` LIMIT $4`,
		l.key, s.After, blockEnd(s.Through), maxSummaries)
	if err != nil {
		return s, nil, err
	}
	defer rows.Close()

	judge := newJudge(s.Filter)
	rest := s // what the summaries so far do not cover
	for rows.Next() {
		var last uint64
		var kinds sql.RawBytes
		if err := rows.Scan(&last, &kinds); err != nil {
			return s, nil, err
		}
		before, beyond := splitAround(rest, last)
		followsOn := before.After >= before.Through
		var next *summary
		if followsOn {
			next = judge.readKinds(kinds, last)
		}
		switch {
		case next != nil:
			summaries = append(summaries, next)
			rest = beyond
		case len(summaries) > 0:
			// A missing or damaged summary ends the part.
			return upTo(s, rest), summaries, nil
		case !followsOn:
			// The span begins with blocks that have no summary.
			return before, nil, nil
		default:
			// The first summary is damaged, so its block has to be read.
			return upTo(s, beyond), nil, nil
		}
	}
	if len(summaries) == 0 {
		return s, nil, rows.Err()
	}
	return upTo(s, rest), summaries, rows.Err()
}

// splitAround returns the parts of a span that a reader passes before and after the
// block that ends at last. Either may be empty.
func splitAround(s queue.Span, last uint64) (before, beyond queue.Span) {
	older := s
	older.Through = max(last-blockSize, s.After)
	newer := s
	newer.After = min(last, s.Through)
	if s.Backward {
		return newer, older
	}
	return older, newer
}

// upTo returns a span without rest, which is its far end.
func upTo(s, rest queue.Span) queue.Span {
	if s.Backward {
		s.After = rest.Through
	} else {
		s.Through = rest.After
	}
	return s
}

// loadTimelines fills in the timelines of some summaries.
func (l *logStore) loadTimelines(ctx context.Context, q sqldb.Querier, summaries []*summary) error {
	if len(summaries) == 0 {
		return nil
	}
	var lasts []uint64
	for _, s := range summaries {
		lasts = append(lasts, s.last)
	}
	read := func(rows *sql.Rows, row *summary) error { return rows.Scan(&row.last, &row.timeline) }
	list, args := seqList([]any{l.key}, lasts)
	rows, err := sqldb.Collect(ctx, q, read, `SELECT last_seq, timeline FROM summaries WHERE log = $1 AND last_seq IN `+list, args...)
	for _, row := range rows {
		summaries[slices.Index(lasts, row.last)].timeline = row.timeline
	}
	return err
}

// maxListed bounds the entries that one statement names.
const maxListed = 256

// entriesAt reads the first of the entries that seqs name, at least one, in the order
// of s. seqs must be in that order too.
func (l *logStore) entriesAt(ctx context.Context, q sqldb.Querier, s queue.Span, seqs []uint64) ([]*queue.Entry, error) {
	seqs = seqs[:min(len(seqs), maxListed)]
	list, args := seqList([]any{l.key}, seqs)
	query := selectEntries + `entries WHERE log = $1 AND seq IN ` + list + ` ORDER BY seq` + sqldb.Direction(s)
	entries, more, err := readEntries(ctx, q, len(seqs), query, args)
	if err != nil {
		return nil, err
	}
	for i, seq := range seqs {
		if i == len(entries) && more {
			break
		}
		if i == len(entries) || entries[i].Seq != seq {
			return nil, sqldb.Damaged("entry %d is missing", seq)
		}
	}
	return entries, nil
}

// scanSummarized is the summaryReader of a scan. It reads only entries that may match.
func (l *logStore) scanSummarized(ctx context.Context, q sqldb.Querier, s queue.Span, summaries []*summary) (queue.Scanned, error) {
	// Take blocks until they have enough candidates.
	var blocks []*summary
	var candidates uint64
	for _, block := range summaries {
		if candidates >= uint64(min(s.Limit, maxListed)) {
			break
		}
		n := block.included + block.possible
		if n > 0 {
			blocks = append(blocks, block)
			candidates += n
		}
		summaries = summaries[1:]
	}
	if len(summaries) > 0 {
		s, _ = splitAround(s, summaries[0].last)
	}
	if len(blocks) == 0 {
		return queue.Scanned{Reach: farEnd(s)}, nil
	}
	if candidates > (s.Through-s.After)/2 {
		// Reading a range costs less than naming most of its entries.
		return l.scanPacksOrRows(ctx, q, s)
	}

	if err := l.loadTimelines(ctx, q, blocks); err != nil {
		return queue.Scanned{}, err
	}
	var seqs []uint64
	collect := func(seq uint64, _ int, _ int64, _ bool) { seqs = append(seqs, seq) }
	for _, block := range blocks {
		if err := block.walk(s, collect); err != nil {
			return queue.Scanned{}, err
		}
	}
	if len(seqs) == 0 {
		return queue.Scanned{Reach: farEnd(s)}, nil
	}
	slices.Sort(seqs)
	if s.Backward {
		slices.Reverse(seqs)
	}
	entries, err := l.entriesAt(ctx, q, s, seqs[:min(len(seqs), s.Limit)])
	if err != nil {
		return queue.Scanned{}, err
	}
	if len(entries) < len(seqs) {
		return queue.Scanned{Entries: entries, Reach: pastLast(s, entries)}, nil
	}
	return queue.Scanned{Entries: entries, Reach: farEnd(s)}, nil
}
