package mirror_test

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/queue"
)

func (r *rig) openFollower() *mirror.Mirror {
	ctx := r.t.Context()
	config := r.config
	s, err := r.db.Log(ctx, "default")
	check(r.t, err)
	config.Log, err = queue.Open(ctx, s, queue.Options{Shared: true})
	check(r.t, err)
	config.Store, err = r.db.Objects(ctx, "default")
	check(r.t, err)
	follower, err := mirror.Open(ctx, config)
	check(r.t, err)
	return follower
}

// asNextLeader changes the stored trackings as another gateway's TakeOver would.
func (r *rig) asNextLeader(u *object.Update) {
	err := r.Log.Derive(r.t.Context(), func(uint64) ([]*queue.Entry, *object.Update, error) { return nil, u, nil })
	if err != nil {
		r.t.Error(err)
	}
}

func TestAFollowerKnowsOfALoadAsSoonAsItsLeader(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 5}, func(r *rig) {
		t := r.t
		follower := r.openFollower()
		if got := follower.Progress(); len(got) != 1 || got[0].Type != "Phone" || got[0].Loaded {
			t.Fatalf("before any leader: %+v", got)
		}

		r.start()
		r.settle()
		if got, want := follower.Progress()[0], r.Progress()[0]; !got.Loaded || got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

// A leader runs on until it notices that its lease has gone.
func TestALeaderSurvivesANextOneThatTracksFewerTypes(t *testing.T) {
	for _, during := range []string{"listPhone", "getPhone"} {
		t.Run(during, func(t *testing.T) {
			inOffice(t, simulator.Options{Phones: 3}, func(r *rig) {
				log := r.recordLog()
				started := make(chan struct{})
				var once sync.Once
				r.cucm.SetHook(func(_ http.ResponseWriter, request string, serve func()) {
					<-started
					serve()
					if strings.Contains(request, during) {
						once.Do(func() { r.asNextLeader(&object.Update{Untrack: []string{"Phone"}}) })
					}
				})
				r.start()
				close(started)
				fakeclock.Sleep(time.Minute)
				r.wantLog()
				if copies := r.copies("Phone"); len(copies) > 0 || log.count("the copy is loaded") > 0 {
					r.t.Errorf("%d copies of a type that is not tracked, and the log has:\n%s", len(copies), log.text.String())
				}
			})
		})
	}
}

func TestALeaderLeavesTheTypesOfANextOneAlone(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 1}, func(r *rig) {
		log := r.recordLog()
		r.start()
		r.settle()
		r.asNextLeader(&object.Update{Trackings: []object.Tracking{{Type: "User", Invalidated: 1}}})
		fakeclock.Sleep(time.Minute)
		if log.count("type=User") > 0 {
			r.t.Errorf("the log has:\n%s", log.text.String())
		}
	})
}

func TestAFollowerSoonStopsServingACopyThatWasDropped(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		follower := r.openFollower()
		follower.Follow(r.t.Context())
		r.config.Track = nil
		r.start()
		fakeclock.Sleep(time.Second)
		follower.Follow(r.t.Context())
		if p := follower.Progress()[0]; p.Loaded {
			r.t.Errorf("an empty copy passes for whole: %+v", p)
		}
	})
}
