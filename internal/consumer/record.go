package consumer

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/feed"
)

// docs/limits.md states these.
const (
	maxReaders          = 500
	maxReadersPerCaller = 50
	// maxSelectionBytes bounds the uuids, names and tags that are stored for a reader.
	maxSelectionBytes = 1024
)

var (
	errClusterFull = fmt.Errorf("the cluster has %d consumers, which is the limit", maxReaders)
	errCallerFull  = fmt.Errorf("this caller has %d consumers, which is the limit", maxReadersPerCaller)
)

// key identifies a consumer. It includes the caller, so that nobody can move another's position.
type key struct {
	Name   string `json:"name"`
	Kind   string `json:"kind"`
	Caller string `json:"caller,omitempty"`
}

func (k key) compare(other key) int {
	return cmp.Or(cmp.Compare(k.Name, other.Name), cmp.Compare(k.Kind, other.Kind), cmp.Compare(k.Caller, other.Caller))
}

// record is what is known of a consumer. Stores keep those of readers as JSON, so the
// JSON keys in this file must not change.
type record struct {
	key
	Selection selection `json:"selection"`
	// Cursor follows the last entry that the consumer has passed, which has the number Seq.
	Cursor      string    `json:"cursor"`
	Seq         uint64    `json:"seq"`
	SnapshotDue bool      `json:"snapshotDue,omitempty"`
	LastSeen    time.Time `json:"lastSeen"`
	Error       string    `json:"error,omitempty"`
	ErrorTime   time.Time `json:"errorTime,omitzero"`
}

// selection is a consumer's view and filters.
type selection struct {
	// Types are in the log's spelling, and within the caller's limits.
	Types   []string       `json:"types,omitempty"`
	Actions []cnfv1.Action `json:"actions,omitempty"`
	View    cnfv1.View     `json:"view,omitempty"`
	UUIDs   []string       `json:"uuids,omitempty"`
	Tags    []string       `json:"tags,omitempty"`
	// Names and OtherSpellings are as in feed.Request.
	Names          []string `json:"names,omitempty"`
	OtherSpellings []string `json:"otherSpellings,omitempty"`
	// Widened means that the uuids, tags and names were too long to keep.
	Widened bool `json:"widened,omitempty"`
}

func selectionOf(request feed.Request) selection {
	s := selection{
		Types:          slices.Compact(slices.Sorted(slices.Values(request.Types))),
		Actions:        slices.Compact(slices.Sorted(slices.Values(request.Actions))),
		View:           request.View,
		UUIDs:          request.UUIDs,
		Tags:           request.Tags,
		Names:          request.Names,
		OtherSpellings: request.OtherSpellings,
	}
	if request.SendInitial {
		s.View = cnfv1.View_VIEW_OBJECTS
	}
	return s
}

// bounded returns a selection that is small enough to store, and admits at least as much.
func (s selection) bounded() selection {
	const quotesAndComma = 3
	size := 0
	for _, values := range [][]string{s.UUIDs, s.Tags, s.Names, s.OtherSpellings} {
		for _, value := range values {
			size += len(value) + quotesAndComma
		}
	}
	if size <= maxSelectionBytes {
		return s
	}
	return selection{Types: s.Types, Actions: s.Actions, View: s.View, Widened: true}
}

// request asks for all that the selection admits after a cursor.
func (s selection) request(cursor string) feed.Request {
	return feed.Request{
		Cursor:         cursor,
		Types:          s.Types,
		Actions:        s.Actions,
		View:           s.View,
		UUIDs:          s.UUIDs,
		Tags:           s.Tags,
		Names:          s.Names,
		OtherSpellings: s.OtherSpellings,
		AllowGaps:      true,
	}
}

// records are a cluster's readers.
type records map[key]record

// decodeRecords treats an unreadable note as empty. Readers keep their own cursors, so
// each is listed again after its next request.
func decodeRecords(note []byte) records {
	var list []record
	if json.Unmarshal(note, &list) != nil {
		list = nil
	}
	all := make(records, len(list))
	for _, r := range list {
		all[r.key] = r
	}
	return all
}

// encode returns nil if there are no records.
func (all records) encode() ([]byte, error) {
	if len(all) == 0 {
		return nil, nil
	}
	return json.Marshal(slices.SortedFunc(maps.Values(all), func(a, b record) int { return a.compare(b.key) }))
}

// census counts readers against the limits.
type census struct {
	total    int
	byCaller map[string]int
}

func (all records) census() *census {
	c := &census{byCaller: map[string]int{}}
	for k := range all {
		c.add(k)
	}
	return c
}

func (c *census) add(k key) {
	c.total++
	c.byCaller[k.Caller]++
}

// checkRoom says why one more reader does not fit. Without access control callers cannot
// be told apart, so only the cluster's limit holds.
func (c *census) checkRoom(k key) error {
	switch {
	case k.Caller != "" && c.byCaller[k.Caller] >= maxReadersPerCaller:
		return errCallerFull
	case c.total >= maxReaders:
		return errClusterFull
	}
	return nil
}
