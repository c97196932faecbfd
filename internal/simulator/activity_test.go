package simulator_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

func TestBurstMakesRealUpdates(t *testing.T) {
	for _, phones := range []int{0, 5} {
		c := start(t, simulator.Options{Phones: phones})
		c.Burst(200)
		equal(t, c.Queue().Last, 200)
		latest := map[string]simulator.Change{}
		for _, change := range c.Changes() {
			latest[change.UUID] = change
		}
		for uuid, change := range latest {
			object := c.ok("get"+change.Type, "<uuid>"+uuid+"</uuid>").all("return")[0].Children[0]
			equal(t, change.Action, "u")
			equal(t, len(change.Tags) > 0, true)
			for _, tag := range change.Tags {
				equal(t, object.texts(tag.Name), tag.Value)
			}
		}
	}
}

// runOffice runs for a span of fake time.
func runOffice(t *testing.T, sim *simulator.Simulator, perSecond float64, span time.Duration) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), span+time.Microsecond)
		defer cancel()
		sim.RunOffice(ctx, perSecond)
	})
}

func TestOfficeKeepsItsRateAndSeed(t *testing.T) {
	run := func(seed uint64, perSecond float64) []simulator.Change {
		c := start(t, simulator.Options{Seed: seed})
		runOffice(t, c.Simulator, perSecond, 100*time.Second)
		return c.Changes()
	}
	changes := run(1, 10)
	if len(changes) < 995 || len(changes) > 1010 {
		t.Errorf("made %d changes in 100 s at 10 a second", len(changes))
	}
	equal(t, run(1, 10), changes)
	equal(t, run(2, 10)[0].UUID == changes[0].UUID, false)
	equal(t, len(run(1, 0)), 0)
}

func TestOfficeChangesAccountForTheStore(t *testing.T) {
	c := start(t, simulator.Options{Phones: 20, Seed: 3})
	stored := func() map[string]bool {
		uuids := map[string]bool{}
		for kind, key := range keyFields {
			n := c.ok("list"+kind, "<searchCriteria><"+key+">%</"+key+"></searchCriteria><returnedTags/>")
			for _, row := range n.all("return")[0].Children {
				uuids[strings.ToLower(strings.Trim(row.Attrs[0].Value, "{}"))] = true
			}
		}
		return uuids
	}
	replica, before := stored(), len(stored())
	runOffice(t, c.Simulator, 100, 20*time.Second)
	seen := map[string]bool{}
	for _, change := range c.Changes() {
		equal(t, replica[change.UUID], change.Action != "a")
		if replica[change.UUID] = true; change.Action == "r" {
			delete(replica, change.UUID)
		}
		seen[change.Action+" "+change.Type] = true
		for _, tag := range change.Tags {
			seen[tag.Name] = true
		}
	}
	equal(t, replica, stored())
	equal(t, len(replica) <= before+3, true) // hiring and leaving balance
	for _, want := range []string{"a Phone", "r Phone", "a User", "r Line", "u Line", "pin", "name", "devicePoolName"} {
		if !seen[want] {
			t.Errorf("the office never made %q", want)
		}
	}
}
