package object

import (
	"cmp"
	"time"
)

// Record is what is kept of one object. Other code may read its fields, but changes
// its state only through the transitions in state.go.
type Record struct {
	Key
	Name string
	// Body is the fields in JSON: as last fetched, or before that as listed. Reads fill it
	// only on request, and a write without it keeps the stored body and References.
	Body       []byte
	References []Reference

	// Fetched is the time of the last fetch, and zero until the first.
	Fetched time.Time
	// Checked is the mark of the last fetch.
	Checked uint64
	// Outdated means that the object has changed in a way that the copy does not show.
	Outdated bool
	// PredatesGap means that the last fetch came before the last gap. Stores compute it,
	// and only when they read the body.
	PredatesGap bool
	// WaitingSince is the time of the oldest change that waits for a fetch, or zero.
	WaitingSince time.Time
	// Unsure spans the changes that no fetch has answered yet, whether to the object or
	// to one that it mentions. It is zero if there are none.
	Unsure Span

	// Priority and then Marked give a stale record its place in the order of fetches.
	Priority Priority
	// Marked is usually the mark at which the record got its priority.
	Marked uint64
	// Failures counts the fetches in a row that have failed.
	Failures int
	// RetryAt holds the next fetch back after a failure.
	RetryAt time.Time
	Detail
}

// Detail is the part of a Record that no query looks at. Stores keep it as JSON, so
// the keys must not change.
type Detail struct {
	Origin Origin `json:"origin,omitempty"`
	// Overlay holds the tags applied since the last fetch, which spares the poller a
	// rewrite of the body.
	Overlay map[string]string `json:"overlay,omitempty"`
	// MaybeRenamed has the next fetch compare the name with its referrers' labels.
	MaybeRenamed bool `json:"maybeRenamed,omitempty"`
	// Unresolved lists each type for which the body mentions a name that no record
	// had at the time of the fetch.
	Unresolved []string `json:"unseen,omitempty"`
	// Unlisted means that the last list did not have the object.
	Unlisted bool `json:"unlisted,omitempty"`
	// AwaitsList means that no get found the object, so a list must say whether it
	// is gone or renamed.
	AwaitsList bool `json:"awaitsList,omitempty"`
	// ListedName is the object's name in the last list, if that differs from Name.
	ListedName string `json:"listedName,omitempty"`
	// BodyVersion is lower in a body that an earlier gateway left fields out of.
	BodyVersion int `json:"bodyVersion,omitempty"`
	// Conflicts counts the fetches in a row that were dropped because the object
	// changed while they were under way.
	Conflicts int `json:"outrun,omitempty"`
	// Edited is the time of the last change, in seconds since 1970.
	Edited int64 `json:"edited,omitempty"`
	// Since is when the state in the body began, in microseconds since 1970. It is 0 for
	// an object's first known state.
	Since int64 `json:"since,omitempty"`
	// Cause is the last change that waits for a fetch.
	Cause *Cause `json:"cause,omitempty"`
	// Deferred and Unreported are what the details view is owed. See Defer.
	Deferred   Deferral          `json:"deferred,omitempty"`
	Unreported map[string]string `json:"unreported,omitempty"`
	// AddShown means that the details view has shown the add, though without fields.
	AddShown bool `json:"addShown,omitempty"`
	// FieldsWanted means that a change before the first fetch said only "get this object".
	FieldsWanted bool `json:"fieldsWanted,omitempty"`
}

// Priority says why a record is stale. Stores keep these values.
type Priority int

// The priorities. After Fresh, the most urgent comes first. Package scheduler says how
// they share the rate.
const (
	Fresh      Priority = iota // The record is not stale.
	Lone                       // Its change came in a poll with few others of its type.
	Asked                      // A caller wants it. This is kept in memory, and never stored.
	Suspect                    // A list or a live read disagrees with the copy.
	NewObject                  // It was added in a bulk job, and may soon be gone.
	BulkChange                 // It was updated in a bulk job.
	Referrer                   // An object that it refers to was renamed or removed.
	RecentEdit                 // It is part of a healing, and was edited shortly before the gap.
	Bulk                       // It is part of a load, or the rest of a healing.
	Recheck                    // The periodic check is due, or a name that it mentions may be gone.
)

// Origin says how a record came to be, which decides what its first fetch logs.
// Stores keep these values.
type Origin int

// The origins.
const (
	Loading Origin = iota // The first list had it. The fetch logs nothing.
	Listed                // A later list had it. The fetch logs an add.
	Added                 // CUCM announced an add. The fetch logs an add.
	Changed               // CUCM announced an update. The fetch logs an update.
	Probing               // Its type is not tracked, and it is fetched only for its name.
)

// IsAdd reports whether the object came to be after tracking began.
func (o Origin) IsAdd() bool {
	return o == Listed || o == Added
}

// IsShown reports whether clients see a record. An object that cannot be fetched is
// shown as partial. One that only waits for its first fetch is not shown yet, since
// the log will announce it.
func (r *Record) IsShown() bool {
	return r.WasFetched() || r.State() == StateFailing
}

// LikelyName returns the name that the object was last known to have, or "".
func (r *Record) LikelyName() string {
	return cmp.Or(r.ListedName, r.Name)
}

// WasFetched reports whether any fetch of the object has succeeded.
func (r *Record) WasFetched() bool {
	return !r.Fetched.IsZero()
}

// CheckedSinceGap reports whether the record has been checked since the last gap.
func (r *Record) CheckedSinceGap(t *Tracking) bool {
	return r.Checked >= t.Invalidated
}

// MayBeBehind reports whether the copy is known or suspected to be out of date. A record
// that only waits for the periodic check is not.
func (r *Record) MayBeBehind() bool {
	isPeriodicCheck := r.Priority == Recheck && r.Marked > 0
	return r.PredatesGap || (r.IsStale() && !isPeriodicCheck)
}

// MayHaveNewName reports whether a rename waits for a fetch to confirm it or rule it out.
func (r *Record) MayHaveNewName() bool {
	return r.IsStale() && (r.MaybeRenamed || r.Origin == Probing)
}
