package mirror_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/e2e/history"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/queue"
)

// witness notes every version of the tracked objects, and holds the gateway to them.
type witness struct {
	*rig
	ledger history.Ledger
	// unmarked counts the copies that it has judged.
	unmarked int
}

func newWitness(r *rig) *witness {
	w := &witness{rig: r}
	w.watch(func() {})
	return w
}

// watch runs a write to CUCM, and notes its effect.
func (w *witness) watch(write func()) {
	w.ledger.Write(func() (history.Table, string, uint64) {
		write()
		table := history.Table{}
		for _, objectType := range w.config.Track {
			objects, err := w.cucm.Objects(objectType)
			check(w.t, err)
			for uuid, row := range objects {
				table[uuid] = row
			}
		}
		q := w.cucm.Queue()
		return table, q.ID, q.Last + 1
	})
}

// burst makes its changes one by one, since an old value may be from between them.
func (w *witness) burst(changes int) {
	for range changes {
		w.watch(func() { w.cucm.Burst(1) })
	}
}

// judgeCopies wants each copy to be marked stale, or else as new as the log.
func (w *witness) judgeCopies() {
	info := w.Log.Info()
	for _, objectType := range w.config.Track {
		for uuid, o := range w.copies(objectType) {
			if o.Stale {
				continue
			}
			w.unmarked++
			verdict := w.ledger.Unmarked(uuid, history.RowOf(o.Fields), info.QueueID, info.NextChangeID)
			w.wantNoVerdict(verdict)
		}
	}
}

// judgeDetails reads the whole log. All must have been fetched.
func (w *witness) judgeDetails() {
	reader := w.ledger.NewDetailsReader()
	for _, e := range w.readAll(queue.Filter{Types: w.config.Track}) {
		if e.Gap == nil {
			reader.Raw(e.UUID, history.ChangeID{Queue: e.QueueID, ID: e.ChangeID})
		}
	}
	for _, e := range w.readAll(queue.Filter{Types: w.config.Track, Derived: true, Details: true}) {
		if e.Gap == nil {
			w.wantNoVerdict(reader.Got(detailOf(e)))
		}
	}
	w.wantNoVerdict(reader.Ends())
}

func detailOf(e *queue.Entry) history.Detail {
	actions := map[queue.Action]string{queue.ActionAdd: "a", queue.ActionUpdate: "u", queue.ActionRemove: "r"}
	d := history.Detail{UUID: e.UUID, Action: actions[e.Action]}
	if !e.Derived {
		d.Own = history.ChangeID{Queue: e.QueueID, ID: e.ChangeID}
	}
	if e.Cause != nil {
		d.Cause = history.ChangeID{Queue: e.Cause.QueueID, ID: e.Cause.ChangeID}
	}
	for _, tag := range e.Tags {
		d.Tags = append(d.Tags, history.Tag(tag))
	}
	return d
}

// wantNoVerdict ends the test at a violation, and shows the entries of the object concerned.
func (r *rig) wantNoVerdict(verdict string) {
	r.t.Helper()
	if verdict == "" {
		return
	}
	roles := map[object.Role]string{object.Omitted: "omitted", object.Exact: "exact", object.StandIn: "stand-in"}
	lines := []string{verdict}
	for _, e := range r.readAll(queue.Filter{Derived: true}) {
		if strings.Contains(verdict, e.UUID) {
			lines = append(lines, fmt.Sprintf("%s #%d %s %.300s", e.Observed.Format("04:05.0"), e.ChangeID, roles[e.Role], describe(e)))
		}
	}
	r.t.Fatal(strings.Join(slices.Compact(lines), "\n"))
}

func (r *rig) readAll(filter queue.Filter) []*queue.Entry {
	all, _ := r.ReadLog(r.t, queue.Query{AllowGaps: true, Filter: filter})
	return all
}

// A user names its line's partition without the uuid, so only the line's row links the two.
func TestARenameMarksAUserWhoseLineIsOnlyListed(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 3}, func(r *rig) {
		r.config.Track = []string{"User", "Line"}
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "getLine") {
				mirrortest.Fault(w, -2, "passing trouble")
				return
			}
			serve()
		})
		w := newWitness(r)
		r.start()
		fakeclock.Sleep(10 * time.Second)
		w.watch(func() { r.cucm.Do("updateRoutePartition", "<name>Internal_PT</name><newName>Inside_PT</newName>") })
		for range 10 {
			fakeclock.Sleep(time.Second)
			w.judgeCopies()
		}
		r.wantTrue("User", r.copies("User"))
	})
}

func TestARenameMarksAPhoneWhoseLineWasNeverRead(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 3}, func(r *rig) {
		r.config.Track = []string{"Phone", "Line"}
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "getLine") || strings.Contains(request, "listLine") {
				mirrortest.Fault(w, -2, "passing trouble")
				return
			}
			serve()
		})
		w := newWitness(r)
		r.start()
		fakeclock.Sleep(10 * time.Second)
		w.watch(func() {
			r.cucm.Do("updateLine", "<uuid>%s</uuid><newPattern>9</newPattern>", r.cucm.All("Line")[0].UUID)
		})
		for range 10 {
			fakeclock.Sleep(time.Second)
			w.judgeCopies()
		}
		r.wantTrue("Phone", r.copies("Phone"))
	})
}
