package summary_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/deliver/summary"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

const (
	// soon is the rig's poll interval, and the second for which a lone change waits.
	soon = 3100 * time.Millisecond
	// soonAfterFetch is the five seconds in which a fetch must explain a lone change, and
	// the same second. How much of it passes depends on whose turn it is to be fetched.
	soonAfterFetch = 6100 * time.Millisecond
)

var newPattern = simulator.Tag{Name: "pattern", Value: "9.911"}

func TestALoneChangeGoesAtOnceWithItsValues(t *testing.T) {
	inOffice(t, 2, func(r *rig) {
		r.set(0, "description", "Lobby")
		fakeclock.Sleep(soon)
		r.startLoop()
		r.set(0, "description", "Front desk")
		got := r.wantOne(soon, "Phone "+r.phones[0].Name+" changed", `description: "Lobby" → "Front desk"`, "!versionStamp")
		if link := got.Items[0].Link; !strings.HasPrefix(link, "https://cnfgw.example.com/?cluster=default&id=") || !strings.HasSuffix(link, "&page=object&type=Phone") {
			r.t.Errorf("the link is %s", link)
		}

		r.emit("Css", 1)
		r.wantOne(soon, "Calling search space", "Unexplained")
		r.emit("User", 1, simulator.Tag{Name: "pin", Value: "24680"})
		r.wantOne(soon, "pin: changed (secret)", "!24680")
		r.cucm.Do("removePhone", "<uuid>%s</uuid>", r.phones[0].UUID)
		r.wantOne(soon, r.phones[0].Name+" removed", `description: "Front desk"`)
		r.wantNone(time.Minute)
	})
}

func TestABulkJobOnAnUntrackedTypeIsOneMessage(t *testing.T) {
	inOffice(t, 1, func(r *rig) {
		r.startLoop()
		r.emit("Line", 1200, simulator.Tag{Name: "voiceMailProfileName", Value: "Unity"})
		r.emit("RoutePattern", 1, newPattern)
		r.wantOne(soon, "Route pattern 9.911 changed", "!lines")
		r.wantOne(time.Minute, "1,200 lines changed: voiceMailProfileName")
	})
}

func TestAJobThatTricklesInIsOneMessageAndHoldsUpNothing(t *testing.T) {
	inOffice(t, 70, func(r *rig) {
		r.startLoop()
		count, err := r.cucm.RemoveService("")
		check(r.t, err)
		r.wantOne(5*time.Second, "IP phone service", "removed", "!phones")
		r.emit("RoutePattern", 1, newPattern)
		r.wantOne(soon, "Route pattern 9.911 changed", "!phones")
		r.set(3, "description", "Front desk")
		r.wantOne(soon, "Front desk", "!phones")
		// This change needs a fetch too, like those of the job. The fetch takes its phone out of the job.
		r.set(69, "speeddials", "<speeddial><dirn>4711</dirn><index>1</index></speeddial>")
		r.wantOne(soonAfterFetch, "4711", "!phones")

		// Neither a restart nor a pause in the fetches ends the job.
		r.wantNone(5 * time.Second)
		r.cucm.SetDownFor(40 * time.Second)
		r.restartAfter(15 * time.Second)
		r.wantOne(4*time.Minute, fmt.Sprint(count-1, " phones changed: services"), "!uuid", "!Uuid", "!may not be over")
	})
}

func TestAFewEqualChangesAreOneItem(t *testing.T) {
	inOffice(t, 4, func(r *rig) {
		r.startLoop()
		_, err := r.cucm.RemoveService("")
		check(r.t, err)
		var text string
		for _, message := range r.after(time.Minute) {
			text += message.Text()
		}
		for _, phone := range r.phones {
			if !strings.Contains(text, phone.Name) || strings.Count(text, "services/service[1]/name") != 1 {
				r.t.Fatalf("want %s, and the field once, in:\n%s", phone.Name, text)
			}
		}

		r.emit("User", 5)
		r.wantOne(soon, "5 users changed", "Unexplained", "!0000")
	})
}

