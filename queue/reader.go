package queue

import (
	"context"
	"time"
)

// readBudget bounds the time that one Read goes on looking, so that a filter
// which matches nothing still answers soon, with a cursor.
const readBudget = time.Second

// Reader follows a log. It holds no resources, and is for one goroutine.
type Reader struct {
	log     *Log
	query   Query
	matcher matcher
	// view is set only during a Read, so that a stalled client does not keep an
	// old tail in memory.
	view    *view
	changed <-chan struct{}
	latest  Cursor
	// at is the reader's position: it stands between entry at and entry at+1,
	// whichever way it reads. cursor is the same place in the form that clients get.
	at     uint64
	cursor Cursor
	// seen is how far ahead its client has seen. See bookmark.
	seen Cursor
	// through is the last entry that the reader may reach.
	through uint64
	// floating means that the reader asked for the oldest entry, and has not yet
	// given out an entry or a cursor. It has promised its client no place, so when
	// retention overtakes it, it moves on to the new oldest entry and does not fail.
	floating bool
	done     bool
}

// Cursor returns the place from which to resume. It is never ahead of an entry
// that the reader has yet to deliver.
//
// Calling Cursor fixes the place of a reader that started at Oldest. From then
// on, retention expires that reader like any other.
func (r *Reader) Cursor() Cursor {
	r.floating = false
	return r.cursor
}

func (l *Log) newReader(v *view, q Query, through uint64) *Reader {
	return &Reader{
		log:     l,
		query:   q,
		matcher: newMatcher(q.Filter),
		through: through,
		changed: v.changed,
		latest:  v.end(),
	}
}

// Clone returns an independent reader with the same query and place. A clone that is made
// during a Read looks ahead: its first Read sees the log as that one does, and does not wait.
func (r *Reader) Clone() *Reader {
	return new(*r)
}

// SkipTo moves the reader forwards to c. It is for a caller that already has the
// entries up to c, from another reader with the same query. It returns false, and
// does not move, unless c lies ahead of the reader in the log as it is now.
func (r *Reader) SkipTo(c Cursor) bool {
	v := r.log.view.Load()
	isAhead := !r.query.Backward && r.at < c.seq && c.seq <= r.through
	placeIsValid := r.at >= v.Trimmed && v.knowsBookmark(r.bookmark())
	if !isAhead || !placeIsValid || !v.knows(c) {
		return false
	}
	r.at = c.seq
	r.cursor = c
	r.floating = false
	return true
}

// Latest returns where the log ended when the reader was made.
func (r *Reader) Latest() Cursor {
	return r.latest
}

// Done reports whether the reader has passed the far edge of its time window.
func (r *Reader) Done() bool {
	return r.done
}

// Changed returns a channel that is closed once the log has changed since the
// last Read. See Log.Changed for what counts as a change.
func (r *Reader) Changed() <-chan struct{} {
	return r.changed
}

// Read passes up to limit entries to take. If take returns false, Read stops, and
// the next call starts with the same entry. Read reports whether more can be read
// without waiting.
//
// A gap that the query does not allow is a *MissedError, and so is a position
// that retention has overtaken. If the call has already passed entries to take,
// it ends without an error, and the next call returns the error.
func (r *Reader) Read(ctx context.Context, limit int, take func(*Entry) bool) (more bool, err error) {
	windowComplete := false
	if r.view == nil {
		// Ask whether the time window is complete before loading the view, so that the
		// view then holds the whole window.
		q := &r.query
		windowComplete = !q.Backward && !q.Until.IsZero() && r.log.completeBefore(ctx, q.Until)
		r.view = r.log.view.Load()
	}
	defer r.releaseView()

	if !r.view.knowsBookmark(r.bookmark()) {
		// A shared store was restored from a backup while the reader was open.
		return false, r.view.missed(ReasonUnknown)
	}

	began := time.Now()
	taken := 0
	want := limit + 1 // The extra entry shows whether there are more.
	fetchCtx := ctx
	for !r.done && !r.atEnd() {
		if time.Since(began) > readBudget {
			return true, nil
		}
		entries, reach, err := r.fetch(fetchCtx, want)
		if err == nil && ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		if err != nil {
			if taken > 0 {
				return true, nil // The next call meets the error again.
			}
			return false, err
		}

		for _, e := range entries {
			if r.pastWindow(e) {
				r.done = true
				return false, nil
			}
			if !r.matcher.match(e) || r.beforeWindow(e) {
				continue
			}
			if r.isForbiddenGap(e) {
				if taken > 0 {
					return true, nil // The next call reports the gap.
				}
				return false, &MissedError{Reason: ReasonGap, Resume: e.Cursor, Gap: e.Gap}
			}
			if taken == limit || !take(e) {
				return true, nil
			}
			taken++
			r.movePast(e)
		}
		if reach != r.at {
			r.moveTo(r.view, reach)
		}

		// Too few of the entries matched, because a store need not apply the whole
		// filter. Take longer steps from here on.
		want = min(4*want, scanStep)
		if taken == 0 && fetchCtx == ctx {
			fetchCtx = asLongRead(ctx)
		}
	}
	if windowComplete {
		r.done = true
	}
	return false, nil
}

// releaseView ends a Read. The reader keeps only the view's channel, for Changed.
func (r *Reader) releaseView() {
	r.changed = r.view.changed
	r.view = nil
}

// isForbiddenGap reports whether e is a gap that the query does not allow.
func (r *Reader) isForbiddenGap(e *Entry) bool {
	if e.Gap == nil || r.query.AllowGaps {
		return false
	}
	return r.query.Healed == nil || !r.query.Healed(e.Seq)
}

func (r *Reader) atEnd() bool {
	if r.query.Backward {
		return r.at <= r.view.Trimmed
	}
	return r.at >= min(r.through, r.view.Head)
}

// movePast moves the reader past an entry that it has delivered.
func (r *Reader) movePast(e *Entry) {
	r.at = e.Seq
	if r.query.Backward {
		r.at--
	}
	r.cursor = e.Cursor
	r.floating = false
}

func (r *Reader) moveTo(v *view, seq uint64) {
	r.at = seq
	r.cursor = v.cursor(afterEntry, seq)
}

// pastWindow reports whether e lies beyond the time window, in the reader's direction.
func (r *Reader) pastWindow(e *Entry) bool {
	if r.query.Backward {
		return endsBefore(e, r.query.Since)
	}
	return startsAfter(e, r.query.Until)
}

// beforeWindow reports whether e comes before the time window, in the reader's direction.
func (r *Reader) beforeWindow(e *Entry) bool {
	if r.query.Backward {
		return startsAfter(e, r.query.Until)
	}
	return endsBefore(e, r.query.Since)
}

func endsBefore(e *Entry, since time.Time) bool {
	return !since.IsZero() && e.Observed.Before(since)
}

func startsAfter(e *Entry, until time.Time) bool {
	return !until.IsZero() && !e.earliest().Before(until)
}
