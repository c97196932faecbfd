package mirror_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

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
					time.Sleep(10 * time.Second)
					c.end(r)
					r.cucm.SetHook(nil)
					time.Sleep(time.Minute)
					r.settle()
					r.wantTrue("User", r.copies("User"))
				})
			})
		}
	}
}

func TestAMentionOfAnUntrackedDeviceIsNotFetchedAtEveryChange(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 3}, func(r *rig) {
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if serve(); strings.Contains(request, "getUser") {
				reply := w.(*httptest.ResponseRecorder)
				reply.Body = bytes.NewBufferString(strings.Replace(reply.Body.String(), "<device>", "<device>RoutePoint</device><device>", 1))
			}
		})
		r.config.Track = []string{"Phone", "User"}
		r.start()
		r.settle()
		// The users were loaded along with the phones, so each may cost one more get.
		for round, most := range []int{3, 0, 0} {
			gets := r.calls("getUser")
			r.cucm.Emit(simulator.Change{Type: "Phone", UUID: r.phones[0].UUID, Action: "u", DoGet: true})
			if r.settle(); r.calls("getUser")-gets > most {
				r.t.Errorf("change %d cost %d gets of users, want at most %d", round+1, r.calls("getUser")-gets, most)
			}
		}
	})
}