func TestASlowSendDoesNotSplitAJob(t *testing.T) {
	inOffice(t, 1, func(r *rig) {
		r.options.Pace.Burst = 100
		r.startLoop()
		r.failWith(errors.New("down"))
		r.emit("RoutePattern", 1, newPattern)
		for range 5 {
			r.emit("Line", 20)
			r.after(5 * time.Second)
		}
		r.failWith(nil)
		got := r.after(time.Minute)
		if len(got) != 2 || got[1].Subject() != "Lines changed 100 times" {
			r.t.Errorf("got %v, want the route pattern and then the whole job", got)
		}
	})
}

func TestASlowJobBecomesOneMessage(t *testing.T) {
	inOffice(t, 1, func(r *rig) {
		r.startLoop()
		for range 40 {
			r.emit("RoutePattern", 1, newPattern)
			fakeclock.Sleep(3 * time.Second)
		}
		if got := len(r.after(0)); got != 19 {
			r.t.Errorf("%d changes went singly, want 19", got)
		}
		r.wantOne(time.Minute, "Route patterns changed 21 more times: pattern")
	})
}

func TestEveryGathersThroughARestartAndAFailure(t *testing.T) {
	inOffice(t, 1, func(r *rig) {
		r.options.Schedule = summary.Schedule{Every: 2 * time.Minute}
		r.startLoop()
		r.set(0, "description", "Lobby")
		r.wantNone(time.Minute)
		r.restartAfter(time.Second)
		r.emit("RoutePattern", 1, newPattern)
		r.wantNone(55 * time.Second)

		r.failWith(errors.New("down"))
		failed := r.after(10 * time.Second)
		r.restartAfter(time.Second)
		r.failWith(nil)
		tries := r.after(time.Minute)
		got := tries[len(tries)-1]
		if len(failed) < 2 || failed[0].ID != got.ID || got.Title != "Changes to 1 phone, 1 route pattern" {
			r.t.Errorf("the tries were %v, and then %v", failed, got)
		}
		r.restartAfter(time.Second)
		r.wantNone(3 * time.Minute)
	})
}

func TestAnOutageAndItsEndAreToldOnceEach(t *testing.T) {
	inOffice(t, 1, func(r *rig) {
		r.options.Schedule = summary.Schedule{Daily: true, Hour: 7}
		r.startLoop()
		r.cucm.SetDownFor(time.Minute)
		r.wantNone(3 * time.Minute)

		r.cucm.SetDown(true)
		r.wantNone(4 * time.Minute)
		r.wantOne(2*time.Minute, "CUCM is unreachable", "5 minutes")
		r.restartAfter(time.Second)
		r.wantNone(6 * time.Minute)
		r.cucm.SetDown(false)
		r.wantOne(2*time.Minute, "CUCM is reachable again", "unreachable for 12 minutes")
	})
}

func TestAGapIsToldPlainly(t *testing.T) {
	inOffice(t, 1, func(r *rig) {
		r.startLoop()
		r.cucm.Restart()
		r.wantOne(time.Minute, "Changes may have been missed", "AXL service restarted")
	})
}

func TestADigestHasNetDifferences(t *testing.T) {
	inOffice(t, 3, func(r *rig) {
		r.set(0, "description", "Lobby")
		r.set(1, "description", "Kitchen")
		fakeclock.Sleep(10 * time.Second)
		r.options.Schedule = summary.Schedule{Daily: true, Minute: 3}
		r.startLoop()
		for _, descriptions := range [][2]string{{"Passing", "Undone"}, {"Front desk", "Kitchen"}} {
			fakeclock.Sleep(10 * time.Second)
			r.set(0, "description", descriptions[0])
			r.set(1, "description", descriptions[1])
		}
		r.emit("RoutePattern", 1, newPattern)
		r.wantNone(80 * time.Second)
		r.wantOne(20*time.Second, "Daily digest: 1 phone, 1 route pattern", `"Lobby" → "Front desk"`, "For route patterns, this shows every change",
			"!Passing", "!"+r.phones[1].Name, "!late", "!partial", "!stale")

		// A day without news has no digest.
		r.restartAfter(24 * time.Hour)
		r.wantNone(time.Minute)

		// The gateway is down at the time, for two days running.
		r.gateway.Stop()
		r.set(0, "description", "Back office")
		r.restartAfter(49 * time.Hour)
		r.wantOne(time.Minute, `"Front desk" → "Back office"`, "This digest is late", "!route pattern")

		r.set(0, "description", "Cellar")
		r.wantNone(10 * time.Second)
		r.cucm.SetDown(true)
		r.restartAfter(24 * time.Hour)
		r.wantOne(3*time.Minute, "Cellar", "This digest is stale")
	})
}

