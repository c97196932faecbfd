package summary_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/deliver/slack"
	"github.com/cnfgw/cnfgw/internal/deliver/summary"
	"github.com/cnfgw/cnfgw/internal/deliver/teams"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

func TestClustersAndRetriesTogetherKeepToAChatsRate(t *testing.T) {
	for _, limit := range []struct {
		pace    summary.Pace
		posts   int
		window  time.Duration
		changes int
	}{
		{slack.Pace, 1, time.Second, 10},
		{teams.Pace, 25, 5 * time.Minute, 80},
	} {
		inOffice(t, 1, func(r *rig) {
			clusters := []string{"emea", "amer", "apac"}
			r.options.Pace = limit.pace
			r.startLoops(clusters...)
			r.failWith(errors.New("down"))
			var failed []shown
			for i := range limit.changes {
				if i == 4 {
					failed = r.after(0)
					r.failWith(nil)
				}
				r.emit("Line", 1, simulator.Tag{Name: fmt.Sprint("field", i), Value: "new"})
				fakeclock.Sleep(4 * time.Second)
			}
			taken := r.after(3 * time.Minute)

			told := 0
			for _, message := range taken {
				told += len(message.Items)
			}
			if want := limit.changes * len(clusters); told != want {
				t.Errorf("%d changes were told, want %d", told, want)
			}
			posts := slices.Concat(failed, taken)
			for i, post := range posts[limit.posts:] {
				if span := post.at.Sub(posts[i].at); span < limit.window {
					t.Fatalf("%d posts came within %v", limit.posts+1, span)
				}
			}
		})
	}
}
