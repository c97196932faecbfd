package mirror_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

// rig is a gateway on a simulator. Every sleep in these tests is on synctest's clock.
type rig struct {
	*mirrortest.Gateway
	t      *testing.T
	cucm   *mirrortest.CUCM
	db     *store.DB
	config mirror.Config
	cursor string
	phones []*axl.Object
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inOffice runs a test whose rig is yet to be started.
func inOffice(t *testing.T, opts simulator.Options, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		db, err := store.Open(t.Context(), store.Memory)
		check(t, err)
		t.Cleanup(func() { _ = db.Close() })
		r := &rig{t: t, cucm: mirrortest.NewCUCM(t, opts), db: db, config: mirror.Config{Track: []string{"phone"}, Rate: 5}}
		r.phones = r.cucm.All("Phone")
		test(r)
	})
}

// loaded runs a test on a copy of so many phones.
func loaded(t *testing.T, phones int, test func(*rig)) {
	inOffice(t, simulator.Options{Phones: phones}, func(r *rig) {
		r.start()
		r.settle()
		r.wantLog()
		test(r)
	})
}

func (r *rig) start() {
	if r.Gateway != nil {
		r.Stop()
	}
	r.Gateway = r.cucm.Start(r.db, r.config)
	// The test's next step must not race with the first poll.
	synctest.Wait()
}

// settle waits until nothing more is to be done, for objects that can be fetched.
func (r *rig) settle() {
	r.t.Helper()
	for range 100 {
		fakeclock.Sleep(5 * time.Second)
		if info := r.Log.Info(); info.Connected && !info.Healing && info.NextChangeID == r.cucm.Queue().Last+1 && r.idle() {
			return
		}
	}
	r.t.Fatalf("never settled: %+v %+v", r.Log.Info(), r.Progress())
}

func (r *rig) idle() bool {
	objects, err := r.db.Objects(r.t.Context(), "default")
	check(r.t, err)
	queues, err := objects.Queues(r.t.Context())
	check(r.t, err)
	parked, err := objects.Parked(r.t.Context())
	check(r.t, err)
	for _, q := range queues {
		if slices.ContainsFunc(parked, func(t object.Tracking) bool { return t.Type == q.Type }) {
			continue
		}
		// Every retry is due at this time.
		due, err := objects.Due(r.t.Context(), q, time.Now().Add(object.MaxRetryWait), 10_000)
		check(r.t, err)
		if slices.ContainsFunc(due, func(rec *object.Record) bool { return rec.Failures < object.FailingAt }) {
			return false
		}
	}
	return true
}

func (r *rig) calls(operation string) int { return r.cucm.Stats().Calls[operation] }

// entries returns what has been logged since the last call.
func (r *rig) entries() (all []*queue.Entry) {
	all, r.cursor = r.ReadLog(r.t, queue.Query{Cursor: r.cursor, AllowGaps: true, Filter: queue.Filter{Derived: true}})
	return all
}

// describe leaves out version stamps, and the tags of a whole new object.
func describe(e *queue.Entry) string {
	if e.Gap != nil {
		return "gap"
	}
	text := map[bool]string{true: "derived "}[e.Derived] + map[queue.Action]string{queue.ActionAdd: "add", queue.ActionUpdate: "update", queue.ActionRemove: "remove"}[e.Action]
	text = strings.TrimSpace(text + " " + e.Type + " " + e.Name)
	for _, tag := range e.Tags {
		switch {
		case tag.Name == "versionStamp", e.Action == queue.ActionAdd:
		case tag.Old == nil:
			text += fmt.Sprintf(" %s:?>%s", tag.Name, tag.Value)
		default:
			text += fmt.Sprintf(" %s:%s>%s", tag.Name, *tag.Old, tag.Value)
		}
	}
	return text
}

func (r *rig) wantLog(want ...string) {
	r.t.Helper()
	var got []string
	for _, e := range r.entries() {
		got = append(got, describe(e))
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("log:\n got %q\nwant %q", got, want)
	}
}

func (r *rig) copies(objectType string) map[string]*object.Object {
	all := map[string]*object.Object{}
	_, err := r.ListCopy(r.t.Context(), objectType, "", 10_000, func(o *object.Object) bool { all[o.UUID] = o; return true })
	check(r.t, err)
	return all
}

// wantTrue compares a table of objects with the simulator's.
func (r *rig) wantTrue(objectType string, table map[string]*object.Object) {
	r.t.Helper()
	t, _ := axl.LookupType(objectType)
	rows, client := r.cucm.All(objectType), r.cucm.Client(false)
	if len(rows) != len(table) {
		r.t.Errorf("%d of %s, and CUCM has %d", len(table), objectType, len(rows))
	}
	for _, row := range rows {
		o, err := client.Get(r.t.Context(), t, map[string]string{"uuid": row.UUID})
		check(r.t, err)
		have, want := table[row.UUID], mirror.Shown(objectType, o)
		if have == nil {
			r.t.Fatalf("%s %s is missing", objectType, o.Name)
		}
		if have.Name != o.Name || !reflect.DeepEqual(have.Fields, want) {
			r.t.Fatalf("%s %s lacks: %s", objectType, have.Name,
				describe(&queue.Entry{Action: queue.ActionUpdate, Name: o.Name, Tags: mirror.Difference(have.Fields, want)}))
		}
	}
}

func (r *rig) update(phone int, content string) {
	r.t.Helper()
	r.cucm.Do("updatePhone", "<uuid>%s</uuid>%s", r.phones[phone].UUID, content)
}

// speedDial is an update that CUCM reports with doGet.
func speedDial(n int) string {
	return fmt.Sprintf("<speeddials><speeddial><dirn>%d</dirn><index>1</index></speeddial></speeddials>", n)
}
