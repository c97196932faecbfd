package mirror_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/e2e/history"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/queue"
)

// The guarantee Fresh, at default settings. The clock is synctest's, so load cannot fail it.
func TestALoneChangeIsExplainedInFiveSecondsWhateverWaits(t *testing.T) {
	for seed := range max(*seeds/6, 1) {
		replyTime := time.Duration(seed%2) * 150 * time.Millisecond
		t.Run(fmt.Sprint("seed ", seed, " with replies in ", replyTime), func(t *testing.T) {
			inOffice(t, simulator.Options{Phones: 100, Seed: seed + 1}, func(r *rig) { mixLoneAndBulk(r, seed, replyTime) })
		})
	}
}

// loneChange is an edit that CUCM reports without tags. Its value is unique.
type loneChange struct {
	uuid, value string
	made        time.Time
}

func mixLoneAndBulk(r *rig, seed uint64, replyTime time.Duration) {
	// A bulk job keeps this far from lone changes, so that no poll brings both.
	const apart = 2500 * time.Millisecond
	random := rand.New(rand.NewPCG(seed, 1))
	r.config.Track = []string{"Phone", "User", "Line"}
	lists := slowCUCM(r, replyTime)
	lines := r.cucm.All("Line")
	target := 0
	r.start()

	// The first load takes a minute, so there is always other work.
	bulkJobs := []func(){
		func() {},
		func() { r.cucm.Burst(200) },
		func() {
			// A restart undoes the fetches under way, so the last change gets its 5 s first.
			time.Sleep(apart)
			r.cucm.Restart()
		},
		func() { r.cucm.Do("updateRoutePartition", "<name>Internal_PT</name><newName>Inside_PT</newName>") },
	}
	random.Shuffle(len(bulkJobs)-1, func(i, j int) { bulkJobs[i+1], bulkJobs[j+1] = bulkJobs[j+1], bulkJobs[i+1] })
	var changes []loneChange
	for _, bulkJob := range bulkJobs {
		bulkJob()
		time.Sleep(apart)
		for range 15 {
			// An administrator often saves one object several times in a row.
			if random.IntN(3) == 0 {
				target = random.IntN(2 * len(lines))
			}
			value := 770000 + len(changes)
			change := loneChange{value: fmt.Sprint(value), made: time.Now()}
			if target%2 == 0 {
				change.uuid = r.phones[target/2].UUID
				r.update(target/2, speedDial(value))
			} else {
				change.uuid = lines[target/2].UUID
				r.cucm.Do("updateLine", "<uuid>%s</uuid><callForwardAll><destination>%d</destination></callForwardAll>", change.uuid, value)
			}
			changes = append(changes, change)
			time.Sleep(time.Second + time.Duration(random.IntN(200))*time.Millisecond)
		}
		if r.idle() {
			r.t.Fatal("no bulk work waited")
		}
		time.Sleep(apart)
	}
	time.Sleep(5 * time.Second)

	entries := r.readAll(queue.Filter{Derived: true})
	var slowest time.Duration
	for i, change := range changes {
		explained := explainedAt(entries, change.uuid, changes[i:])
		slowest = max(slowest, explained.Sub(change.made))
		if verdict := history.ExplainedInTime(change.made, explained); verdict != "" {
			r.wantNoVerdict(fmt.Sprintf("%s: %s, made at %s", verdict, change.uuid, change.made.Format("04:05.0")))
		}
	}
	r.t.Logf("the slowest of %d lone changes took %v", len(changes), slowest)
	r.wantNoVerdict(history.GentleLists(lists()))
}

// explainedAt returns when the log first showed one of the changes in an object. A later
// change counts, since it may have replaced the first before any get could see that.
func explainedAt(entries []*queue.Entry, uuid string, changes []loneChange) time.Time {
	showsOne := func(tag queue.Tag) bool {
		return slices.ContainsFunc(changes, func(c loneChange) bool { return c.value == tag.Value })
	}
	for _, e := range entries {
		if e.UUID == uuid && slices.ContainsFunc(e.Tags, showsOne) {
			return e.Observed
		}
	}
	return time.Time{}
}

// slowCUCM gives each call a reply time. It returns how to get the lists made so far.
func slowCUCM(r *rig, replyTime time.Duration) func() []history.List {
	var mu sync.Mutex
	var lists []history.List
	r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
		began := time.Now()
		isList := strings.Contains(request, "<searchCriteria")
		time.Sleep(replyTime / 2)
		serve()
		time.Sleep(replyTime / 2)
		if !isList {
			return
		}
		// A list takes longer than the rate's own spacing, which would pass for a pause.
		time.Sleep(5 * replyTime)
		mu.Lock()
		defer mu.Unlock()
		lists = append(lists, history.List{Began: began, Ended: time.Now(), Bytes: w.(*httptest.ResponseRecorder).Body.Len()})
	})
	return func() []history.List {
		mu.Lock()
		defer mu.Unlock()
		if len(lists) == 0 {
			r.t.Error("there was no list to judge")
		}
		return slices.Clone(lists)
	}
}

func TestTheListsOfALargeOfficeAreGentle(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 3000}, func(r *rig) {
		r.config.Track = []string{"Phone", "Line"}
		lists := slowCUCM(r, 150*time.Millisecond)
		r.start()
		fakeclock.Sleep(20 * time.Second)
		total := 0
		for _, list := range lists() {
			total += list.Bytes
		}
		if total < 3_000_000 {
			t.Errorf("the lists had %d bytes in all, which is too few to test the limit", total)
		}
		r.wantNoVerdict(history.GentleLists(lists()))
	})
}
