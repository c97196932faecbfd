// Package object holds what the server, the mirror and the store share about
// CUCM's objects.
package object

import (
	"context"
	"fmt"
	"time"
)

// Key names an object: its type in the schema's spelling, and its uuid in lower
// case without braces.
type Key struct {
	Type, UUID string
}

// Keys returns the keys of some objects of one type.
func Keys(objectType string, uuids []string) []Key {
	keys := make([]Key, len(uuids))
	for i, uuid := range uuids {
		keys[i] = Key{Type: objectType, UUID: uuid}
	}
	return keys
}

// Object is an object without the fields that are secret as a whole. A value may still
// have a secret inside, such as a URL's password, which package feed masks for clients.
type Object struct {
	Key
	Name string
	// Fields holds strings, and maps and slices of the same.
	Fields  map[string]any
	Fetched time.Time
	// Partial marks what is known only from a list.
	Partial bool
	// Stale marks a copy that may be behind CUCM.
	Stale bool
	// Removed marks the last state of an object that no longer exists.
	Removed bool
}

// Catalog is one cluster's objects. It is safe for concurrent use.
type Catalog interface {
	// Get finds an object by uuid or name, or else by its key fields.
	Get(ctx context.Context, objectType, id string, keys map[string]string) (*Object, error)
	// GetFresh is Get, but always asks CUCM. If the copy differs, it is fetched again.
	GetFresh(ctx context.Context, objectType, id string, keys map[string]string) (*Object, error)
	// ListLive returns up to limit of CUCM's list rows, after the first skip.
	ListLive(ctx context.Context, objectType string, skip, limit int) (rows []*Object, more bool, err error)
	// ListCopy calls take for up to limit objects of a tracked type, in the order of
	// their uuids, until take refuses one.
	ListCopy(ctx context.Context, objectType, afterUUID string, limit int, take func(*Object) bool) (more bool, err error)
	// ListPartial is ListCopy during a first load. It includes the objects that are
	// known only from a list.
	ListPartial(ctx context.Context, objectType, afterUUID string, limit int, take func(*Object) bool) (more bool, err error)
	// Copy returns the copy of an object, or nil if there is none.
	Copy(ctx context.Context, key Key) (*Object, error)
	// FieldNames returns the top-level fields of the types, or of all types if there
	// are none. It returns nil if it does not know them all. The result is shared.
	FieldNames(types []string) []string
	// Named returns the uuids of the objects that ever had one of the names.
	Named(ctx context.Context, names []string) ([]string, error)
	// Identify returns the uuid and the name that a request for an object may mean.
	// One of them may be empty.
	Identify(objectType, id string, keys map[string]string) (uuid, name string, err error)
	// Copies returns the store of the copies and their past versions.
	Copies() Store
	// Progress describes each tracked type, in the order of their names.
	Progress() []Progress
}

// NameIndex is a Store that can complete a name.
type NameIndex interface {
	// NamesUnder returns, in order, up to limit names of a type that begin with
	// name, in any letter case, and then a slash.
	NamesUnder(ctx context.Context, objectType, name string, limit int) ([]string, error)
}

// Progress describes the copy of one type.
type Progress struct {
	Type string
	// Loaded is set once the copy is whole. After the log's entry WholeAfter,
	// every difference in it has an entry.
	Loaded     bool
	WholeAfter uint64
	// Healing is set until the copy has been checked, after its start or a gap.
	Healing bool
	// Resumed is Tracking.Resumed.
	Resumed uint64
	Counts
	// Remaining estimates how long the waiting fetches take. It is 0 if there are none.
	Remaining time.Duration
	LastError string
}

// Counts are numbers of a tracked type's objects.
type Counts struct {
	Total, Fetched int
	// Stale objects wait for a fetch, and Failing ones have failed it repeatedly.
	Stale, Failing int
	// Unloaded objects were there before tracking began, and are yet to be fetched.
	// Unchecked objects are yet to be fetched since the last gap. Neither number
	// includes failing objects.
	Unloaded, Unchecked int
	// Rechecking objects are the stale ones that wait only for the periodic check.
	Rechecking int
	// WaitingSince is the time of the oldest change that waits for its fetch, or zero.
	// It leaves out failing objects.
	WaitingSince time.Time
}

// Kind sorts errors by what a client can do about them.
type Kind int

// The kinds of Error.
const (
	Invalid Kind = iota
	NotFound
	Unsupported
	Unavailable
	Busy
	BeforeHistory
)

// Error is a failure whose text a client may see.
type Error struct {
	Kind    Kind
	Message string
	// Candidates are names that complete one that was not found, such as
	// 1001/Internal for 1001. If Message says so, there are more.
	Candidates []string
	// Earliest is where the history begins, for the kind BeforeHistory.
	Earliest time.Time
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an *Error.
func Errorf(kind Kind, format string, args ...any) error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...)}
}
