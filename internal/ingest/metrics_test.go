package ingest

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// wantMetrics names a series like polls_total:ok, and takes a histogram's count.
func (r *rig) wantMetrics(want map[string]float64) {
	r.t.Helper()
	got := map[string]float64{}
	for _, family := range must(r.registry.Gather()) {
		for _, m := range family.GetMetric() {
			name := family.GetName()
			for _, label := range m.GetLabel() {
				name += ":" + label.GetValue()
			}
			got[name] = m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
		}
	}
	for name, value := range want {
		if v, ok := got["cnfgw_"+name]; !ok || v != value {
			r.t.Errorf("%s is %v (present: %t), want %v", name, v, ok, value)
		}
	}
}

func TestMetrics(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var replies []string
		r := openRig(t, "cucm", transportFunc(func(*http.Request) (*http.Response, error) {
			w := httptest.NewRecorder()
			if len(replies) == 0 {
				w.WriteHeader(http.StatusUnauthorized)
			} else {
				scriptedReply(w, replies[0])
				replies = replies[1:]
			}
			return w.Result(), nil
		}))
		poll := func(script ...string) {
			replies = script
			err := r.reader.poll(t.Context())
			r.reader.metrics.polled(err, 0)
			r.finish(r.begin(), err)
		}
		fakeclock.Sleep(5 * time.Second)
		r.wantMetrics(map[string]float64{
			"polls_total:store": 0, "gaps_total:restart": 0, "reply_defects_total:skipped_id": 0, "connected": 0,
			"sync_age_seconds": 5, "cucm_queue_capacity_changes": 100_000, "password_refused": 0,
		})
		poll("A 1 9 4 1 3", "cut")
		r.wantMetrics(map[string]float64{
			"polls_total:unreadable": 1, "changes_total": 2, "reply_defects_total:skipped_id": 1, "cucm_unread_changes": 6,
			"cucm_queue_capacity_changes": 100_000,
		})
		poll("fault", "A 8 9 10 8 9")
		r.wantMetrics(map[string]float64{
			"polls_total:ok": 1, "gaps_total:overflow": 1, "cucm_unread_changes": 0, "cucm_queue_capacity_changes": 2,
			"connected": 1, "sync_age_seconds": 0, "poll_duration_seconds": 2,
		})
		poll("A 8 11 12 10 11")
		poll()
		r.wantMetrics(map[string]float64{"cucm_queue_capacity_changes": 4, "polls_total:refused": 1, "password_refused": 1, "connected": 0})
		fakeclock.Sleep(time.Minute)
		r.start(r.reader.client)
		r.wantMetrics(map[string]float64{"sync_age_seconds": 60})
	})
}

func TestPollResults(t *testing.T) {
	for err, want := range map[error]string{
		errors.New("no route"):                 "unreachable",
		&axl.StatusError{Status: 503}:          "unreachable",
		axl.ErrTimeout:                         "timeout",
		axl.ErrMissingRole:                     "refused",
		fmt.Errorf("%w (hint)", &axl.Fault{}):  "fault",
		axl.ErrNotXML:                          "unreadable",
		errMixedQueues:                         "unreadable",
		storeError{errors.New("disk is full")}: "store",
		axl.ErrUnrecorded:                      "store",
	} {
		if got := resultOf(err); got != want {
			t.Errorf("%v is %s, want %s", err, got, want)
		}
	}
}

func TestSyncAgeAfterTheClockStepsBack(t *testing.T) {
	r := openRig(t, "cucm", &awkwardCUCM{queueID: "A", last: 3})
	r.poll()
	// A bubble's clock starts in 2000, long before that poll.
	synctest.Test(t, func(*testing.T) {
		r.start(r.reader.client)
		fakeclock.Sleep(time.Minute)
		r.wantMetrics(map[string]float64{"sync_age_seconds": 60})
		r.poll()
		fakeclock.Sleep(time.Second)
		r.wantMetrics(map[string]float64{"sync_age_seconds": 1})
	})
}
