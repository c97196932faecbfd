package deliver_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/queue"
)

var errDown = errors.New("down")

// refuse returns a judge that refuses every batch which has a word.
func refuse(bad string) func(context.Context, []deliver.Event) error {
	return func(_ context.Context, events []deliver.Event) error {
		if slices.ContainsFunc(events, func(e deliver.Event) bool { return word(e) == bad }) {
			return &deliver.RefusedError{Err: errors.New("no thanks")}
		}
		return nil
	}
}

func TestANewDestinationStartsWhereItIsTold(t *testing.T) {
	for atOldest, want := range map[bool][]string{false: {"after"}, true: {"before", "after"}} {
		inOffice(t, func(r *rig) {
			r.describe("before")
			r.destination.StartAtOldest = atOldest
			r.start()
			r.describe("after")
			r.want(want...)
		})
	}
}

func TestARestartRepeatsNothingAndKeepsTheIDs(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.start()
		r.describe("a")
		r.want("a")

		var firstTry atomic.Value
		r.setJudge(func(_ context.Context, events []deliver.Event) error {
			firstTry.CompareAndSwap(nil, events[0].ID)
			return errDown
		})
		r.describe("b")
		r.stop()
		r.describe("c")
		r.setJudge(nil)
		r.start()
		settle()
		if id := r.want("b", "c")[0].ID; id != firstTry.Load() {
			r.t.Errorf("the id was %v, and is now %v", firstTry.Load(), id)
		}
	})
}

func TestAFailureIsShownWithoutSecretsUntilItEnds(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.destination.Secrets = []string{"", "hunter2", "/hooks/hunter2"}
		r.start()
		r.failWith(errors.New("no route\n\x1b[31m/hooks/hunter2"))
		r.describe("a", "b")
		status := r.status()
		if !status.Failing || status.LastError != "no route [31m[secret]" || status.Seq != 0 {
			r.t.Errorf("while failing: %+v", status)
		}

		r.setJudge(nil)
		settle()
		r.want("a", "b")
		status = r.status()
		if status.Failing || status.LastError != "" || status.Seq != r.cluster.Log.Latest().Seq() || status.LastSeen.IsZero() {
			r.t.Errorf("afterwards: %+v", status)
		}
	})
}

func TestPausesGrowAndHeedTheReceiver(t *testing.T) {
	hang := func(ctx context.Context, _ []deliver.Event) error {
		<-ctx.Done()
		return ctx.Err()
	}
	for name, c := range map[string]struct {
		begin       func(*rig)
		least, most time.Duration
	}{
		"down": {func(r *rig) { r.failWith(errDown) }, 15 * time.Second, 45 * time.Second},
		"busy": {func(r *rig) { r.failWith(&deliver.BusyError{RetryAfter: 70 * time.Second, Err: errDown}) }, 70 * time.Second, 70 * time.Second},
		"hung": {func(r *rig) { r.setJudge(hang) }, 30 * time.Second, 75 * time.Second},
	} {
		inOffice(t, func(r *rig) {
			r.start()
			c.begin(r)
			r.describe("a")
			fakeclock.Sleep(3 * time.Minute)
			tries, _ := r.drain()
			last := tries[len(tries)-1].Sub(tries[len(tries)-2])
			if last < c.least || last > c.most {
				r.t.Errorf("%s: the last two tries were %v apart, want %v to %v", name, last, c.least, c.most)
			}
		})
	}
}

func TestARefusedEventIsSingledOutAndSkipped(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.destination.Batch = 10
		r.destination.SkipRefused = true
		r.setJudge(refuse("bad"))
		r.start()
		r.describe("a", "bad", "b")
		r.want("a", "b")
		status := r.status()
		if status.Failing || status.Skipped != 1 || !strings.Contains(status.LastError, "no thanks") {
			r.t.Errorf("got %+v", status)
		}
	})
}

