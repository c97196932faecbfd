package history_test

import (
	"flag"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	checkers "github.com/cnfgw/cnfgw/internal/e2e/history"
	"github.com/cnfgw/cnfgw/internal/history"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

var seeds = flag.Uint64("seeds", 2, "how many random histories each property test tries")

func forSeeds(t *testing.T, test func(*rig)) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { inOffice(t, seed, test) })
	}
}

func TestThePastIsTrueOrMarkedStale(t *testing.T) {
	forSeeds(t, func(r *rig) {
		for range 40 {
			switch r.random(30) {
			case 0:
				r.start()
			case 1:
				r.write(r.cucm.Restart)
			case 2:
				// The gateway comes back to several pages, or to an overflow.
				r.Stop()
				for range r.random(40) {
					r.write(func() { r.cucm.Churn(1) })
					r.pause(time.Second)
				}
				r.start()
			default:
				r.write(func() { r.cucm.Churn(1) })
			}
			r.pause(3 * time.Second)
		}
		lastWrite := time.Now()
		r.settle()

		sure := 0
		first := r.truths[0].since
		for at := first.Add(time.Millisecond); at.Before(lastWrite.Add(10 * time.Second)); at = at.Add(3100 * time.Millisecond) {
			sure += r.judge(at.Truncate(time.Microsecond))
		}
		if sure < 100 {
			r.t.Errorf("only %d answers were not stale", sure)
		}
		for range 4 {
			times := []time.Time{r.someTime(), r.someTime()}
			slices.SortFunc(times, time.Time.Compare)
			r.judgeDifference(times[0], times[1])
		}
	})
}

// judge compares every answer for a time with the truth, and counts those that are not stale.
func (r *rig) judge(at time.Time) (sure int) {
	for _, objectType := range tracked {
		moment, err := r.history().At(r.t.Context(), objectType, at)
		check(r.t, err)
		objects, err := moment.Objects(r.t.Context(), r.everHad(objectType))
		check(r.t, err)
		doubts, err := moment.Doubts(r.t.Context())
		check(r.t, err)

		truth := r.truthAt(at).objects[objectType]
		for uuid := range truth {
			if objects[uuid] == nil && !doubts.Existence {
				r.t.Fatalf("at %v, %s %s is missing for sure", at, objectType, uuid)
			}
		}
		for uuid, o := range objects {
			if o.Stale {
				continue
			}
			sure++
			if got := row(checkers.RowOf(o.Fields)); !reflect.DeepEqual(got, truth[uuid]) {
				r.t.Fatalf("at %v, %s %s %s is not marked stale, and is wrong: %s", at, objectType, o.Name, uuid, mismatch(got, truth[uuid]))
			}
		}
	}
	return sure
}

func mismatch(got, want row) string {
	var lines []string
	both := maps.Clone(got)
	maps.Copy(both, want)
	for path := range both {
		if !slices.Equal(got[path], want[path]) {
			lines = append(lines, fmt.Sprintf("%s is %q, want %q", path, got[path], want[path]))
		}
	}
	return strings.Join(lines, "; ")
}

// judgeDifference applies the difference between two times to the state at the first.
func (r *rig) judgeDifference(since, until time.Time) {
	for _, objectType := range tracked {
		states := r.flatStates(objectType, since)
		window, err := r.history().Between(r.t.Context(), objectType, since, until)
		check(r.t, err)
		changed, err := window.Changed(r.t.Context(), "", 0)
		check(r.t, err)

		// A stale difference may lack its fields.
		unknown := map[string]bool{}
		_, err = window.Compare(r.t.Context(), changed, func(d history.Difference) bool {
			unknown[d.UUID] = d.Stale && len(d.Fields) == 0
			apply(states, d)
			return true
		})
		check(r.t, err)

		want := r.flatStates(objectType, until)
		for _, uuid := range r.everHad(objectType) {
			if !unknown[uuid] && !reflect.DeepEqual(states[uuid], want[uuid]) {
				r.t.Fatalf("from %v to %v, the difference of %s %s leads to\n%v, and not to\n%v", since, until, objectType, uuid, states[uuid], want[uuid])
			}
		}
	}
}

