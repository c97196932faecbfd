package store

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// Load reads the whole state from the store, as the plain path of Append does.
func TestAnEmptyPollReturnsTheStateThatIsStored(t *testing.T) {
	t.Parallel()
	_, s := openToWrite(t, filepath.Join(t.TempDir(), "log.db"), "default")
	c := commit(0, &queue.Entry{}, &queue.Entry{})
	got(s.Append(t.Context(), c))(t)
	c.After = 2
	c.Entries = nil

	for _, step := range []struct {
		name   string
		before func()
	}{
		{"nothing else", func() {}},
		{"retention", func() { got(s.Trim(t.Context(), 1))(t) }},
		{"skipped ids", func() { c.Run.NextID += 5 }},
		{"a baseline", func() { c.Baseline = true }},
		{"a new copy", func() { c.Objects = &object.Update{Trackings: []object.Tracking{{Type: "Phone", Invalidated: 3}}} }},
	} {
		step.before()
		for range 2 {
			c.Time = c.Time.Add(time.Second)
			returned := got(s.Append(t.Context(), c))(t)
			stored := got(s.Load(t.Context()))(t)
			same(t, "the state after "+step.name, returned, stored)
			same(t, "the time after "+step.name, stored.SyncedTime, c.Time)
			same(t, "the run after "+step.name, stored.Run, c.Run)
			c.Objects = nil
		}
	}
	same(t, "healing", got(s.Load(t.Context()))(t).Healing, true)
}
