package mirror_test

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/queue"
)

func (r *rig) partialCopies(objectType string) (all []*object.Object) {
	_, err := r.ListPartial(r.t.Context(), objectType, "", 10_000, func(o *object.Object) bool {
		all = append(all, o)
		return true
	})
	check(r.t, err)
	return all
}

func TestAFirstLoadHasListFieldsAndSmallTypesAtOnce(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 400, ReplyTime: 150 * time.Millisecond}, func(r *rig) {
		r.track("Phone", "RoutePattern")
		fakeclock.Sleep(6 * time.Second)
		phones := r.partialCopies("Phone")
		lacksFields := func(o *object.Object) bool { return o.Name == "" || o.Fields["devicePoolName"] == nil }
		if len(phones) != 400 || slices.ContainsFunc(phones, lacksFields) {
			r.t.Errorf("%d phones are known, or some lack their list fields", len(phones))
		}
		if all := r.Progress(); all[0].Loaded || !all[1].Loaded {
			r.t.Errorf("want the route patterns loaded, and the phones not: %+v", all)
		}
	})
}

func TestAWideListAsksForLessWhenItIsRefused(t *testing.T) {
	for _, test := range []struct {
		refused, fault string
		// kept is a field that the rows must still have, and lost one that they cannot.
		kept, lost string
	}{
		{"isDualMode", "Column (isDualMode) not found in any table", "isActive", "isDualMode"},
		{"isDualMode", "A syntax error has occurred.", "devicePoolName", "isActive"},
		{"devicePoolName", "A syntax error has occurred.", "name", "devicePoolName"},
	} {
		inOffice(t, simulator.Options{Phones: 30}, func(r *rig) {
			r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
				if strings.Contains(request, "listPhone") && strings.Contains(request, test.refused) {
					mirrortest.Fault(w, -217, test.fault)
					return
				}
				serve()
			})
			r.start()
			fakeclock.Sleep(3 * time.Second)
			phones := r.partialCopies("Phone")
			row := phones[slices.IndexFunc(phones, func(o *object.Object) bool { return o.Partial })]
			if len(phones) != 30 || row.Fields[test.kept] == nil || row.Fields[test.lost] != nil {
				r.t.Errorf("%+v: %d phones, such as %v", test, len(phones), row)
			}
			r.settle()
			r.wantTrue("Phone", r.copies("Phone"))
		})
	}
}

func TestAHealingFetchesSuspectsThenRecentEditsThenTheRest(t *testing.T) {
	loaded(t, 100, func(r *rig) {
		// The lists spell one field in their own way, which must not make every phone a suspect.
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			serve()
			if reply := w.(*httptest.ResponseRecorder); strings.Contains(request, "listPhone") {
				reply.Body = bytes.NewBufferString(strings.ReplaceAll(reply.Body.String(), "<isActive>true<", "<isActive>t<"))
			}
		})
		const quiet, edited, moved = 97, 98, 99
		r.update(edited, "<description>edited</description>")
		r.settle()
		r.entries()

		r.Stop()
		// No list shows a speed dial.
		r.update(quiet, speedDial(1))
		r.update(edited, speedDial(2))
		r.update(moved, "<devicePoolName>Default</devicePoolName>")
		r.cucm.Restart()
		r.start()
		healed := func() (uuids []string) {
			for _, e := range r.entries() {
				if e.Action == queue.ActionUpdate {
					uuids = append(uuids, e.UUID)
				}
			}
			return uuids
		}
		fakeclock.Sleep(4 * time.Second)
		first := healed()
		if len(first) < 2 || first[0] != r.phones[moved].UUID || first[1] != r.phones[edited].UUID {
			r.t.Errorf("healed in 4 s: %v", first)
		}
		r.settle()
		if all := slices.Concat(first, healed()); len(all) != 3 || all[2] != r.phones[quiet].UUID {
			r.t.Errorf("healed in all: %v", all)
		}
	})
}

func TestTheEstimateOfALoadIsNearTheTruth(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 100}, func(r *rig) {
		r.track("Phone", "User")
		fakeclock.Sleep(5 * time.Second)
		expected := time.Now().Add(r.Progress()[0].Remaining)
		for !r.Progress()[0].Loaded {
			fakeclock.Sleep(100 * time.Millisecond)
		}
		if off := time.Since(expected); off.Abs() > 3*time.Second {
			r.t.Errorf("the load ended %v after its estimate", off)
		}
		r.settle()
		if left := r.Progress()[0].Remaining; left != 0 {
			r.t.Errorf("%v is left with nothing to fetch", left)
		}
	})
}
