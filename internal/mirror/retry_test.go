package mirror_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
)

// Restarting AXL is how its faults get mended, and it is a gap.
func TestAGapEndsTheWaitAfterFailedCalls(t *testing.T) {
	for _, operation := range []string{"listPhone", "getPhone"} {
		t.Run(operation, func(t *testing.T) {
			loaded(t, 3, func(r *rig) {
				r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
					if strings.Contains(request, operation) {
						mirrortest.Fault(w, -2, "database error")
					} else {
						serve()
					}
				})
				r.cucm.Do("addPhone", newPhone, "SEPA")
				r.cucm.Restart()
				fakeclock.Sleep(10 * time.Minute)

				r.cucm.SetHook(nil)
				r.cucm.Restart()
				fakeclock.Sleep(10 * time.Second)
				if r.Log.Info().Healing || r.Progress()[0].Stale > 0 {
					r.t.Errorf("10 s after the restart: %+v", r.Progress())
				}
				r.wantTrue("Phone", r.copies("Phone"))
			})
		})
	}
}
