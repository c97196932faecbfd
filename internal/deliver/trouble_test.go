package deliver_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/feed"
)

func TestAMisspeltTagIsLogged(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.destination.Request.Tags = []string{"descriptionx"}
		r.start()
		r.stop()
		if logs := r.logs.String(); !strings.Contains(logs, "no field of these types matches") || !strings.Contains(logs, `did you mean \"description\"`) {
			r.t.Errorf("the log is %q", logs)
		}
	})
}

func TestTheCauseOfALongPauseIsShown(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.setJudge(func(context.Context, []deliver.Event) error {
			r.failWith(&deliver.BusyError{RetryAfter: time.Hour, Err: errors.New("gone")})
			return errDown
		})
		r.start()
		r.describe("a")
		if status := r.status(); status.LastError != "gone" {
			r.t.Errorf("got %+v", status)
		}
	})
}

func TestAReceiverThatFailsEveryOtherTryDoesNotFloodTheLog(t *testing.T) {
	inOffice(t, func(r *rig) {
		fails := false
		r.setJudge(func(context.Context, []deliver.Event) error {
			fails = !fails
			if fails {
				return errDown
			}
			return nil
		})
		r.start()
		r.describe("a", "b", "c", "d", "e")
		r.want("a", "b", "c", "d", "e")
		r.stop()
		if logs := r.logs.String(); strings.Count(logs, "is failing") != 1 {
			r.t.Errorf("the log is:\n%s", logs)
		}
	})
}

func TestAFailureEndsWhenNewFiltersDropItsEvent(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.failWith(errDown)
		r.start()
		r.describe("a")
		r.stop()
		r.destination.Request.Types = []string{"User"}
		r.start()
		settle()
		if status := r.status(); status.Failing {
			r.t.Errorf("got %+v", status)
		}
	})
}

func TestRetentionCannotMoveAStartAtOldestUnnoticed(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.describe("lost", "b")
		r.destination.StartAtOldest = true
		r.failWith(errDown)
		r.start()
		r.stop()
		r.retainOnly(1)
		settle()
		r.setJudge(nil)
		r.start()
		settle()
		r.want("gap", "b")
	})
}

func TestWithSendInitialAGapHealsAndRetentionBringsASnapshot(t *testing.T) {
	inOffice(t, func(r *rig) {
		r.destination.Request = feed.Request{Types: []string{"Phone"}, SendInitial: true}
		r.start()
		r.want("start", "add", "add", "add", "done")

		r.cucm.Do("updatePhone", "<uuid>%s</uuid><description>healed</description>", r.cucm.All("Phone")[0].UUID)
		r.cucm.Restart()
		settle()
		r.want("gap", "healed")

		r.retainOnly(1)
		r.failWith(errDown)
		r.describe("held")
		r.describe("lost", "b", "c")
		r.setJudge(nil)
		settle()
		r.want("held", "start", "add", "add", "add", "done")
	})
}
