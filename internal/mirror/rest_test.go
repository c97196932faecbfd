package mirror_test

import (
	"context"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// countingStore counts the reads by which the mirror's loops look for work.
type countingStore struct {
	object.Store
	reads atomic.Int32
}

func (s *countingStore) Trackings(ctx context.Context) ([]object.Tracking, error) {
	s.reads.Add(1)
	return s.Store.Trackings(ctx)
}

func (s *countingStore) Queues(ctx context.Context) ([]object.Queue, error) {
	s.reads.Add(1)
	return s.Store.Queues(ctx)
}

func TestAMirrorWithNoWorkSeldomReadsTheStore(t *testing.T) {
	loaded(t, 3, func(r *rig) {
		r.Stop()
		objects, err := r.db.Objects(r.t.Context(), "default")
		check(r.t, err)
		counting := &countingStore{Store: objects}
		config := r.config
		config.Client = r.cucm.Client(false)
		config.Log = r.Log
		config.Store = counting
		config.Logger = slog.New(slog.DiscardHandler)
		m, err := mirror.Open(r.t.Context(), config)
		check(r.t, err)
		check(r.t, m.TakeOver(r.t.Context()))

		before := counting.reads.Load()
		ctx, cancel := context.WithTimeout(r.t.Context(), time.Minute)
		defer cancel()
		m.Run(ctx)
		if reads := counting.reads.Load() - before; reads == 0 || reads > 10 {
			r.t.Errorf("%d reads in a minute, want 1 to 10", reads)
		}
	})
}

func TestListingIsTrueOnlyDuringAList(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 3}, func(r *rig) {
		r.cucm.SetHook(func(_ http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "listPhone") {
				time.Sleep(10 * time.Second)
			}
			serve()
		})
		r.start()
		fakeclock.Sleep(5 * time.Second)
		during := r.Listing()
		r.settle()
		if !during || r.Listing() {
			r.t.Errorf("Listing is %t during the list, and %t after it", during, r.Listing())
		}
	})
}

// A replica that has handed its cluster over lists no more, so nothing else would end the error.
func TestAFailedListIsNotShownOnceTheMirrorHasStopped(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 3}, func(r *rig) {
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "listPhone") {
				mirrortest.Fault(w, -1, "no list today")
			} else {
				serve()
			}
		})
		r.start()
		fakeclock.Sleep(10 * time.Second)
		leading := r.Progress()[0].LastError
		r.Stop()
		following := r.Progress()[0].LastError
		if !strings.Contains(leading, "no list today") || following != "" {
			r.t.Errorf("the error is %q while the mirror runs, and %q after it", leading, following)
		}
	})
}
