package mirror_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// A user names an object without its uuid, and no fetch of that object ever shows the name.
func TestAMentionOfANameThatTheCopyNeverHadIsRefreshed(t *testing.T) {
	const device = "<associatedDevices><device>SEPA</device></associatedDevices>"
	renamePhone := func(r *rig) { r.cucm.Do("updatePhone", "<name>SEPA</name><newName>SEPB</newName>") }
	renamePartition := func(r *rig, from, to string) {
		r.cucm.Do("updateRoutePartition", "<name>%s</name><newName>%s</newName>", from, to)
	}
	const line = "<pattern>10001</pattern><routePartitionName>A</routePartitionName>"
	for _, c := range []struct {
		name, mention string
		begin, end    func(*rig)
	}{
		{"a new phone", device, func(r *rig) { r.cucm.Do("addPhone", newPhone, "SEPA") }, renamePhone},
		{
			"a phone renamed in a gap", device,
			func(r *rig) { r.Stop(); r.update(1, "<newName>SEPA</newName>"); r.cucm.Restart(); r.start() }, renamePhone,
		},
		{
			"a line in a renamed partition", "<primaryExtension>" + line + "</primaryExtension>",
			func(r *rig) { renamePartition(r, "Internal_PT", "A") },
			func(r *rig) { r.cucm.Do("updateLine", line+"<newPattern>9</newPattern>") },
		},
		{
			"a partition renamed twice", "<primaryExtension>" + line + "</primaryExtension>",
			func(r *rig) { renamePartition(r, "Internal_PT", "A") }, func(r *rig) { renamePartition(r, "A", "B") },
		},
	} {
		// The slow fetch is still under way at the second rename.
		for _, slow := range []time.Duration{0, 20 * time.Second} {
			t.Run(fmt.Sprint(c.name, ", fetched in ", slow), func(t *testing.T) {
				inOffice(t, simulator.Options{Phones: 3}, func(r *rig) {
					r.config.Track = []string{"Phone", "User", "Line"}
					r.start()
					r.settle()
					user := r.cucm.All("User")[0].UUID
					r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
						if strings.Contains(request, "getPhone") || strings.Contains(request, "getLine") {
							mirrortest.Fault(w, -2, "passing trouble")
						} else if serve(); strings.Contains(strings.ToLower(request), user) {
							time.Sleep(slow)
						}
					})
					c.begin(r)
					r.cucm.Do("updateUser", "<uuid>%s</uuid>%s", user, c.mention)
					fakeclock.Sleep(10 * time.Second)
					c.end(r)
					r.cucm.SetHook(nil)
					fakeclock.Sleep(time.Minute)
					r.settle()
					r.wantTrue("User", r.copies("User"))
				})
			})
		}
	}
}

func TestANameThatComesAndGoesWithinOnePollIsRefreshed(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 3}, func(r *rig) {
		r.config.Track = []string{"Phone", "User"}
		r.start()
		r.settle()
		user := r.cucm.All("User")[0].UUID
		// Both changes come while the user's get is under way, and it reads what is between.
		var once sync.Once
		r.cucm.SetHook(func(_ http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "getUser") {
				once.Do(func() {
					r.update(0, "<newName>SEPA</newName>"+speedDial(1))
					serve()
					r.update(0, "<newName>SEPB</newName>"+speedDial(2))
					serve = func() {}
				})
			}
			serve()
		})
		r.cucm.Do("updateUser", "<uuid>%s</uuid><associatedDevices><device>%s</device></associatedDevices>", user, r.phones[0].Name)
		r.settle()
		r.wantTrue("User", r.copies("User"))
	})
}

// withRoutePoints runs a test in an office whose lines all name a device that is no phone.
func withRoutePoints(t *testing.T, phones int, test func(*rig)) {
	inOffice(t, simulator.Options{Phones: phones}, func(r *rig) {
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if serve(); strings.Contains(request, "getLine") {
				reply := w.(*httptest.ResponseRecorder)
				reply.Body = bytes.NewBufferString(strings.Replace(reply.Body.String(), "<device>", "<device>RoutePoint</device><device>", 1))
			}
		})
		r.config.Track = []string{"Phone", "User", "Line"}
		r.start()
		test(r)
	})
}

func TestMentionsOfUntrackedDevicesHoldUpNoLoad(t *testing.T) {
	withRoutePoints(t, 40, func(r *rig) {
		// The three types take turns, so each has been half loaded by now.
		fakeclock.Sleep(11 * time.Second)
		for i := range 10 {
			r.update(i, speedDial(i))
			fakeclock.Sleep(time.Second)
		}
		// The load and the updates are 130 gets, or 26 s. Rechecks may take a quarter of the turns.
		fakeclock.Sleep(14 * time.Second)
		if r.Log.Info().Healing {
			r.t.Errorf("still loading: %+v", r.Progress())
		}
		r.settle()
		if gets := r.calls("getLine"); gets <= 40 || gets > 80 {
			r.t.Errorf("%d gets of 40 lines in all, want one more for some", gets)
		}
	})
}

func TestMentionsOfUntrackedDevicesCostNothingAtOrdinaryChanges(t *testing.T) {
	withRoutePoints(t, 3, func(r *rig) {
		r.settle()
		gets := r.calls("getLine") + r.calls("getUser")
		r.update(0, speedDial(1))
		r.update(0, speedDial(2))
		r.cucm.Do("addPhone", newPhone, "SEPA")
		r.cucm.Do("updatePhone", "<name>SEPA</name>%s", speedDial(3))
		r.cucm.Emit(simulator.Change{Type: "RoutePattern", UUID: "00000000-0000-0000-0000-000000000001", Action: "u", DoGet: true})
		if r.settle(); r.calls("getLine")+r.calls("getUser") != gets {
			r.t.Errorf("%d lines and users were fetched", r.calls("getLine")+r.calls("getUser")-gets)
		}
	})
}