func TestADigestKeepsToTheFiltersAndTellsOfSecrets(t *testing.T) {
	inOffice(t, 4, func(r *rig) {
		r.options.Schedule = summary.Schedule{Daily: true, Minute: 2}
		r.options.Request.Names = []string{r.phones[0].Name, r.phones[1].Name, r.phones[2].Name}
		r.options.Request.Tags = []string{"descr*", "sshPwd"}
		r.startLoop()
		fakeclock.Sleep(5 * time.Second)
		r.set(0, "description", "Wanted")
		r.set(1, "enableExtensionMobility", "true")
		r.set(3, "description", "Another name")
		r.cucm.Emit(simulator.Change{Type: "Phone", UUID: r.phones[2].UUID, Action: "u", Tags: []simulator.Tag{{Name: "sshPwd", Value: "hunter2"}}})
		r.wantOne(70*time.Second, "Wanted", "sshPwd: changed (secret)", "!hunter2", "!"+r.phones[1].Name, "!Another name")
	})
}

func TestADigestSaysThatFetchesAreMissing(t *testing.T) {
	inOffice(t, 30, func(r *rig) {
		r.options.Schedule = summary.Schedule{Daily: true, Minute: 2}
		r.startLoop()
		fakeclock.Sleep(55 * time.Second)
		_, err := r.cucm.RemoveService("")
		check(r.t, err)
		r.wantOne(time.Minute, "This digest is partial")
	})
}

// A note for each type would take a digest past a chat's limits, since notes are never cut.
func TestADigestHasOneNoteForAllTypesThatAwaitFetches(t *testing.T) {
	inOffice(t, 12, func(r *rig) {
		r.tracked = []string{"Phone", "Line"}
		r.gateway.Stop()
		r.startPoller()
		fakeclock.Sleep(time.Minute)
		r.options.Schedule = summary.Schedule{Daily: true, Minute: 3}
		r.startLoop()
		fakeclock.Sleep(57 * time.Second)
		for _, objectType := range r.tracked {
			for _, object := range r.cucm.All(objectType) {
				r.cucm.Emit(simulator.Change{Type: objectType, UUID: object.UUID, Action: "u", DoGet: true})
			}
		}
		got := r.wantOne(time.Minute)
		if len(got.Notes) != 1 || !strings.Contains(got.Notes[0], "phones") || !strings.Contains(got.Notes[0], "lines") {
			r.t.Errorf("the notes are %q", got.Notes)
		}
	})
}

func TestAJobThatOutlastsThePeriodIsToldWhenItEnds(t *testing.T) {
	inOffice(t, 1, func(r *rig) {
		r.options.Schedule = summary.Schedule{Every: time.Minute}
		r.startLoop()
		for range 13 {
			r.emit("Line", 20)
			r.wantNone(5 * time.Second)
		}
		r.wantOne(10*time.Second, "Lines changed 260 times", "!may not be over")
	})
}

func TestATitleDoesNotCountRepeatedChangesAsObjects(t *testing.T) {
	inOffice(t, 1, func(r *rig) {
		r.startLoop()
		for range 15 {
			r.emit("Line", 2)
			r.emit("RoutePattern", 2, newPattern)
		}
		r.wantOne(time.Minute, "60 changes to lines, route patterns")
	})
}

func TestOnlyTheRestOfAJobIsCalledMore(t *testing.T) {
	inOffice(t, 1, func(r *rig) {
		r.startLoop()
		r.emit("User", 1)
		r.wantOne(soon)
		r.emit("User", 2)
		r.wantOne(soon, "2 users changed")
	})
}
