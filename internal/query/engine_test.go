package query

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/fair"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/store"
)

// wantIndexes checks which types have an index in memory.
func (r *rig) wantIndexes(e *Engine, when string, want ...string) {
	r.Helper()
	synctest.Wait()
	var got []string
	for _, objectType := range tracked {
		if e.index(r.source, objectType).table.Load() != nil {
			got = append(got, objectType)
		}
	}
	if !slices.Equal(got, want) {
		r.Errorf("%s: the indexes are %v, want %v", when, got, want)
	}
}

// engineForOneIndex returns an engine with room for either type's index, but not for both.
func (r *rig) engineForOneIndex() *Engine {
	roomy := NewEngine(r.Context(), DefaultMemory)
	both := 0
	for _, objectType := range tracked {
		r.count(roomy, objectType, "")
		both += roomy.index(r.source, objectType).table.Load().size()
	}
	return NewEngine(r.Context(), both*9/10)
}

func TestOnlyAnIdleIndexIsEvicted(t *testing.T) {
	inOffice(t, store.Memory, 1, func(r *rig) {
		e := r.engineForOneIndex()
		ask := func(objectType string) {
			r.Helper()
			if got, want := r.count(e, objectType, "name:*"), len(r.cucm.All(objectType)); got != want {
				r.Errorf("got %d of %s, want %d", got, objectType, want)
			}
		}
		ask("Line")
		ask("Phone")
		r.wantIndexes(e, "while the first is in use", "Line")
		fakeclock.Sleep(minIdle)
		ask("Phone")
		r.wantIndexes(e, "soon after the second did not fit", "Line")
		fakeclock.Sleep(noRoomWait)
		ask("Phone")
		r.wantIndexes(e, "once the first is idle", "Phone")

		r.cucm.Do("addLine", "<line><pattern>777</pattern></line>")
		fakeclock.Sleep(minIdle)
		ask("Line")
		r.wantIndexes(e, "once the first is needed again", "Line")
	})
}

func TestIndexesAreBuiltAndFollowTheLogWithoutAQuery(t *testing.T) {
	inOffice(t, store.Memory, 1, func(r *rig) {
		e := NewEngine(r.Context(), DefaultMemory)
		go e.KeepIndexes([]Source{r.source})
		r.wantIndexes(e, "at the start", "Line", "Phone")

		r.cucm.Do("addLine", "<line><pattern>777</pattern></line>")
		fakeclock.Sleep(followInterval + time.Second)
		lines := e.index(r.source, "Line").table.Load()
		lines.read(func() {
			if got, want := len(lines.byUUID), len(r.cucm.All("Line")); got != want {
				r.Errorf("the index has %d lines, want %d", got, want)
			}
		})
	})
}

func TestAnIndexThatNoQueryNeededGivesWay(t *testing.T) {
	inOffice(t, store.Memory, 1, func(r *rig) {
		e := r.engineForOneIndex()
		go e.KeepIndexes([]Source{r.source})
		r.wantIndexes(e, "at the start", "Line")
		r.count(e, "Phone", "")
		r.wantIndexes(e, "after a query", "Phone")
		fakeclock.Sleep(minIdle + followInterval)
		r.wantIndexes(e, "later", "Phone")
	})
}

func TestACallerWhoFillsALaneHoldsUpNobodyElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLane()
		release := make(chan struct{})
		started := make(chan string, 2*callerQueries)
		var running sync.WaitGroup
		run := func(caller string) error {
			return l.run(fair.WithCaller(t.Context(), caller), func() error {
				started <- caller
				<-release
				return nil
			})
		}
		start := func(caller string, queries, wantStarted int) {
			t.Helper()
			for range queries {
				running.Go(func() {
					if err := run(caller); err != nil {
						t.Error(err)
					}
				})
			}
			synctest.Wait()
			if len(started) != wantStarted {
				t.Errorf("after those of %s, %d queries run, want %d", caller, len(started), wantStarted)
			}
		}

		start("greedy", callerQueries, callerSlots)
		if refusal, ok := errors.AsType[*object.Error](run("greedy")); !ok || refusal.Kind != object.Busy {
			t.Errorf("past the limit: got %v", refusal)
		}
		start("second", 1, callerSlots+1)
		start("third", 2, laneSlots)
		close(release)
		running.Wait()
		if len(l.callers) != 0 {
			t.Errorf("the lane still holds %d callers", len(l.callers))
		}
	})
}

// slowContext makes a query costly: it stops the query between two terms of its filter.
type slowContext struct {
	context.Context
	resume chan struct{}
}

func (c slowContext) Err() error {
	<-c.resume
	return nil
}

func TestACostlyFilterHoldsUpNeitherAnUpdateNorAnotherCaller(t *testing.T) {
	inOffice(t, store.Memory, 1, func(r *rig) {
		e := NewEngine(r.Context(), DefaultMemory)
		phones := r.cucm.All("Phone")
		s, err := newSelector(List{Type: "Phone", Filter: "NOT description = changed", OrderBy: "description"})
		check(r.T, err)
		slow := slowContext{Context: fair.WithCaller(r.Context(), "costly"), resume: make(chan struct{})}
		found := 0
		done := make(chan error)
		go func() {
			done <- e.scan(slow.Context, r.source, "Phone", false, func(t *table) error {
				return s.find(slow, t, func(hit) { found++ })
			})
		}()
		synctest.Wait()

		// So many changes would have the table compacted.
		for _, phone := range phones {
			r.describe(phone.UUID, "changed")
		}
		r.settle()
		if got := r.count(e, "Phone", "description = changed"); got != len(phones) {
			r.Errorf("the other caller got %d phones, want %d", got, len(phones))
		}
		close(slow.resume)
		check(r.T, <-done)
		if found != len(phones) {
			r.Errorf("the costly query got %d phones, want the %d that matched when it began", found, len(phones))
		}
	})
}

func TestAQueryThatRunsOutOfTimeSaysSo(t *testing.T) {
	inOffice(t, store.Memory, 1, func(r *rig) {
		e := NewEngine(r.Context(), DefaultMemory)
		for range laneSlots {
			check(r.T, e.pastLane.slots.Acquire(r.Context(), "others"))
		}
		if r.count(e, "Phone", "name:*") == 0 {
			r.Error("a list of the present found nothing")
		}
		began := time.Now()
		_, err := e.List(r.Context(), r.source, List{Type: "Phone", AsOf: &began, Page: Page{Limit: 1}})
		if refusal, ok := errors.AsType[*object.Error](err); !ok || refusal.Kind != object.Busy || time.Since(began) != timeLimit {
			r.Errorf("after %v: got %v", time.Since(began), err)
		}
	})
}

func TestUsesLearnsAnUntrackedUsersNameFromAnOwner(t *testing.T) {
	const user = "00000000-0000-0000-0000-000000000001"
	phones := newTable("Phone")
	for _, fields := range []map[string]any{
		{"uuid": "owned", "ownerUserName": "jo", "ownerUserNameUuid": user},
		{"uuid": "shared", "enduser": []any{map[string]any{"userId": "JO"}}},
		{"uuid": "namesake", "device": "jo", "userId": "al"},
	} {
		uuid, _ := fields["uuid"].(string)
		phones.put(row{uuid: uuid, state: present}, fields)
	}
	wanted := &target{uuid: user}
	wanted.learnAliases(phones)
	if got, want := phones.rowsUsing(wanted), []bool{true, true, false}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
