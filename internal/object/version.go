package object

import (
	"context"
	"time"
)

// Span is a time in which something changed. At From it had yet to change, and at To it had.
type Span struct {
	From, To time.Time
}

// Join returns the span that covers both. A zero time counts as unset.
func (s Span) Join(other Span) Span {
	if s.From.IsZero() || (!other.From.IsZero() && other.From.Before(s.From)) {
		s.From = other.From
	}
	s.To = Later(s.To, other.To)
	return s
}

// Forever stands for the end of a state that has not ended.
var Forever = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

// Version is a state that an object had until Ended. The state at a time is the first
// version that ended after it, or else the record.
//
//	... sure ...|... may have changed ...|... has changed ...|... the next state ...
//	        SureUntil                 Changed              Ended
type Version struct {
	Key
	// SureUntil is the last time at which CUCM is known to have had this state.
	SureUntil time.Time
	// Changed is when the first change was seen. Ended is when the last one was, of those
	// that one fetch answered.
	Changed, Ended time.Time
	// Absent means that the state was not to exist: the next one is an add.
	Absent bool
	// Removed means that the state ended with the object's removal.
	Removed bool

	// Name and Overlay are the record's from the end of the state, so they may be newer
	// than Body. Only a removed object's Overlay is stored.
	Name    string
	Overlay map[string]string
	// Fetched is zero if Body is only a list row, or nil.
	Fetched time.Time
	Body    []byte
}

// Span returns the time in which the state ended.
func (v Version) Span() Span {
	return Span{From: v.SureUntil, To: v.Ended}
}

// Record returns a record that has the version as its copy.
func (v Version) Record() *Record {
	r := &Record{Key: v.Key, Name: v.Name, Fetched: v.Fetched, Body: v.Body}
	r.Overlay = v.Overlay
	return r
}

// VersionStore reads past versions. Retention drops those that ended before the log's
// oldest entries.
type VersionStore interface {
	// TrimmedTime returns the time of the last entry that retention has dropped, or zero.
	TrimmedTime(ctx context.Context) (time.Time, error)
	// VersionsAfter returns, by uuid, the first version of each object that ended after a time.
	VersionsAfter(ctx context.Context, objectType string, uuids []string, after time.Time) (map[string]Version, error)
	// LastRemoval returns the object's last removed version that ended by a time.
	LastRemoval(ctx context.Context, key Key, by time.Time) (v Version, found bool, err error)
	// LastRemovals returns the last removed version of each of the objects that has one.
	LastRemovals(ctx context.Context, keys []Key) (map[Key]Version, error)
	// Removals returns up to limit removed versions, in the order of their uuids. An object
	// that was removed twice has only the later one.
	Removals(ctx context.Context, objectType, afterUUID string, limit int) ([]Version, error)
	// Changed returns, in order, the uuids of the objects that have changed in a time, or
	// may have. That includes changes that wait for a fetch.
	Changed(ctx context.Context, q ChangedQuery) ([]string, error)
	// Doubts describes the objects whose state at a time is not known for sure.
	Doubts(ctx context.Context, objectType string, at time.Time) (Doubts, error)
}

// ChangedQuery asks for the objects of a type that changed after Since and by Until.
type ChangedQuery struct {
	Type         string
	Since, Until time.Time
	// AfterUUID and Limit choose a page. A Limit of 0 asks for all the rest.
	AfterUUID string
	Limit     int
}

// Doubts describes the objects of a type whose state at some time is not known for sure.
type Doubts struct {
	// State is set if there are any, and Existence if one of them may not have existed.
	State, Existence bool
	// Pending counts those that had changed by then, and still wait for a fetch.
	Pending int
}

