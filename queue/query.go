package queue

import (
	"context"
	"math"
	"strings"
	"time"
)

// Query says where a reader starts and what it gets.
type Query struct {
	// Cursor is a cursor's text, a Bookmark, Oldest or Latest. If both Cursor and
	// QueueID are empty, the reader starts at the start of the time window, or at
	// its end when reading backwards.
	Cursor string
	// QueueID and ChangeID are a SOAP client's position: the first change to read.
	QueueID  string
	ChangeID uint64
	// The time window is from Since up to, not including, Until. Either may be zero.
	Since, Until time.Time
	Filter       Filter
	// AllowGaps delivers a gap as an entry instead of a MissedError.
	AllowGaps bool
	// Healed, if set, allows each gap for whose Seq it returns true.
	Healed func(seq uint64) bool
	// Backward reads from newer to older entries, and implies AllowGaps.
	Backward bool
}

// NewReader returns a reader at the start of q. The error is ErrBadCursor, a
// *MissedError, an *UnreachableError, or the store's.
func (l *Log) NewReader(ctx context.Context, q Query) (*Reader, error) {
	q.AllowGaps = q.AllowGaps || q.Backward
	if q.QueueID != "" {
		if err := l.catchUpTo(ctx, q.QueueID, q.ChangeID); err != nil {
			return nil, err
		}
	}
	// Another gateway may have handed out a cursor that this one has yet to reach.
	// A malformed cursor is reported later, by start.
	b, err := parseBookmark(q.Cursor)
	if err == nil && !l.view.Load().knowsBookmark(b) {
		if err := l.Refresh(ctx); err != nil {
			return nil, err
		}
	}
	var r *Reader
	err = l.withView(ctx, func(v *view) error {
		r = l.newReader(v, q, math.MaxUint64)
		if err := r.start(ctx, v); err != nil {
			return err
		}
		return r.enterWindow(ctx, v)
	})
	if err != nil {
		return nil, err
	}
	return r, nil
}

// start moves a new reader to the position that its query names.
func (r *Reader) start(ctx context.Context, v *view) error {
	q := r.query
	if q.QueueID != "" {
		seq, err := r.log.seekPosition(ctx, v, q.QueueID, q.ChangeID)
		if err != nil {
			return err
		}
		if seq < v.Trimmed {
			return v.missed(ReasonExpired)
		}
		r.moveTo(v, seq)
		return nil
	}

	switch strings.ToLower(q.Cursor) {
	case Latest:
		r.moveTo(v, v.Head)
	case Oldest:
		r.moveTo(v, v.Trimmed)
		r.floating = true
	case "":
		return r.startWithoutCursor(v)
	default:
		return r.resume(v, q.Cursor)
	}
	return nil
}

// startWithoutCursor moves the reader to the end of the log from which it reads.
// enterWindow then moves it on to the time window.
func (r *Reader) startWithoutCursor(v *view) error {
	if r.query.Backward {
		r.moveTo(v, v.Head)
		return nil
	}
	since := r.query.Since
	if v.hasTrimmedSince(since) {
		return v.missed(ReasonExpired)
	}
	r.moveTo(v, v.Trimmed)
	r.floating = since.IsZero()
	return nil
}

// resume moves the reader to a bookmark that a client kept.
func (r *Reader) resume(v *view, text string) error {
	b, err := parseBookmark(text)
	switch {
	case err != nil:
		return err
	case !v.knowsBookmark(b):
		return v.missed(ReasonUnknown)
	case b.place.seq < v.Trimmed && !r.query.Backward:
		return v.missed(ReasonExpired)
	}
	r.at = b.place.seq
	r.cursor = b.place
	r.seen = b.seen
	if r.query.Backward && b.place.kind == atEntry {
		r.at-- // The client already has that entry.
	}
	return nil
}

// enterWindow skips ahead to the near edge of the time window.
func (r *Reader) enterWindow(ctx context.Context, v *view) error {
	q := r.query
	seq := r.at
	var err error
	switch {
	case q.Backward && !q.Until.IsZero() && r.at > v.Trimmed:
		seq, err = r.log.seek(ctx, v, v.Trimmed, r.at, func(e *Entry) bool { return startsAfter(e, q.Until) })
	case !q.Backward && !q.Since.IsZero():
		seq, err = r.log.seek(ctx, v, r.at, v.Head, func(e *Entry) bool { return !endsBefore(e, q.Since) })
	}
	if err == nil && seq != r.at {
		r.moveTo(v, seq)
	}
	return err
}
