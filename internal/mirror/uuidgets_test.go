package mirror_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// withEachUUIDFailure runs a test for each way in which gets by uuid can fail. The test
// decides when they begin to.
func withEachUUIDFailure(t *testing.T, phones int, test func(r *rig, breakGets func())) {
	for _, answer := range []simulator.UUIDGets{simulator.UUIDGetsNotFound, simulator.UUIDGetsFault} {
		t.Run(string(answer), func(t *testing.T) {
			inOffice(t, simulator.Options{Phones: phones}, func(r *rig) {
				test(r, func() { check(r.t, r.cucm.SetUUIDGets(answer)) })
			})
		})
	}
}

// wantTrueCopies mends gets by uuid, which the comparison needs.
func (r *rig) wantTrueCopies(objectTypes ...string) {
	r.t.Helper()
	check(r.t, r.cucm.SetUUIDGets(simulator.UUIDGetsWork))
	for _, objectType := range objectTypes {
		r.wantTrue(objectType, r.copies(objectType))
	}
}

// logText collects what a mirror logs.
type logText struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logText) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logText) count(phrase string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.text.String(), phrase)
}

// recordLog must come before the rig's start.
func (r *rig) recordLog() *logText {
	l := &logText{}
	r.config.Logger = slog.New(slog.NewTextHandler(l, nil))
	return l
}

func kindOf(err error) object.Kind {
	if failure, ok := errors.AsType[*object.Error](err); ok {
		return failure.Kind
	}
	return -1
}

func TestAGapRemovesOnlyWhatIsGoneThoughGetsByUUIDFail(t *testing.T) {
	withEachUUIDFailure(t, 10, func(r *rig, breakGets func()) {
		r.start()
		r.settle()
		r.Stop()
		breakGets()
		// One phone's name passes to another, so a get by that name finds the wrong one.
		r.cucm.Do("removePhone", "<uuid>%s</uuid>", r.phones[0].UUID)
		r.update(1, "<newName>"+r.phones[0].Name+"</newName>")
		r.cucm.Do("removePhone", "<uuid>%s</uuid>", r.phones[2].UUID)
		r.cucm.Restart()
		r.start()
		r.settle()

		var got []string
		for _, e := range r.entries() {
			got = append(got, describe(e))
		}
		want := []string{
			"gap", "derived remove Phone " + r.phones[0].Name, "derived remove Phone " + r.phones[2].Name,
			fmt.Sprintf("derived update Phone %s name:%s>%[1]s", r.phones[0].Name, r.phones[1].Name),
		}
		slices.Sort(got)
		slices.Sort(want)
		if !slices.Equal(got, want) {
			r.t.Errorf(" got %q\nwant %q", got, want)
		}
		r.wantTrueCopies("Phone")
	})
}

func TestALoadByKeysKeepsToTheRateAndDoesNotDoubleIt(t *testing.T) {
	withEachUUIDFailure(t, 100, func(r *rig, breakGets func()) {
		log := r.recordLog()
		breakGets()
		r.start()
		fakeclock.Sleep(2 * time.Second)
		if gets := r.calls("getPhone"); gets > 10 {
			r.t.Errorf("%d gets in 2 s, at a rate of 5", gets)
		}
		r.settle()
		if p, gets := r.Progress()[0], r.calls("getPhone"); !p.Loaded || p.Fetched != 100 || gets > 110 {
			r.t.Errorf("after %d gets: %+v", gets, p)
		}
		r.wantLog()
		r.wantTrueCopies("Phone")

		fakeclock.Sleep(time.Minute)
		r.update(0, speedDial(1))
		r.settle()
		if log.count("fails gets by uuid") != 1 || log.count("answers gets by uuid again") != 1 {
			r.t.Errorf("the log has:\n%s", log.text.String())
		}
	})
}

func TestChangesAreFollowedThoughGetsByUUIDFail(t *testing.T) {
	withEachUUIDFailure(t, 5, func(r *rig, breakGets func()) {
		r.config.Track = []string{"Phone", "Line"}
		breakGets()
		r.start()
		r.settle()
		r.entries()

		// An add names only a uuid.
		r.cucm.Do("addPhone", newPhone, "SEPA")
		fakeclock.Sleep(10 * time.Second)
		r.wantLog("add Phone", "derived add Phone SEPA")

		// A rename with a nested change comes without tags.
		r.update(0, "<newName>SEPB</newName>"+speedDial(7))
		// Lines get new names with no change of their own.
		r.cucm.Do("updateRoutePartition", "<name>Internal_PT</name><newName>Renamed</newName>")
		fakeclock.Sleep(30 * time.Second)
		for _, e := range r.entries() {
			if strings.Contains(describe(e), "remove") {
				r.t.Errorf("logged %s", describe(e))
			}
		}
		r.wantTrueCopies("Phone", "Line")
	})
}