// Present returns a record's own state as a version. If a change waits for its fetch, that
// version ends as the fetch will end it. Otherwise it ends at Forever.
func (r *Record) Present(t *Tracking) Version {
	v := Version{
		Key:       r.Key,
		SureUntil: r.sureUntil(t),
		Changed:   Forever,
		Ended:     Forever,
		Absent:    !r.WasFetched() && r.Origin.IsAdd(),
		Name:      r.LikelyName(),
		Overlay:   r.Overlay,
		Fetched:   r.Fetched,
		Body:      r.Body,
	}
	if !r.Unsure.To.IsZero() {
		v.Changed = r.Unsure.To
		v.Ended = r.Unsure.To
	}
	if !r.WaitingSince.IsZero() {
		v.Changed = r.WaitingSince
	}
	return v
}

func (r *Record) sureUntil(t *Tracking) time.Time {
	unsure := r.Unsure
	switch {
	case !r.WasFetched() && !r.Origin.IsAdd():
		// The object was there from the start, and nothing is known of it.
		return time.Time{}
	case !r.WasFetched():
		return unsure.From
	case !r.CheckedSinceGap(t):
		unsure = unsure.Join(Span{From: Later(t.Gaps.From, r.Fetched)})
	}
	switch {
	case !unsure.From.IsZero():
		return unsure.From
	case r.MayBeBehind():
		return r.Fetched
	default:
		return Forever
	}
}

// EndByChange returns the version that a fetch ends, if it answers the record's changes.
// The new state counts from the last of those, however late the fetch came. If it
// mentions a name that was given even later, at renamed, it counts from then.
func (r *Record) EndByChange(t *Tracking, renamed time.Time) Version {
	v := r.Present(t)
	v.Ended = Later(v.Ended, renamed)
	v.Overlay = nil
	if !r.CheckedSinceGap(t) {
		// The fetch also shows what CUCM changed in the gap.
		v.Ended = Later(v.Ended, t.Gaps.To)
	}
	return r.end(v)
}

// EndUnannounced returns the version that a fetch ends, if it found a difference that no
// change accounts for. That may have come at any time since the fetch before.
func (r *Record) EndUnannounced(t *Tracking, now time.Time) Version {
	v := r.Present(t)
	v.Overlay = nil
	v.Ended = now
	if r.WasFetched() {
		v.SureUntil = earlier(v.SureUntil, r.Fetched)
	}
	return r.end(v)
}

// EndByResuming returns the version that a fetch ends, if it finds no difference after a time
// in which the type was not tracked. The object may have changed and changed back.
func (r *Record) EndByResuming(t *Tracking) Version {
	v := r.Present(t)
	v.Overlay = nil
	v.Ended = t.Gaps.To
	return r.end(v)
}

// EndByRemoval returns the version that a removal ends, which CUCM announced.
func (r *Record) EndByRemoval(t *Tracking, when Span) Version {
	v := r.Present(t)
	v.SureUntil = earlier(v.SureUntil, when.From)
	v.Ended = when.To
	v.Removed = true
	if r.Outdated || !r.CheckedSinceGap(t) {
		// The object had changed in an unknown way before it went, if only in the same poll.
		v.Changed = earlier(v.Changed, v.Ended.Add(-time.Microsecond))
	}
	return r.end(v)
}

// KeepDoubt makes a record remember since when it is unsure, for a healing that may end
// without it. The next gap would otherwise hide this one.
func (r *Record) KeepDoubt(t *Tracking) {
	if r.WasFetched() && !r.CheckedSinceGap(t) {
		r.Unsure.From = r.sureUntil(t)
	}
}

// end puts a version's times in order, and notes when the record's next state begins.
func (r *Record) end(v Version) Version {
	// A rename may be dated before the state that it ends was even read.
	v.Ended = Later(v.Ended, time.UnixMicro(r.Since+1))
	v.Changed = earlier(v.Changed, v.Ended)
	v.SureUntil = earlier(v.SureUntil, v.Changed)
	r.Since = v.Ended.UnixMicro()
	return v
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

// Later returns the later of two times.
func Later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
