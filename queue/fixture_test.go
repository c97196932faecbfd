package queue_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

var epoch = time.Date(2026, 3, 2, 9, 0, 0, 0, time.UTC)

// fixture is a log on a real store, with a clock that the test moves.
type fixture struct {
	*queue.Log
	t         testing.TB
	path      string
	db        *store.DB
	tailBytes int
	now       time.Time
	// wrap, if set, stands between the log and its store.
	wrap func(queue.Store) queue.Store
}

func newFixture(t testing.TB, tailBytes int) *fixture {
	return openFixture(t, filepath.Join(t.TempDir(), "log.db"), tailBytes)
}

func openFixture(t testing.TB, path string, tailBytes int) *fixture {
	f := &fixture{t: t, path: path, tailBytes: tailBytes, now: epoch}
	f.openStore()
	t.Cleanup(func() { _ = f.db.Close() })
	f.reopen()
	return f
}

func (f *fixture) openStore() {
	var err error
	f.db, err = store.Open(f.t.Context(), f.path)
	f.check(err)
}

// reopen is what a new process does: a new epoch and an empty tail.
func (f *fixture) reopen() {
	s, err := f.db.Log(f.t.Context(), "default")
	f.check(err)
	if f.wrap != nil {
		s = f.wrap(s)
	}
	f.Log, err = queue.Open(f.t.Context(), s, queue.Options{TailBytes: f.tailBytes, Now: func() time.Time { return f.now }})
	f.check(err)
}

func (f *fixture) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

// add appends the changes first to last of a queue, a minute after the last poll.
func (f *fixture) add(gap queue.GapReason, queueID string, first, last uint64) {
	f.t.Helper()
	f.now = f.now.Add(time.Minute)
	b := queue.Batch{Gap: gap, QueueID: queueID, FirstID: first, NextID: last + 1}
	for id := first; id <= last; id++ {
		b.Changes = append(b.Changes, &queue.Entry{ChangeID: id, Type: "Phone", UUID: fmt.Sprint("u", id), Action: queue.ActionUpdate})
	}
	f.check(f.Append(f.t.Context(), b))
}

func (f *fixture) reader(q queue.Query) *queue.Reader {
	f.t.Helper()
	r, err := f.NewReader(f.t.Context(), q)
	f.check(err)
	return r
}

// list returns the labels of all that q gets, and the cursor or error that ends it.
func (f *fixture) list(q queue.Query) (labels []string, cursor string, err error) {
	r, err := f.NewReader(f.t.Context(), q)
	if err != nil {
		return nil, "", err
	}
	labels, err = drain(f.t.Context(), r)
	return labels, r.Cursor().String(), err
}

func (f *fixture) want(q queue.Query, want ...string) (cursor string) {
	f.t.Helper()
	got, cursor, err := f.list(q)
	if err != nil || !slices.Equal(got, want) {
		f.t.Fatalf("%+v: got %v, %v; want %v", q, got, err, want)
	}
	return cursor
}

// wantMissed returns the cursor to resume from.
func (f *fixture) wantMissed(q queue.Query, reason queue.Reason, before ...string) string {
	f.t.Helper()
	got, _, err := f.list(q)
	missed, ok := errors.AsType[*queue.MissedError](err)
	if !ok || missed.Reason != reason || !slices.Equal(got, before) {
		f.t.Fatalf("%+v: got %v, %v; want %v, then %s", q, got, err, before, reason)
	}
	return missed.Resume.String()
}

func drain(ctx context.Context, r *queue.Reader) (labels []string, err error) {
	for more := true; more && err == nil; {
		more, err = r.Read(ctx, 3, func(e *queue.Entry) bool {
			labels = append(labels, label(e))
			return true
		})
	}
	return labels, err
}

func label(e *queue.Entry) string {
	if e.Gap != nil {
		return e.Gap.Reason.String()
	}
	return fmt.Sprint(e.QueueID, e.ChangeID)
}

// inTailAndStore runs a test once with every entry in memory and once with none.
func inTailAndStore(t *testing.T, test func(*testing.T, *fixture)) {
	t.Run("tail", func(t *testing.T) { test(t, newFixture(t, 0)) })
	t.Run("store", func(t *testing.T) { test(t, newFixture(t, 1)) })
}
