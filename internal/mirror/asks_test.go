package mirror_test

import (
	"bytes"
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/object"
)

// lastOfABulkJob changes every phone at once, and returns the one whose fetch comes last.
func (r *rig) lastOfABulkJob() object.Key {
	_, err := r.cucm.RemoveService("")
	check(r.t, err)
	check(r.t, r.Log.Sync(r.t.Context()))
	changes := r.entries()
	for i := len(changes) - 1; ; i-- {
		if changes[i].Type == "Phone" && !changes[i].Derived {
			return object.Key{Type: "Phone", UUID: changes[i].UUID}
		}
	}
}

func (r *rig) isStale(key object.Key) bool {
	o, err := r.Copy(r.t.Context(), key)
	check(r.t, err)
	return o.Stale
}

func TestAGetOfAStaleObjectMovesItsFetchUp(t *testing.T) {
	loaded(t, 100, func(r *rig) {
		key := r.lastOfABulkJob()
		fakeclock.Sleep(3 * time.Second)
		o, err := r.Get(r.t.Context(), key.Type, key.UUID, nil)
		check(r.t, err)
		if !o.Stale {
			r.t.Fatal("the copy is not marked stale")
		}
		fakeclock.Sleep(3 * time.Second)
		if r.isStale(key) {
			r.t.Error("the copy is still stale")
		}
	})
}

// mailbox is a mirror.Mailbox in memory.
type mailbox struct {
	mu    sync.Mutex
	value []byte
}

func (m *mailbox) Load(context.Context) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.value, nil
}

func (m *mailbox) Update(_ context.Context, change func([]byte) ([]byte, error)) (err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.value, err = change(m.value)
	return err
}

func TestAFollowerPassesAnAskOnToTheLeader(t *testing.T) {
	loaded(t, 100, func(r *rig) {
		r.config.Mailbox = &mailbox{}
		r.start()
		key := r.lastOfABulkJob()

		config := r.config
		config.Client = r.cucm.Client(false)
		config.Log = r.Log
		var err error
		config.Store, err = r.db.Objects(r.t.Context(), "default")
		check(r.t, err)
		follower, err := mirror.Open(r.t.Context(), config)
		check(r.t, err)
		r.Log.SetKeeper(r.Mirror) // The two share one log here, which stays the leader's.

		_, err = follower.Get(r.t.Context(), key.Type, key.UUID, nil)
		check(r.t, err)
		follower.Follow(r.t.Context())
		fakeclock.Sleep(4 * time.Second)
		if r.isStale(key) {
			r.t.Error("the copy is still stale")
		}
	})
}

func TestAFreshGetCorrectsACopyThatNoChangeMarked(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		r.cucm.SetHook(func(w http.ResponseWriter, _ string, serve func()) {
			serve()
			reply := w.(*httptest.ResponseRecorder)
			reply.Body = bytes.NewBufferString(strings.ReplaceAll(reply.Body.String(), "<isActive>true<", "<isActive>false<"))
		})
		phone := r.phones[0]
		o, err := r.GetFresh(r.t.Context(), "Phone", phone.Name, nil)
		check(r.t, err)
		if o.Fields["isActive"] != "false" || o.Stale {
			r.t.Errorf("got %+v", o)
		}
		r.settle()
		r.wantLog("derived update Phone " + phone.Name + " isActive:true>false")
	})
}

func TestAGetAfterAGapMovesAFetchUpWhileListsFail(t *testing.T) {
	loaded(t, 3, func(r *rig) {
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "listPhone") {
				w.WriteHeader(http.StatusBadGateway)
				return
			}
			serve()
		})
		r.cucm.Restart()
		fakeclock.Sleep(10 * time.Second)
		key := object.Key{Type: "Phone", UUID: r.phones[0].UUID}
		o, err := r.Get(r.t.Context(), key.Type, key.UUID, nil)
		check(r.t, err)
		fakeclock.Sleep(3 * time.Second)
		if !o.Stale || r.isStale(key) {
			r.t.Errorf("stale at the get: %v, and later: %v", o.Stale, r.isStale(key))
		}
	})
}

func TestALoneChangeDoesNotWaitForItsObjectsPeriodicCheck(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		r.config.Recheck = time.Minute
		r.start()
		for gets := r.calls("getPhone"); r.calls("getPhone") == gets; {
			fakeclock.Sleep(100 * time.Millisecond)
		}
		r.update(0, speedDial(1))
		fakeclock.Sleep(5 * time.Second)
		if entries := r.entries(); len(entries) != 2 || !entries[1].Derived {
			r.t.Errorf("after 5 s the log has %d entries", len(entries))
		}
	})
}
