package query

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/secret"
)

// table holds objects of one type, column by column. A changed object gets a new row,
// and its old row stays, marked as replaced, until the table is compacted.
type table struct {
	objectType string
	// pins counts the queries that rely on the rows' numbers.
	pins atomic.Int32

	// mu guards the rest, once queries can reach the table. It has only one writer, which
	// may read without the lock.
	mu     sync.RWMutex
	rows   []row
	byUUID map[string]int
	// columns are keyed by path. The keys of those for search begin with searchPrefix.
	columns map[string]*column
}

type rowState uint8

const (
	replaced rowState = iota
	present
	// listed objects wait for their first fetch, and are known only from a list.
	listed
	removed
)

type row struct {
	uuid  string
	state rowState
	// stamp tells whether the object's record has changed since the row was made.
	stamp uint64
	// removedAt is in microseconds.
	removedAt int64
}

// wasRemovedAfter reports whether the row is of an object that was removed after a time.
func (r row) wasRemovedAfter(t time.Time) bool {
	return r.state == removed && r.removedAt > t.UnixMicro()
}

func newTable(objectType string) *table {
	return &table{objectType: objectType, byUUID: map[string]int{}, columns: map[string]*column{}}
}

// read runs one step of a query, during which the table does not change.
func (t *table) read(step func()) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	step()
}

// pin returns the rows as they are now. Until unpin, they keep their numbers and their
// texts, though more rows may be added.
func (t *table) pin() []row {
	t.mu.RLock()
	defer t.mu.RUnlock()
	t.pins.Add(1)
	return slices.Clone(t.rows)
}

func (t *table) unpin() {
	t.pins.Add(-1)
}

// replace drops the rows of some uuids, and adds those of items. It does so under one
// lock, so that no query finds an object missing in between.
func (t *table) replace(uuids []string, items []item) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, uuid := range uuids {
		t.delete(uuid)
	}
	t.putAll(items)
	if t.pins.Load() == 0 {
		t.compact()
	}
}

// visibleFields returns what a query may look at: the fields without their secrets, so
// that no query can probe for one, and the name and uuid that every object has.
func visibleFields(o *object.Object) map[string]any {
	fields := make(map[string]any, len(o.Fields)+2)
	maps.Copy(fields, secret.MaskFields(o.Type, o.Fields))
	fields["uuid"] = o.UUID
	if o.Name != "" {
		fields["name"] = secret.Mask(o.Type, "name", o.Name)
	}
	return fields
}

func (t *table) putAll(items []item) {
	for _, it := range items {
		t.put(it.row, it.fields)
	}
}

// put adds a row with its visible fields, in place of any other row of that uuid.
func (t *table) put(r row, fields map[string]any) {
	t.delete(r.uuid)
	t.byUUID[r.uuid] = len(t.rows)
	t.rows = append(t.rows, r)
	t.addSearchTexts(fields)
	// Only a search by words finds removed objects.
	if r.state != removed {
		t.addValue(make([]byte, 0, 128), fields)
		t.addMentions("", fields)
	}
}

func (t *table) delete(uuid string) {
	if i, ok := t.byUUID[uuid]; ok {
		t.rows[i].state = replaced
		delete(t.byUUID, uuid)
	}
}

// addValue gives the last row every text in a value. The path is bytes, so that it is
// not allocated for each field.
func (t *table) addValue(path []byte, value any) {
	switch v := value.(type) {
	case string:
		if c := t.columns[string(path)]; c != nil && v != "" {
			c.add(len(t.rows)-1, v)
		} else {
			t.addText(string(path), v)
		}
	case []any:
		for _, item := range v {
			t.addValue(path, item)
		}
	case map[string]any:
		if len(path) > 0 {
			path = append(path, '.')
		}
		for name, child := range v {
			t.addValue(append(path, name...), child)
		}
	}
}

// addText gives the last row a text, unless it is empty.
func (t *table) addText(key, text string) {
	if text == "" {
		return
	}
	if t.columns[key] == nil {
		t.columns[key] = newColumn()
	}
	t.columns[key].add(len(t.rows)-1, text)
}

// columnsUnder returns the columns at a path and below it.
func (t *table) columnsUnder(path string) []*column {
	var columns []*column
	for key, c := range t.columns {
		if key == path || strings.HasPrefix(key, path+".") {
			columns = append(columns, c)
		}
	}
	return columns
}

// size estimates the table's memory.
func (t *table) size() int {
	const rowBytes = 140 // This covers the row, its uuid and its entry in byUUID.
	size := rowBytes * len(t.rows)
	for _, c := range t.columns {
		size += c.size()
	}
	return size
}

// compact drops the replaced rows, once they are a fifth of all.
func (t *table) compact() {
	if len(t.rows)-len(t.byUUID) <= len(t.rows)/5 {
		return
	}
	numbers := make([]int, len(t.rows))
	kept := make([]row, 0, len(t.byUUID))
	for i, r := range t.rows {
		numbers[i] = -1
		if r.state != replaced {
			numbers[i] = len(kept)
			t.byUUID[r.uuid] = len(kept)
			kept = append(kept, r)
		}
	}
	t.rows = kept
	for key, c := range t.columns {
		t.columns[key] = c.renumber(numbers)
		if len(t.columns[key].shared) == 0 {
			delete(t.columns, key)
		}
	}
}