func TestARefusedEventHoldsTheRestUpUntilASeekPassesIt(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.destination.Batch = 10
		r.setJudge(refuse("bad"))
		r.start()
		r.describe("a", "bad", "b")
		r.want("a")
		status := r.status()
		var id string
		if _, err := fmt.Sscanf(status.LastError, "event %s", &id); err != nil || !status.Failing {
			r.t.Fatalf("got %+v", status)
		}

		// The seek comes through another replica.
		check(r.t, r.newLoop().Seek(r.t.Context(), id, time.Time{}))
		settle()
		r.want("b")

		r.setJudge(nil)
		check(r.t, r.loop.Seek(r.t.Context(), queue.Oldest, time.Time{}))
		settle()
		r.want("a", "bad", "b")
		if err := r.loop.Seek(r.t.Context(), "nonsense", time.Time{}); !errors.Is(err, queue.ErrBadCursor) {
			r.t.Errorf("a seek to nonsense: %v", err)
		}
	})
}

func TestEveryMissIsAGapEvent(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.start()
		r.cucm.Restart()
		settle()
		r.describe("a")
		if reason := r.want("gap", "a")[0].Change.GetGap().GetReason(); reason != cnfv1.GapReason_GAP_REASON_RESTART {
			r.t.Errorf("the reason is %v", reason)
		}

		r.retainOnly(2)
		r.failWith(errDown)
		r.describe("held")
		r.describe("lost", "b", "c")
		r.setJudge(nil)
		settle()
		taken := r.want("held", "gap", "b", "c")
		gap := taken[1].Change.GetGap()
		if gap.GetReason() != cnfv1.GapReason_GAP_REASON_EXPIRED || !gap.GetStartTime().AsTime().Equal(taken[0].Time) {
			r.t.Errorf("got %v after an event at %v", gap, taken[0].Time)
		}
	})
}

func TestASnapshotStartsOverUntilItIsDone(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.destination.Request = feed.Request{Types: []string{"Phone"}, SendInitial: true}
		r.setJudge(refuse("done"))
		r.start()
		settle()
		first := r.want("start", "add", "add", "add")
		r.stop()

		r.setJudge(nil)
		r.start()
		settle()
		ids := map[string]bool{}
		for _, e := range slices.Concat(first, r.want("start", "add", "add", "add", "done")) {
			ids[e.ID] = true
		}
		if len(ids) != 9 {
			r.t.Errorf("the two tries share ids: %v", ids)
		}

		r.stop()
		r.start()
		r.describe("a")
		if object := r.want("a")[0].Change.GetObject(); object == nil {
			r.t.Error("the change has no object")
		}

		r.stop()
		r.destination.Request.Names = []string{r.cucm.All("Phone")[1].Name}
		r.start()
		settle()
		r.want("start", "add", "done")
		check(r.t, r.loop.Seek(r.t.Context(), deliver.Snapshot, time.Time{}))
		settle()
		r.want("start", "add", "done")
	})
}

// fencedStore refuses the leader's writes while its lease is lost.
type fencedStore struct {
	deliver.Store
	lost atomic.Bool
}

func (s *fencedStore) UpdateAsLeader(ctx context.Context, change func([]byte) ([]byte, error)) error {
	if s.lost.Load() {
		return errors.New("not the leader")
	}
	return s.Store.UpdateAsLeader(ctx, change)
}

func TestALoopThatCannotStoreItsPositionStopsSending(t *testing.T) {
	inOffice(t, func(r *rig) {
		store := &fencedStore{Store: r.store}
		r.store = store
		r.start()
		store.lost.Store(true)
		r.describe("a")
		r.describe("b")
		r.want("a")
		store.lost.Store(false)
		settle()
		r.want("b")
	})
}

func TestASampleMovesNothing(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.start()
		before := r.status()
		answer, err := r.loop.Test(r.t.Context())
		check(r.t, err)
		settle()
		if e := r.want("This is a test from cnfgw")[0]; e.Type != deliver.Test || answer != "taken" || r.status() != before {
			r.t.Errorf("got %+v, the answer %q and %+v", e, answer, r.status())
		}
	})
}
