package object

import (
	"context"
	"time"
)

// Store reads one cluster's copies. They are written only together with the log,
// as the Update of a commit.
//
// A mark is a point in time, measured by the log: the mark n+1 stands for the
// time when entry n was the last one, and the mark 0 stands for never.
type Store interface {
	VersionStore
	// Trackings returns the state of each tracked type, in the order of their names.
	Trackings(ctx context.Context) ([]Tracking, error)
	// Parked returns the same for the types that are no longer tracked, but whose
	// copies are kept.
	Parked(ctx context.Context) ([]Tracking, error)
	// Records calls visit for each of the keys that has a record.
	Records(ctx context.Context, keys []Key, withBodies bool, visit func(*Record) error) error
	// Page calls visit for up to limit records in the order of their uuids, until
	// visit returns false. visit runs inside the read, so it must not use the store.
	Page(ctx context.Context, objectType, afterUUID string, limit int, withBodies bool, visit func(*Record) bool) error
	// Queues returns each pair of priority and type that a stale record has. Its cost
	// grows with the number of pairs, and not of records.
	Queues(ctx context.Context) ([]Queue, error)
	// Due returns about limit records from the front of a queue: first some whose retry
	// is due, and then those that need none, in the order of Marked.
	Due(ctx context.Context, q Queue, now time.Time, limit int) ([]*Record, error)
	// MaybeRenamed returns those of the uuids for whose records MayHaveNewName is true.
	MaybeRenamed(ctx context.Context, uuids []string) (map[string]bool, error)
	// Find returns the uuids that have a name now, in any letter case.
	Find(ctx context.Context, objectType, name string) ([]string, error)
	// Absent returns the names that no record of a type has now, in any letter case.
	Absent(ctx context.Context, objectType string, names []string) (map[string]bool, error)
	// Named returns up to limit uuids that have or had one of the names.
	Named(ctx context.Context, names []string, limit int) ([]string, error)
	// Labels returns the labels under which records refer to each target. A target
	// that no record refers to is left out.
	Labels(ctx context.Context, targets []string) (map[string][]string, error)
	// Count counts the records of a type. It reads all of them.
	Count(ctx context.Context, t Tracking) (Counts, error)
}

// Queue names the stale records of one type that have one priority.
type Queue struct {
	Priority Priority
	Type     string
}

// Tracking is the state of one type's copy.
type Tracking struct {
	Type string
	// Invalidated is the mark of the last gap, or of the start of tracking. Nothing
	// that was fetched before it can be trusted.
	Invalidated uint64
	// Listed catches up with Invalidated once the type has been listed.
	Listed uint64
	// Checked catches up with Invalidated once the objects have been fetched.
	Checked uint64
	// Loaded is the mark at which the copy was first whole, or 0.
	Loaded uint64
	// ListTime is when the last full list ended.
	ListTime time.Time
	// ParkedAt is when the type was taken out of tracking, or zero while it is tracked.
	ParkedAt time.Time
	// Resumed is the mark at which a parked type was tracked again, or 0. A record that
	// has not been checked since then may be very old.
	Resumed uint64
	// HistorySince is when the first load ended, which is where the type's history begins.
	HistorySince time.Time
	// Gaps spans the gaps that the present healing is for. Its start is zero if it is not known.
	Gaps Span
}

// NeedsList reports whether the type has yet to be listed since its start or the last gap.
func (t Tracking) NeedsList() bool { return t.Listed < t.Invalidated }

// Healing reports whether objects have yet to be fetched since the start or the last gap.
func (t Tracking) Healing() bool { return t.Checked < t.Invalidated }

// BeginGap notes the time from which the copy misses changes. If an earlier gap is still
// being healed, that gap's start stands.
func (t *Tracking) BeginGap(from time.Time) {
	if !t.Healing() || t.Gaps.To.IsZero() {
		t.Gaps.From = from
	}
}

// Reference is one object's mention of another.
type Reference struct {
	// Target is the other object's uuid, or stands for its name if CUCM gives no uuid.
	Target string
	// Label is the other object's name as the referrer has it.
	Label string
}

// FormerName is a name that an object had until it was renamed or removed.
type FormerName struct {
	Name, UUID string
}

// Update is a change to the copies, applied in the order of its fields.
type Update struct {
	// Mark is the mark after the commit. The log sets it.
	Mark uint64
	// Untrack names the types whose tracking, records and versions are deleted.
	Untrack   []string
	Trackings []Tracking
	// Ended turns the stored bodies of some records into past versions. Each Body is ignored.
	Ended  []Version
	Put    []*Record
	Delete []Key
	Former []FormerName
	// Outdated applies Record.MarkReferenceOutdated to each holder of these references,
	// with the span Renamed.
	Outdated []Reference
	Renamed  Span
	// Recheck applies Record.MarkForRecheck, from the start of Renamed, to each holder of
	// these references.
	Recheck []Reference
}
