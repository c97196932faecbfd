package feed_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

const phoneCount = 5

// office is a simulated CUCM whose phones a gateway has just begun to track.
type office struct {
	feed.Cluster
	t      *testing.T
	db     *store.DB
	cucm   *mirrortest.CUCM
	phones []*axl.Object
}

func inOffice(t *testing.T, test func(*testing.T, *office)) {
	synctest.Test(t, func(t *testing.T) {
		db, err := store.Open(t.Context(), store.Memory)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = db.Close() })
		cucm := mirrortest.NewCUCM(t, simulator.Options{Phones: phoneCount})
		running := cucm.Start(db, mirror.Config{Track: []string{"Phone"}, Rate: 5})
		cluster := feed.Cluster{Log: running.Log, Objects: running.Mirror, Types: feed.NewTypeNames(axl.TypeNames())}
		test(t, &office{Cluster: cluster, t: t, db: db, cucm: cucm, phones: cucm.All("Phone")})
	})
}

// settle is long enough, on synctest's clock, for a load or a healing.
func settle() { fakeclock.Sleep(20 * time.Second) }

func (o *office) describe(phone int, text string) {
	o.cucm.Do("updatePhone", "<uuid>%s</uuid><description>%s</description>", o.phones[phone].UUID, text)
}

// onlyTypes is a scope of some types, or of all if it is empty.
type onlyTypes []string

var errOutOfScope = errors.New("out of scope")

func (allowed onlyTypes) Narrow(types []string) ([]string, error) {
	if len(types) == 0 {
		return allowed, nil
	}
	for _, objectType := range types {
		if len(allowed) > 0 && !slices.Contains(allowed, objectType) {
			return nil, errOutOfScope
		}
	}
	return types, nil
}

func (o *office) open(req feed.Request) *feed.Subscription {
	o.t.Helper()
	s, err := feed.Open(o.t.Context(), o.Cluster, onlyTypes{}, req)
	if err != nil {
		o.t.Fatal(err)
	}
	return s
}

// drain reads two items at a time until there is no more.
func (o *office) drain(s *feed.Subscription) (changes []*cnfv1.Change, stages []feed.Stage, err error) {
	for {
		progress, err := s.Read(o.t.Context(), 2, func(item feed.Item) bool {
			changes = append(changes, item.Message())
			return true
		})
		if err != nil {
			return changes, stages, err
		}
		stages = slices.Compact(append(stages, progress.Stage))
		if !progress.More {
			return changes, stages, nil
		}
	}
}

func (o *office) changes(s *feed.Subscription) []*cnfv1.Change {
	o.t.Helper()
	changes, _, err := o.drain(s)
	if err != nil {
		o.t.Fatal(err)
	}
	return changes
}

func TestAFaultyRequestNamesItsFault(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		now := time.Now()
		for want, req := range map[string]feed.Request{
			`did you mean "Phone"`:  {Types: []string{"Phoen"}},
			"is not a uuid":         {UUIDs: []string{"SEP1"}},
			"is not an action":      {Actions: []cnfv1.Action{99}},
			"tags has an empty":     {Tags: []string{" "}},
			"names has 1001 values": {Names: make([]string, 1001)},
			"is not a view":         {View: 99},
			"go together":           {QueueID: "q"},
			"give one of them":      {QueueID: "q", StartChangeID: 1, Cursor: "latest"},
			"until is before since": {Since: now, Until: now.Add(-time.Second)},
			"needs types":           {SendInitial: true},
			`"User" is not`:         {SendInitial: true, Types: []string{"user"}},
			"not from since":        {SendInitial: true, Types: []string{"Phone"}, Since: now},
		} {
			_, err := feed.Open(t.Context(), o.Cluster, onlyTypes{}, req)
			if !errors.As(err, new(*object.Error)) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}

func TestTheScopeNarrowsOrRefuses(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		o.describe(0, "moved")
		o.cucm.Do("addUser", "<user><userid>jo</userid><lastName>L</lastName></user>")
		settle()

		s, err := feed.Open(t.Context(), o.Cluster, onlyTypes{"User"}, feed.Request{})
		if err != nil {
			t.Fatal(err)
		}
		if got := o.changes(s); len(got) != 1 || got[0].GetType() != "User" {
			t.Errorf("got %v, want the user's add alone", got)
		}
		if _, err := feed.Open(t.Context(), o.Cluster, onlyTypes{"User"}, feed.Request{Types: []string{"phone"}}); !errors.Is(err, errOutOfScope) {
			t.Errorf("another type: %v", err)
		}
	})
}

