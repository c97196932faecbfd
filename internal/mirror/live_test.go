package mirror_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/fair"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// flood looks up missing users as one caller, on 60 connections, until stop is called.
func (r *rig) flood() (stop func()) {
	ctx, cancel := context.WithCancel(fair.WithCaller(r.t.Context(), "greedy"))
	var connections sync.WaitGroup
	for i := range 60 {
		connections.Go(func() {
			for ctx.Err() == nil {
				if _, err := r.Get(ctx, "User", fmt.Sprint("missing", i), nil); kindOf(err) == object.Busy {
					time.Sleep(10 * time.Millisecond)
				}
			}
		})
	}
	synctest.Wait()
	return func() {
		cancel()
		connections.Wait()
		time.Sleep(5 * time.Second) // calls that have started run to their end
	}
}

func TestAGreedyCallerDelaysAnotherByAFewCalls(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		user := r.cucm.All("User")[0]
		stop := r.flood()
		defer stop()
		modest := fair.WithCaller(r.t.Context(), "modest")
		// The last ones are also far back in the greedy caller's queue.
		for _, name := range []string{user.Name, user.Name, "missing20", "missing40", "missing59"} {
			began := time.Now()
			_, err := r.Get(modest, "User", name, nil)
			if err != nil && (name == user.Name || kindOf(err) != object.NotFound) || time.Since(began) > 2*time.Second {
				r.t.Errorf("%s after %v: %v", name, time.Since(began), err)
			}
		}
	})
}

func TestTrackingKeepsHalfOfTheRate(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 60}, func(r *rig) {
		r.start()
		stop := r.flood()
		defer stop()
		fakeclock.Sleep(10 * time.Second)
		if tracking, clients := r.calls("getPhone"), r.calls("getUser"); tracking < 20 || clients < 20 || tracking+clients > 51 {
			r.t.Errorf("in 10 s at a rate of 5: %d gets for tracking and %d for clients", tracking, clients)
		}
	})
}

func TestReadsThatNobodyWaitsForAreDropped(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		stop := r.flood()
		stop()
		fakeclock.Sleep(time.Minute)
		if gets := r.calls("getUser"); gets > 8 {
			r.t.Errorf("%d gets", gets)
		}
	})
}

func TestAFaultThatBlamesTheRequestIsNoOutage(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "listChange") {
				serve()
			} else {
				mirrortest.Fault(w, 5003, "bad value")
			}
		})
		if _, err := r.Get(r.t.Context(), "User", "jo", nil); kindOf(err) != object.Invalid || !strings.Contains(err.Error(), "bad value") {
			r.t.Errorf("get by name: %v", err)
		}
		if _, err := r.Get(r.t.Context(), "User", missingUUID, nil); kindOf(err) != object.Unsupported {
			r.t.Errorf("get by uuid: %v", err)
		}
		if _, _, err := r.ListLive(r.t.Context(), "User", 0, 10); kindOf(err) != object.Unsupported {
			r.t.Errorf("list: %v", err)
		}
	})
}
