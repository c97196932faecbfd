package mirror_test

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/queue"
)

// A lone change's fetch is logged even if a second change comes during it. The details
// view must show that second change once, whichever side of the get it fell on.
func TestAChangeDuringALoneFetchIsShownOnce(t *testing.T) {
	const dirn = " speeddials/speeddial[1]/dirn:"
	for name, c := range map[string]struct {
		beforeGet, thenRemoved bool
		want                   []string
	}{
		"before the get":          {beforeGet: true, want: []string{dirn + "1>3"}},
		"after the get":           {want: []string{dirn + "1>2", dirn + "2>3"}},
		"after the get, and gone": {thenRemoved: true, want: []string{dirn + "1>2", "", "removal"}},
	} {
		t.Run(name, func(t *testing.T) {
			loaded(t, 2, func(r *rig) {
				r.update(0, speedDial(1))
				r.settle()
				filter := queue.Filter{Types: []string{"Phone"}, Derived: true, Details: true}
				known := len(r.readAll(filter))

				var gets atomic.Int32
				r.cucm.SetHook(func(_ http.ResponseWriter, request string, serve func()) {
					if !strings.Contains(request, "getPhone") {
						serve()
						return
					}
					isFirst := gets.Add(1) == 1
					if isFirst && c.beforeGet {
						r.update(0, speedDial(3))
					}
					if !isFirst && c.thenRemoved {
						r.cucm.Try("removePhone", "<uuid>%s</uuid>", r.phones[0].UUID)
					}
					serve()
					if isFirst && !c.beforeGet {
						r.update(0, speedDial(3))
					}
				})
				r.update(0, speedDial(2))
				r.settle()

				var got []string
				for _, e := range r.readAll(filter)[known:] {
					_, tags, _ := strings.Cut(describe(e), r.phones[0].Name)
					if e.Action == queue.ActionRemove {
						tags = "removal"
					}
					got = append(got, tags)
				}
				if !slices.Equal(got, c.want) {
					t.Errorf("details:\n got %q\nwant %q", got, c.want)
				}
			})
		})
	}
}

func TestASlowListAndASlowGetDoNotBringARemovedObjectBack(t *testing.T) {
	loaded(t, 2, func(r *rig) {
		r.cucm.SetHook(func(_ http.ResponseWriter, request string, serve func()) {
			serve()
			if strings.Contains(request, "listPhone") || strings.Contains(request, "getPhone") {
				time.Sleep(15 * time.Second)
			}
		})
		r.cucm.Restart()
		fakeclock.Sleep(5 * time.Second)
		r.update(0, speedDial(1))
		fakeclock.Sleep(5 * time.Second)
		r.cucm.Do("removePhone", "<uuid>%s</uuid>", r.phones[0].UUID)
		r.cucm.SetHook(nil)
		r.settle()
		for _, e := range r.entries() {
			if e.Action == queue.ActionAdd {
				t.Errorf("the log has %q", describe(e))
			}
		}
	})
}
