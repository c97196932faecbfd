package mirror_test

import (
	"net/http"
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

// track starts the gateway anew with other types.
func (r *rig) track(types ...string) {
	r.config.Track = types
	r.start()
}

func (r *rig) storedRecords(objectType string) int {
	objects, err := r.db.Objects(r.t.Context(), "default")
	check(r.t, err)
	counts, err := objects.Count(r.t.Context(), object.Tracking{Type: objectType})
	check(r.t, err)
	return counts.Total
}

func TestACopyOutlivesAStartWithoutItsType(t *testing.T) {
	loaded(t, 100, func(r *rig) {
		r.track()
		r.cucm.Do("removePhone", "<uuid>%s</uuid>", r.phones[0].UUID)
		r.update(1, speedDial(7))
		r.settle()
		if o, err := r.Copy(r.t.Context(), object.Key{Type: "Phone", UUID: r.phones[2].UUID}); o != nil || err != nil || len(r.Progress()) != 0 {
			r.t.Errorf("the kept copy is served: %v, %v, %+v", o, err, r.Progress())
		}
		r.entries()

		r.track("Phone")
		if p := r.Progress()[0]; !p.Loaded || !p.Healing || p.Total != 100 {
			r.t.Errorf("when the type is back: %+v", p)
		}
		if o := r.copies("Phone")[r.phones[2].UUID]; !o.Stale {
			r.t.Error("an unchecked copy is not marked stale")
		}
		check(r.t, r.Log.Sync(r.t.Context()))
		o, err := r.Get(r.t.Context(), "Phone", r.phones[1].UUID, nil)
		check(r.t, err)
		if o.Stale || o.Fields["speeddials"] == nil {
			r.t.Error("a get of an unchecked object was answered from the copy")
		}

		r.settle()
		r.wantTrue("Phone", r.copies("Phone"))
		if slices.ContainsFunc(r.entries(), func(e *queue.Entry) bool { return e.Gap != nil }) {
			r.t.Error("a gap was logged, though no change was missed")
		}
	})
}

func TestAKeptCopyIsDroppedAfterTheRetentionPeriod(t *testing.T) {
	loaded(t, 3, func(r *rig) {
		r.config.Retention = 30 * time.Minute
		r.track()
		r.Stop()
		fakeclock.Sleep(20 * time.Minute)
		r.start()
		if n := r.storedRecords("Phone"); n != 3 {
			r.t.Errorf("%d records within the period", n)
		}
		fakeclock.Sleep(61 * time.Minute)
		if n := r.storedRecords("Phone"); n != 0 {
			r.t.Errorf("%d records after the period", n)
		}
	})
}

func TestATypeOfAGroupIsLeftOutIfCUCMLacksIt(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 3}, func(r *rig) {
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "listCss") || strings.Contains(request, "listLine") {
				mirrortest.Fault(w, -1, "No method found for processing request")
				return
			}
			serve()
		})
		r.config.Optional = []string{"Css", "Line", "User"}
		r.track("Phone", "Line")
		fakeclock.Sleep(time.Minute)

		isLoaded := map[string]bool{}
		for _, p := range r.Progress() {
			isLoaded[p.Type] = p.Loaded
		}
		// Line was asked for by name, so its failure must stay in sight.
		_, hasCSS := isLoaded["Css"]
		lineIsLoaded, hasLine := isLoaded["Line"]
		if hasCSS || !hasLine || lineIsLoaded || !isLoaded["User"] || !isLoaded["Phone"] {
			r.t.Errorf("loaded: %v", isLoaded)
		}
	})
}
