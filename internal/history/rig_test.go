package history_test

import (
	"math/rand/v2"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/history"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

var tracked = []string{"Phone", "User", "Line"}

// row is an object as the simulator flattens it.
type row = map[string][]string

// truth is what CUCM had from some time on: each type's objects by uuid.
type truth struct {
	since   time.Time
	objects map[string]map[string]row
}

// call is a request that CUCM answered.
type call struct {
	began, ended time.Time
}

// rig is a gateway on a slow simulator, with a record of both. Every sleep is on synctest's clock.
type rig struct {
	*mirrortest.Gateway
	t      *testing.T
	cucm   *mirrortest.CUCM
	db     *store.DB
	truths []truth
	// restarts has the times at which a test restarted the gateway or CUCM.
	restarts []time.Time

	// mu guards the fields below.
	mu     sync.Mutex
	source *rand.Rand
	polls  []call
	gets   map[string][]call
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inOffice runs a test once the copies have loaded.
func inOffice(t *testing.T, seed uint64, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		db, err := store.Open(t.Context(), store.Memory)
		check(t, err)
		t.Cleanup(func() { _ = db.Close() })
		r := &rig{
			t:      t,
			db:     db,
			cucm:   mirrortest.NewCUCM(t, simulator.Options{Phones: 5, Seed: seed + 1, QueueSize: 40, PageSize: 7}),
			source: rand.New(rand.NewPCG(seed, 0)),
			gets:   map[string][]call{},
		}
		r.cucm.SetHook(r.serveSlowly)
		r.start()
		r.settle()
		r.write(func() {})
		test(r)
	})
}

func (r *rig) random(n int) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.source.IntN(n)
}

func (r *rig) pause(most time.Duration) {
	time.Sleep(time.Millisecond + time.Duration(r.random(int(most))))
}

var uuidInRequest = regexp.MustCompile(`<uuid>\{(.*?)\}`)

func (r *rig) serveSlowly(_ http.ResponseWriter, request string, serve func()) {
	c := call{began: time.Now()}
	serve()
	if !strings.Contains(request, "listChange") {
		r.pause(time.Second)
	}
	c.ended = time.Now()

	r.mu.Lock()
	defer r.mu.Unlock()
	if match := uuidInRequest.FindStringSubmatch(request); match != nil {
		uuid := strings.ToLower(match[1])
		r.gets[uuid] = append(r.gets[uuid], c)
	} else if strings.Contains(request, "listChange") {
		r.polls = append(r.polls, c)
	}
}

func (r *rig) start() {
	if r.Gateway != nil {
		r.Stop()
	}
	r.Gateway = r.cucm.Start(r.db, mirror.Config{Track: tracked, Rate: 5})
}

func (r *rig) settle() {
	fakeclock.Sleep(time.Minute)
	for _, p := range r.Progress() {
		if p.Healing || p.Stale > 0 {
			r.t.Fatalf("not settled: %+v", p)
		}
	}
}

// write runs a change to CUCM, and notes what CUCM then has.
func (r *rig) write(change func()) {
	// No poll may fall on the same instant, or their order would be unknown.
	time.Sleep(time.Duration(1+r.random(999)) * time.Microsecond)
	change()
	now := truth{since: time.Now(), objects: map[string]map[string]row{}}
	for _, objectType := range tracked {
		var err error
		now.objects[objectType], err = r.cucm.Objects(objectType)
		check(r.t, err)
	}
	r.truths = append(r.truths, now)
}

func (r *rig) truthAt(at time.Time) truth {
	last := r.truths[0]
	for _, t := range r.truths {
		if !t.since.After(at) {
			last = t
		}
	}
	return last
}

// everHad returns the uuid of every object of a type that CUCM had at any time.
func (r *rig) everHad(objectType string) []string {
	var uuids []string
	seen := map[string]bool{}
	for _, t := range r.truths {
		for uuid := range t.objects[objectType] {
			if !seen[uuid] {
				seen[uuid] = true
				uuids = append(uuids, uuid)
			}
		}
	}
	return uuids
}

func (r *rig) history() history.Reader {
	return history.Reader{Log: r.Log, Store: r.Copies()}
}

// someTime returns a time from the first write until now.
func (r *rig) someTime() time.Time {
	first := r.truths[0].since
	return first.Add(time.Duration(r.random(int(time.Since(first)) + 1))).Truncate(time.Microsecond).Add(time.Microsecond)
}

// changes returns CUCM's own entries in the log, and its gaps.
func (r *rig) changes() []*queue.Entry {
	all, _ := r.ReadLog(r.t, queue.Query{AllowGaps: true})
	return all
}