// flatStates returns each object at a time as the set of its texts, each with its path.
func (r *rig) flatStates(objectType string, at time.Time) map[string]map[string]bool {
	moment, err := r.history().At(r.t.Context(), objectType, at)
	check(r.t, err)
	objects, err := moment.Objects(r.t.Context(), r.everHad(objectType))
	check(r.t, err)
	states := map[string]map[string]bool{}
	for uuid, o := range objects {
		apply(states, history.Difference{Key: object.Key{UUID: uuid}, Action: queue.ActionAdd, Fields: object.Difference(nil, o.Fields)})
	}
	return states
}

func apply(states map[string]map[string]bool, d history.Difference) {
	switch d.Action {
	case queue.ActionRemove:
		delete(states, d.UUID)
		return
	case queue.ActionAdd:
		states[d.UUID] = map[string]bool{}
	}
	for _, field := range d.Fields {
		delete(states[d.UUID], field.Path+"="+field.Old)
		if field.New != "" {
			states[d.UUID][field.Path+"="+field.New] = true
		}
	}
}

// While only phones change, the spans in which an answer may be stale can be worked out
// from CUCM's calls alone.
func TestThePastIsStaleOnlyWhereTheGatewayCannotKnow(t *testing.T) {
	forSeeds(t, func(r *rig) {
		phones := r.everHad("Phone")
		// lost holds the times of each phone's edits that a restart may have kept from the gateway.
		lost := map[string][]time.Time{}
		var edits []edit
		var healings healings
		for step := range 40 {
			content := "<description>" + strconv.Itoa(step) + "</description>"
			if r.random(2) == 0 {
				content = "<speeddials><speeddial><dirn>" + strconv.Itoa(step) + "</dirn><index>1</index></speeddial></speeddials>"
			}
			phone := phones[r.random(len(phones))]
			r.write(func() { r.cucm.Do("updatePhone", "<uuid>%s</uuid>%s", phone, content) })
			edits = append(edits, edit{phone, time.Now()})
			switch r.random(15) {
			case 0:
				r.restarts = append(r.restarts, time.Now())
				r.start()
			case 1:
				for _, e := range edits {
					if e.at.After(r.Log.Info().SyncedTime) {
						lost[e.uuid] = append(lost[e.uuid], e.at)
					}
				}
				r.write(r.cucm.Restart)
				r.restarts = append(r.restarts, time.Now())
				healings.noteGap(r.Log.Info())
			}
			r.pause(3 * time.Second)
			healings.noteEnd(r.Log.Info())
			if step%4 == 0 {
				// Fetches are still waiting at the time of the last poll.
				r.judge(r.Log.Info().SyncedTime)
			}
		}
		for range 30 {
			time.Sleep(time.Second)
			healings.noteEnd(r.Log.Info())
		}
		r.settle()
		r.write(r.cucm.Restart)
		r.settle()

		changes := r.changes()
		stale := 0
		for range 100 {
			at := r.someTime()
			if r.random(5) == 0 {
				r.judge(at)
			}
			moment, err := r.history().At(r.t.Context(), "Phone", at)
			check(r.t, err)
			objects, err := moment.Objects(r.t.Context(), phones)
			check(r.t, err)
			for uuid, o := range objects {
				if !o.Stale {
					continue
				}
				stale++
				if !r.mayBeStale(uuid, at, changes) && !r.isAroundLoss(uuid, at, lost[uuid]) && !healings.haveSeveralGapsAt(at) {
					r.t.Fatalf("at %v, %s is stale for no reason", at, uuid)
				}
			}
		}
		if stale == 0 {
			r.t.Error("no answer was stale")
		}
	})
}

type edit struct {
	uuid string
	at   time.Time
}

// healing lasts from the poll before a gap until the copies are next seen to be healed.
type healing struct {
	from, lastGap, to time.Time
	gaps              int
}

type healings []*healing

