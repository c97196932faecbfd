package query

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store"
)

var tracked = []string{"Line", "Phone"}

// rig is a gateway on the simulator. Every sleep is on synctest's clock.
type rig struct {
	*testing.T
	cucm   *mirrortest.CUCM
	source Source
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inOffice runs a test once the copies have loaded into the store at an address.
func inOffice(t *testing.T, address string, seed uint64, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		db, err := store.Open(t.Context(), address)
		check(t, err)
		t.Cleanup(func() { _ = db.Close() })
		if db.Shared() {
			lease, err := db.Lease(t.Context(), "default")
			check(t, err)
			_, err = lease.Acquire(t.Context(), time.Hour)
			check(t, err)
		}
		cucm := mirrortest.NewCUCM(t, simulator.Options{Phones: 12, Seed: seed})
		gateway := cucm.Start(db, mirror.Config{Track: tracked, Rate: 100})
		r := &rig{T: t, cucm: cucm, source: Source{Log: gateway.Log, Objects: gateway.Mirror}}
		r.settle()
		test(r)
	})
}

// settle waits until the copies have every change that CUCM has made.
func (r *rig) settle() {
	for isSettled := false; !isSettled; {
		fakeclock.Sleep(5 * time.Second)
		isSettled = true
		for _, p := range r.source.Objects.Progress() {
			isSettled = isSettled && p.Loaded && !p.Healing && p.Stale == 0
		}
	}
}

func (r *rig) describe(uuid, description string) {
	r.cucm.Do("updatePhone", "<uuid>%s</uuid><description>%s</description>", uuid, description)
}

// readPage returns a result's objects, and the position after which the next page begins.
func (r *rig) readPage(result *Result) (objects []*object.Object, next string) {
	r.Helper()
	next, err := result.Read(r.Context(), func(o *object.Object) bool {
		objects = append(objects, o)
		return true
	})
	check(r.T, err)
	return objects, next
}

// count returns how many objects of a type match a filter.
func (r *rig) count(e *Engine, objectType, filter string) int {
	r.Helper()
	result, err := e.List(r.Context(), r.source, List{Type: objectType, Filter: filter, Page: Page{Limit: 1}})
	check(r.T, err)
	return result.Total
}
