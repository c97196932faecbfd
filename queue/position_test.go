package queue_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/cnfgw/cnfgw/queue"
)

type syncFunc func() error

func (f syncFunc) Sync(context.Context) error { return f() }

// threeRuns holds a5-a6, an overflow, a20-a21, a restart and b1-b2.
func threeRuns(f *fixture) {
	f.add(queue.NoGap, "a", 5, 6)
	f.add(queue.GapOverflow, "a", 20, 21)
	f.add(queue.GapRestart, "b", 1, 2)
	f.SetSource(syncFunc(func() error { return nil }))
}

func TestSOAPPositionStartsAReader(t *testing.T) {
	inTailAndStore(t, func(_ *testing.T, f *fixture) {
		threeRuns(f)
		at := func(queueID string, id uint64) queue.Query { return queue.Query{QueueID: queueID, ChangeID: id} }
		f.wantMissed(at("a", 4), queue.ReasonExpired)
		f.wantMissed(at("a", 6), queue.ReasonGap, "a6")
		f.wantMissed(at("a", 10), queue.ReasonGap)
		f.wantMissed(at("a", 21), queue.ReasonGap, "a21")
		f.want(queue.Query{Cursor: f.wantMissed(at("a", 99), queue.ReasonGap)}, "b1", "b2")
		f.want(at("b", 2), "b2")
		f.want(at("b", 3))
		f.wantMissed(at("b", 4), queue.ReasonUnknown)
		f.wantMissed(at("c", 1), queue.ReasonUnknown)
	})
}

func TestRunReaderJudgesAsCUCMWould(t *testing.T) {
	inTailAndStore(t, func(t *testing.T, f *fixture) {
		threeRuns(f)
		f.add(queue.GapOverflow, "b", 9, 9)
		for _, c := range []struct {
			queueID string
			id      uint64
			want    []string
			err     error
		}{
			{"a", 5, []string{"a5", "a6"}, nil},
			{"a", 7, nil, queue.ErrOtherQueue},
			{"b", 2, []string{"b2"}, nil},
			{"b", 3, nil, queue.ErrTooOld},
			{"b", 10, nil, nil},
			{"b", 11, nil, queue.ErrTooNew},
			{"c", 9, nil, queue.ErrOtherQueue},
		} {
			var got []string
			r, _, err := f.NewRunReader(t.Context(), c.queueID, c.id, queue.Filter{})
			if err == nil {
				got, err = drain(t.Context(), r)
			}
			if !errors.Is(err, c.err) || !slices.Equal(got, c.want) {
				t.Errorf("%s%d: got %v, %v; want %v, %v", c.queueID, c.id, got, err, c.want, c.err)
			}
		}
	})
}

func TestPositionAheadOfTheLogPollsFirst(t *testing.T) {
	f := newFixture(t, 0)
	f.add(queue.NoGap, "a", 1, 1)
	f.SetSource(syncFunc(func() error { f.add(queue.NoGap, "a", 2, 4); return nil }))
	f.want(queue.Query{QueueID: "a", ChangeID: 4}, "a4")

	down := errors.New("down")
	f.SetSource(syncFunc(func() error { return down }))
	f.want(queue.Query{QueueID: "a", ChangeID: 5})
	for _, q := range []queue.Query{{QueueID: "a", ChangeID: 6}, {QueueID: "z", ChangeID: 1}} {
		_, _, err := f.list(q)
		if _, ok := errors.AsType[*queue.UnreachableError](err); !ok || !errors.Is(err, down) {
			t.Errorf("%+v: %v", q, err)
		}
	}
}