// noteGap is called when CUCM has restarted.
func (all *healings) noteGap(info queue.Info) {
	if len(*all) == 0 || !(*all)[len(*all)-1].to.IsZero() {
		*all = append(*all, &healing{from: info.SyncedTime})
	}
	last := (*all)[len(*all)-1]
	last.lastGap = time.Now()
	last.gaps++
}

func (all *healings) noteEnd(info queue.Info) {
	for _, h := range *all {
		if h.to.IsZero() && !info.Healing && info.SyncedTime.After(h.lastGap) {
			h.to = time.Now()
		}
	}
}

// haveSeveralGapsAt reports whether a time lies in a healing that a further gap interrupted.
// The gateway counts those gaps as one, and CUCM's calls do not show which gets it kept.
func (all *healings) haveSeveralGapsAt(at time.Time) bool {
	return slices.ContainsFunc(*all, func(h *healing) bool { return h.gaps > 1 && at.After(h.from) && at.Before(h.to) })
}

// isAroundLoss reports whether a time lies between the gets on either side of a lost edit.
// A get counts only once it is committed, which takes up to two polls.
func (r *rig) isAroundLoss(uuid string, at time.Time, lost []time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(lost, func(edited time.Time) bool {
		return !slices.ContainsFunc(r.keptGets(uuid), func(get call) bool {
			liesBefore := get.began.After(at) && r.pollsBetween(get.ended, edited) >= 2
			liesAfter := get.began.After(edited) && r.pollsBetween(get.ended, at) >= 3
			return liesBefore || liesAfter
		})
	})
}

func (r *rig) mayBeStale(uuid string, at time.Time, changes []*queue.Entry) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	var previous, next time.Time
	for _, e := range changes {
		switch {
		case e.UUID != uuid && e.Gap == nil:
		case !e.Observed.After(at):
			previous = e.Observed
		case next.IsZero():
			next = e.Observed
		}
	}
	if next.IsZero() {
		return at.After(r.Log.Info().SyncedTime)
	}
	if r.pollsBetween(at, next) == 0 {
		return true
	}
	// A get answers the previous change alone if it was committed before the next one came.
	// That takes a poll, or two if the commit of an earlier get was waiting for the first.
	answered := slices.ContainsFunc(r.keptGets(uuid), func(get call) bool {
		return !get.began.Before(previous) && r.pollsBetween(get.ended, next) >= 2
	})
	return !previous.IsZero() && !answered
}

// keptGets leaves out the gets whose results a restart may have dropped before their
// commit. It must be called with r.mu held.
func (r *rig) keptGets(uuid string) []call {
	return slices.DeleteFunc(slices.Clone(r.gets[uuid]), func(get call) bool {
		return slices.ContainsFunc(r.restarts, func(restart time.Time) bool {
			return !restart.Before(get.began) && r.pollsBetween(get.ended, restart) < 3
		})
	})
}

// pollsBetween must be called with r.mu held.
func (r *rig) pollsBetween(from, to time.Time) int {
	n := 0
	for _, poll := range r.polls {
		if poll.began.After(from) && poll.ended.Truncate(time.Microsecond).Before(to) {
			n++
		}
	}
	return n
}

func TestOnlyTheTimeWithoutTrackingIsStale(t *testing.T) {
	inOffice(t, 0, func(r *rig) {
		phone := r.everHad("Phone")[0]
		before := time.Now()
		r.settle()
		r.Stop()
		r.Gateway = r.cucm.Start(r.db, mirror.Config{Rate: 5})
		r.settle()
		r.cucm.Do("addLine", "<line><pattern>777</pattern></line>")
		during := time.Now()
		r.settle()
		r.start()
		r.settle()

		for at, isStale := range map[time.Time]bool{before: false, during: true, r.Log.Info().SyncedTime: false} {
			moment, err := r.history().At(r.t.Context(), "Phone", at)
			check(r.t, err)
			o, err := moment.Find(r.t.Context(), phone, "")
			check(r.t, err)
			if o.Stale != isStale {
				r.t.Errorf("at %v: stale is %v", at, o.Stale)
			}
		}
	})
}