func TestAnItemThatIsLeftComesAgain(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		s := o.open(feed.Request{StartAtLatest: true})
		o.describe(0, "http://jo:hunter2@host/")
		if timedOut, err := s.Wait(t.Context(), time.After(time.Minute)); timedOut || err != nil {
			t.Fatalf("Wait = %t, %v", timedOut, err)
		}

		before := s.Cursor()
		progress, err := s.Read(t.Context(), 10, func(feed.Item) bool { return false })
		if err != nil || !progress.More || s.Cursor() != before {
			t.Fatalf("leaving an item: %+v, %v", progress, err)
		}
		got := o.changes(s)
		if len(got) != 1 || got[0].GetCursor() != s.Cursor() || got[0].GetChangedTags()[0].GetValue() != "http://***@host/" {
			t.Errorf("got %v, want the change without its secret", got)
		}
	})
}

func TestAGapIsAnErrorUnlessAllowedOrHealed(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		phones := []string{"Phone"}
		type reading struct {
			req        feed.Request
			wantMissed bool
		}
		readings := []reading{
			{feed.Request{Types: phones}, true},
			{feed.Request{AllowGaps: true}, false},
			{feed.Request{View: cnfv1.View_VIEW_RESOLVED}, true},
			{feed.Request{View: cnfv1.View_VIEW_RESOLVED, Types: []string{"User"}}, true},
			{feed.Request{View: cnfv1.View_VIEW_RESOLVED, Types: phones}, false},
		}
		o.cucm.Restart()
		settle()

		for _, r := range readings {
			got, _, err := o.drain(o.open(r.req))
			sawGap := len(got) == 1 && got[0].GetAction() == cnfv1.Action_ACTION_GAP
			if errors.As(err, new(*queue.MissedError)) != r.wantMissed || sawGap == r.wantMissed {
				t.Errorf("%+v: got %v, %v", r.req, got, err)
			}
		}
	})
}

func TestASnapshotWaitsForTheLoadAndLeadsIntoTheLog(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		req := feed.Request{SendInitial: true, Types: []string{"Phone"}}
		s := o.open(req)
		if got, stages, _ := o.drain(s); len(got) > 0 || !slices.Equal(stages, []feed.Stage{feed.Loading}) || s.Cursor() != "" {
			t.Fatalf("while loading: %v in %v, at %q", got, stages, s.Cursor())
		}

		settle()
		got, stages, err := o.drain(s)
		want := []feed.Stage{feed.SnapshotStart, feed.InSnapshot, feed.SnapshotDone, feed.InLog}
		if err != nil || len(got) != phoneCount || !slices.Equal(stages, want) {
			t.Fatalf("got %d objects in the stages %v: %v", len(got), stages, err)
		}

		req.Cursor = s.Cursor()
		o.describe(0, "moved")
		settle()
		got, stages, _ = o.drain(o.open(req))
		if len(stages) != 1 || len(got) == 0 || !strings.Contains(fmt.Sprint(got[0].GetObject()), "moved") {
			t.Errorf("from its cursor: %v in the stages %v; want the change, and no snapshot", got, stages)
		}
	})
}

func TestALoneRemovalIsSharedWhereItCostsAReadOfTheStore(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		details := o.open(feed.Request{View: cnfv1.View_VIEW_DETAILS, StartAtLatest: true})
		raw := o.open(feed.Request{StartAtLatest: true})
		o.cucm.Do("removePhone", "<uuid>%s</uuid>", o.phones[0].UUID)
		settle()

		_, sharesDetails := details.PageKey(false)
		_, sharesRaw := raw.PageKey(false)
		if !sharesDetails || sharesRaw {
			t.Errorf("details are shared: %t, and raw changes: %t; want only details", sharesDetails, sharesRaw)
		}
	})
}

func TestOnlyEqualReadsShareAKey(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		o.cucm.Burst(100)
		settle()

		first := o.open(feed.Request{})
		key, ok := first.PageKey(false)
		second := o.open(feed.Request{AllowGaps: true})
		if secondKey, _ := second.PageKey(false); !ok || secondKey != key {
			t.Fatal("equal reads have different keys")
		}
		for _, req := range []feed.Request{
			{Types: []string{"Phone"}}, {View: cnfv1.View_VIEW_RESOLVED}, {Since: time.Unix(1, 0)}, {Names: []string{"x"}}, {NewestFirst: true},
		} {
			if other, _ := o.open(req).PageKey(false); other == key {
				t.Errorf("%+v shares a key with an unfiltered read", req)
			}
		}

		count := len(o.changes(first))
		if !second.SkipTo(first.PageEnd(), count) || second.Cursor() != first.Cursor() {
			t.Errorf("skipping led to %s, want %s", second.Cursor(), first.Cursor())
		}
	})
}
