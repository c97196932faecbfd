package queue

import (
	"context"
	"math"
	"strings"
	"time"
)

// Query says where a reader starts and what it gets.
type Query struct {
	// Cursor is a cursor's text, a Bookmark, Oldest or Latest. With neither it nor
	// QueueID, a reader starts where the time window does, in its direction.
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
	if b, err := parseBookmark(q.Cursor); err == nil && !l.view.Load().honours(b) {
		if err := l.Refresh(ctx); err != nil {
			return nil, err
		}
	}
	var r *Reader
	err := l.withView(ctx, func(v *view) error {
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

func (r *Reader) start(ctx context.Context, v *view) error {
	q := r.query
	word := strings.ToLower(q.Cursor)
	switch {
	case q.QueueID != "":
		seq, err := r.log.seekPosition(ctx, v, q.QueueID, q.ChangeID)
		if err == nil && seq < v.Trimmed {
			return v.missed(ReasonExpired)
		}
		r.moveTo(v, seq)
		return err
	case word == Latest, word == "" && q.Backward:
		r.moveTo(v, v.Head)
	case word == "" && !q.Since.IsZero() && v.Trimmed > 0 && !v.TrimmedTime.Before(q.Since):
		return v.missed(ReasonExpired) // retention took part of the window
	case word == Oldest, word == "":
		r.moveTo(v, v.Trimmed)
		r.floating = word == Oldest || q.Since.IsZero()
	default:
		return r.resume(v, q.Cursor)
	}
	return nil
}

func (r *Reader) resume(v *view, text string) error {
	b, err := parseBookmark(text)
	c := b.place
	switch {
	case err != nil:
		return err
	case !v.honours(b):
		return v.missed(ReasonUnknown)
	case c.seq < v.Trimmed && !r.query.Backward:
		return v.missed(ReasonExpired)
	}
	r.at, r.cursor, r.seen = c.seq, c, b.seen
	if r.query.Backward && c.kind == atEntry {
		r.at--
	}
	return nil
}

// enterWindow skips ahead to the near edge of the time window.
func (r *Reader) enterWindow(ctx context.Context, v *view) error {
	q := r.query
	var (
		seq = r.at
		err error
	)
	switch {
	case q.Backward && !q.Until.IsZero() && r.at > v.Trimmed:
		seq, err = r.log.seek(ctx, v, v.Trimmed, r.at, func(e *Entry) bool { return !e.earliest().Before(q.Until) })
	case !q.Backward && !q.Since.IsZero():
		seq, err = r.log.seek(ctx, v, r.at, v.Head, func(e *Entry) bool { return !e.Observed.Before(q.Since) })
	}
	if err == nil && seq != r.at {
		r.moveTo(v, seq)
	}
	return err
}
