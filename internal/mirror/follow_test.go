package mirror_test

import (
	"testing"

	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/queue"
)

func TestAFollowerKnowsOfALoadAsSoonAsItsLeader(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 5}, func(r *rig) {
		t, config := r.t, r.config
		s, err := r.db.Log(t.Context(), "default")
		check(t, err)
		config.Log, err = queue.Open(t.Context(), s, queue.Options{Shared: true})
		check(t, err)
		config.Store, err = r.db.Objects(t.Context(), "default")
		check(t, err)
		follower, err := mirror.Open(t.Context(), config)
		check(t, err)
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
