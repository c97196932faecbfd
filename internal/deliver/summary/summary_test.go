package summary

import (
	"fmt"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/deliver"
)

func TestEachDayHasOneDigestThroughDaylightSaving(t *testing.T) {
	for _, name := range []string{"Europe/Berlin", "America/New_York", "America/Santiago"} {
		zone, err := time.LoadLocation(name)
		if err != nil {
			t.Fatal(err)
		}
		// In one zone or another, the first three are skipped or come twice.
		for _, clock := range []string{"00:30", "01:30", "02:30", "07:00"} {
			schedule, _ := ParseSchedule(clock)
			last := schedule.digestAfter(time.Date(2026, 1, 1, 12, 0, 0, 0, zone), zone)
			offTime := 0
			for range 365 {
				next := schedule.digestAfter(last.Add(time.Second), zone)
				if pause := next.Sub(last); pause < 23*time.Hour || pause > 25*time.Hour {
					t.Fatalf("%s in %s: %v follows %v", clock, name, next, last)
				}
				if next.Format("15:04") != clock {
					offTime++
				}
				last = next
			}
			if offTime > 1 {
				t.Errorf("%s in %s: %d digests came at another time", clock, name, offTime)
			}
		}
	}
}

func TestTheStateIsBoundedAndLosesNoCount(t *testing.T) {
	const changes = 1500
	g := gatherer{composer: composer{Options: Options{Zone: time.UTC}}}
	for i := range changes {
		c := &cnfv1.Change{Type: fmt.Sprint("Type", i%250), Uuid: fmt.Sprint(i), Action: cnfv1.Action_ACTION_UPDATE}
		for field := range 12 {
			tag := &cnfv1.ChangedTag{Name: fmt.Sprint("field", i%7, field), OldValue: new(strings.Repeat("a", 200)), Value: strings.Repeat("b", 200)}
			c.ChangedTags = append(c.ChangedTags, tag)
		}
		g.Add([]deliver.Event{{Change: c, Time: time.Unix(int64(i)*60, 0)}})
	}
	if size := len(g.State()); size > 1_500_000 {
		t.Errorf("the state has %d bytes", size)
	}
	s := g.report(g.state.Changes, gaps{}).Fit(func(s Summary) bool { return len(s.Items) <= 5 })
	total := s.Omitted
	for _, item := range s.Items {
		total += item.Count
	}
	if total != changes {
		t.Errorf("the message accounts for %d changes, want %d", total, changes)
	}
}

// The loop asks for the state after each read, and the state may have a megabyte.
func TestTheStateIsEncodedOnlyAfterItChanges(t *testing.T) {
	var g gatherer
	events := []deliver.Event{{Change: &cnfv1.Change{Type: "Phone"}}}
	g.Add(events)
	before := string(g.State())
	if allocations := testing.AllocsPerRun(100, func() { g.State() }); allocations > 0 {
		t.Errorf("an unchanged state took %v allocations", allocations)
	}
	g.Add(events)
	if string(g.State()) == before {
		t.Error("the state lacks the second change")
	}
}

func TestValuesAreMadeSafeAndShowWhereTheyDiffer(t *testing.T) {
	if got, want := cleanValue("a\r\nb\u202e https://x.test WWW.x.test"), "a  b  https[:]//x.test WWW[.]x.test"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	shared := strings.Repeat("Internal:", 40)
	before, after := cleanValues(shared+"Local", shared+"International")
	if !strings.HasSuffix(before, ":Local") || !strings.HasSuffix(after, ":International") {
		t.Errorf("got %q and %q", before, after)
	}
}