func TestAListedObjectThatNoGetFindsIsFailingAndNotRemoved(t *testing.T) {
	loaded(t, 3, func(r *rig) {
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "getPhone") {
				mirrortest.Fault(w, 5007, "Item not valid: The specified Phone was not found")
			} else {
				serve()
			}
		})
		r.cucm.Restart()
		fakeclock.Sleep(10 * time.Minute)
		r.wantLog("gap")
		if p, lists := r.Progress()[0], r.calls("listPhone"); p.Total != 3 || p.Failing != 3 || p.LastError == "" || lists > 35 {
			r.t.Errorf("after %d lists: %+v", lists, p)
		}
	})
}

func TestAnObjectAddedDuringAListIsNotTakenForGone(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		check(r.t, r.cucm.SetUUIDGets(simulator.UUIDGetsNotFound))
		var once sync.Once
		r.cucm.SetHook(func(_ http.ResponseWriter, request string, serve func()) {
			serve()
			if strings.Contains(request, "listPhone") {
				once.Do(func() {
					r.cucm.Do("addPhone", newPhone, "SEPA")
					time.Sleep(5 * time.Second)
				})
			}
		})
		r.cucm.Restart()
		fakeclock.Sleep(30 * time.Second)
		r.wantLog("gap", "add Phone", "derived add Phone SEPA")
	})
}

func TestARemovalThatNoChangeToldIsFoundByTheNextGet(t *testing.T) {
	loaded(t, 0, func(r *rig) {
		r.cucm.Emit(simulator.Change{Type: "Phone", UUID: "00000000-0000-0000-0000-000000000001", Action: "a", DoGet: true})
		fakeclock.Sleep(10 * time.Second)
		r.wantLog("add Phone", "derived remove Phone")
	})
}

func TestAWarningWhenMuchOfATypeVanishes(t *testing.T) {
	for name, c := range map[string]struct {
		removed   int
		announced bool
		warnings  int
	}{
		"many":                  {removed: 8, warnings: 1},
		"few":                   {removed: 2},
		"many with their cause": {removed: 8, announced: true},
	} {
		t.Run(name, func(t *testing.T) {
			inOffice(t, simulator.Options{Phones: 12}, func(r *rig) {
				log := r.recordLog()
				r.start()
				r.settle()
				remove := sync.OnceFunc(func() {
					for _, phone := range r.phones[:c.removed] {
						r.cucm.Do("removePhone", "<uuid>%s</uuid>", phone.UUID)
					}
				})
				r.Stop()
				if !c.announced {
					remove()
				}
				r.cucm.SetHook(func(_ http.ResponseWriter, request string, serve func()) {
					if strings.Contains(request, "listPhone") {
						remove()
					}
					serve()
				})
				r.cucm.Restart()
				r.start()
				r.settle()
				if log.count("type=Phone vanished=8 objects=12") != c.warnings || log.count("has vanished") != c.warnings {
					r.t.Errorf("the log has:\n%s", log.text.String())
				}
				r.wantTrueCopies("Phone")
			})
		})
	}
}

const missingUUID = "00000000-0000-0000-0000-000000000001"

func TestLiveGetsByUUIDFallBackOnKeys(t *testing.T) {
	withEachUUIDFailure(t, 20, func(r *rig, breakGets func()) {
		r.config.Track = nil
		breakGets()
		r.start()
		wantName := func(uuid, name string) {
			r.t.Helper()
			if o, err := r.Get(r.t.Context(), "Phone", uuid, nil); err != nil || o.UUID != uuid || o.Name != name {
				r.t.Fatalf("%s: got %v, %v", name, o, err)
			}
		}
		for _, phone := range r.phones {
			wantName(phone.UUID, phone.Name)
		}
		if gets := r.calls("getPhone"); gets > 25 {
			r.t.Errorf("%d gets for 20 phones", gets)
		}

		r.update(0, "<newName>SEPB</newName>")
		r.update(1, "<newName>"+r.phones[0].Name+"</newName>")
		wantName(r.phones[0].UUID, "SEPB")
		if _, err := r.Get(r.t.Context(), "Phone", missingUUID, nil); kindOf(err) != object.NotFound {
			r.t.Errorf("a missing phone: %v", err)
		}
	})
}

func TestMissingUUIDsCostASoundCUCMOneProbe(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 3}, func(r *rig) {
		r.config.Track = nil
		r.start()
		lists := r.calls("listPhone")
		for range 10 {
			if _, err := r.Get(r.t.Context(), "Phone", "", map[string]string{"uuid": missingUUID}); kindOf(err) != object.NotFound {
				r.t.Fatal(err)
			}
		}
		if gets, lists := r.calls("getPhone"), r.calls("listPhone")-lists; gets != 11 || lists != 1 {
			r.t.Errorf("%d gets and %d lists", gets, lists)
		}
	})
}
