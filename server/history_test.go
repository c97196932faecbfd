package server_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// quietTime returns a time that has polls on both sides, and no change near it.
func quietTime() *timestamppb.Timestamp {
	settle()
	now := timestamppb.Now()
	fakeclock.Sleep(5 * time.Second)
	return now
}

func inQuery(t *timestamppb.Timestamp) string {
	return url.QueryEscape(t.AsTime().Format(time.RFC3339Nano))
}

func TestGetAnObjectAsItWas(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		first := o.phones[0]
		beforeLoad := timestamppb.Now()
		o.describe(0, "first")
		original := quietTime()
		o.cucm.Do("updatePhone", "<uuid>%s</uuid><newName>SEPMOVED</newName><description>second</description>", first.UUID)
		renamed := quietTime()
		o.cucm.Do("removePhone", "<uuid>%s</uuid>", first.UUID)
		o.cucm.Do("addPhone", "<phone><name>%s</name><description>another</description></phone>", first.Name)
		reused := quietTime()

		for _, test := range []struct {
			id   string
			at   *timestamppb.Timestamp
			want string
		}{
			{first.Name, original, "first"},
			{first.UUID, original, "first"},
			{"SEPMOVED", original, "NotFound"},
			{"sepmoved", renamed, "second"},
			{first.Name, renamed, "NotFound"},
			{first.Name, reused, "another"},
			{first.UUID, reused, "NotFound"},
			{first.Name, beforeLoad, "OutOfRange"},
			{first.Name, timestamppb.New(time.Now().Add(time.Hour)), "another, stale"},
		} {
			object, err := o.objects.GetObject(t.Context(), &cnfv1.GetObjectRequest{Type: "Phone", Id: test.id, AsOf: test.at})
			got := descriptionOf(object)
			if object.GetStale() {
				got += ", stale"
			}
			if err != nil {
				got = status.Code(err).String()
			}
			if got != test.want {
				t.Errorf("%s at %v: got %s, want %s (%v)", test.id, test.at.AsTime(), got, test.want, err)
			}
		}

		for path, want := range map[string]string{
			"Phone/SEPMOVED?as_of=" + inQuery(renamed):            `"description":"second"`,
			"Phone/SEPMOVED?as_of=" + inQuery(beforeLoad):         `"earliest_time":"2000-01-01T00:00:`,
			"Phone/SEPMOVED?fresh=true&as_of=" + inQuery(renamed): "does not go with as_of",
			"User/someone?as_of=" + inQuery(renamed):              "only tracked types have a history",
		} {
			if _, body := o.get("/v1/objects/" + path); !strings.Contains(strings.ReplaceAll(body, `": "`, `":"`), want) {
				t.Errorf("%s: got %s, want %s", path, body, want)
			}
		}
	})
}

func TestARemovalHasItsLastObject(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		// No fetch comes between these two, so only CUCM's tag tells of the description.
		o.describe(0, "last words")
		o.cucm.Do("removePhone", "<uuid>%s</uuid>", o.phones[0].UUID)
		settle()

		for view, hasLast := range map[cnfv1.View]bool{
			cnfv1.View_VIEW_RAW: false, cnfv1.View_VIEW_RESOLVED: false, cnfv1.View_VIEW_OBJECTS: true, cnfv1.View_VIEW_DETAILS: true,
		} {
			removals := o.list(&cnfv1.ListChangesRequest{View: view, Actions: []cnfv1.Action{cnfv1.Action_ACTION_REMOVE}}).GetChanges()
			if len(removals) != 1 || removals[0].GetObject() != nil || (descriptionOf(removals[0].GetLastObject()) == "last words") != hasLast {
				t.Errorf("%v: got %v", view, removals)
			}
		}
		if _, body := o.get("/v1/changes?view=details&actions=remove"); !strings.Contains(body, `"lastObject":{"type":"Phone"`) {
			t.Errorf("REST: %s", body)
		}
	})
}

func TestEachOfManyRemovalsHasItsOwnLastObject(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		// The first phone is removed twice.
		want := []string{"first life"}
		o.describe(0, want[0])
		o.cucm.Emit(simulator.Change{Type: "Phone", UUID: o.phones[0].UUID, Action: "r"})
		settle()
		o.cucm.Emit(simulator.Change{Type: "Phone", UUID: o.phones[0].UUID, Action: "a", DoGet: true})
		settle()
		for i, phone := range o.phones {
			want = append(want, "last words of "+phone.Name)
			o.describe(i, want[i+1])
			o.cucm.Do("removePhone", "<uuid>%s</uuid>", phone.UUID)
		}
		settle()

		for _, newestFirst := range []bool{false, true} {
			var got []string
			for _, change := range o.list(&cnfv1.ListChangesRequest{View: cnfv1.View_VIEW_DETAILS, NewestFirst: newestFirst}).GetChanges() {
				if change.GetAction() == cnfv1.Action_ACTION_REMOVE {
					got = append(got, descriptionOf(change.GetLastObject()))
				}
			}
			if newestFirst {
				slices.Reverse(got)
			}
			if !slices.Equal(got, want) {
				t.Errorf("newest first %t: got %q, want %q", newestFirst, got, want)
			}
		}
	})
}

// diff reads every page, and describes each difference by its action, name and description.
func (o *office) diff(t *testing.T, req *cnfv1.DiffObjectsRequest) (lines []string, last *cnfv1.DiffObjectsResponse) {
	t.Helper()
	for last == nil || req.GetPageToken() != "" {
		var err error
		last, err = o.objects.DiffObjects(t.Context(), req)
		check(t, err)
		req.PageToken = last.GetNextPageToken()
		for _, d := range last.GetDifferences() {
			line := d.GetAction().String() + " " + d.GetName()
			for _, tag := range d.GetChangedTags() {
				if tag.GetName() == "description" {
					line += " " + tag.GetOldValue() + ">" + tag.GetValue()
				}
			}
			if d.GetStale() {
				line += " stale"
			}
			lines = append(lines, line)
		}
	}
	slices.Sort(lines)
	return lines, last
}

func TestADifferenceIsNet(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		for i := range 3 {
			o.describe(i, "old")
		}
		o.cucm.Do("addLine", "<line><pattern>555</pattern><description>same</description></line>")
		since := quietTime()
		o.describe(0, "between")
		o.cucm.Do("updateLine", "<pattern>555</pattern><description>between</description>")
		o.cucm.Do("addLine", "<line><pattern>777</pattern></line>")
		settle()
		o.describe(0, "new")
		o.cucm.Do("updateLine", "<pattern>555</pattern><description>same</description>")
		o.cucm.Do("removeLine", "<pattern>777</pattern>")
		reused := o.phones[2].Name
		o.cucm.Do("removePhone", "<name>%s</name>", reused)
		o.cucm.Do("addPhone", "<phone><name>%s</name><description>another</description></phone>", reused)
		settle()

		both := []string{"ACTION_ADD " + reused + " >another", "ACTION_REMOVE " + reused + " old>"}
		all := append(slices.Clone(both), "ACTION_UPDATE "+o.phones[0].Name+" old>new")
		lines, last := o.diff(t, &cnfv1.DiffObjectsRequest{Since: since, Types: []string{"phone"}, PageSize: 1})
		if !slices.Equal(lines, all) || last.GetStale() {
			t.Errorf("got %q and %v, want %q", lines, last, all)
		}
		if lines, _ := o.diff(t, &cnfv1.DiffObjectsRequest{Since: since, Names: []string{reused, "555", "777"}}); !slices.Equal(lines, both) {
			t.Errorf("by name: got %q, want %q", lines, both)
		}
	})
}

func TestAPageOfDifferencesEndsAtOneMiBWhateverItsTypes(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		since := quietTime()
		// Each type fits in a page, and both together do not.
		long := strings.Repeat("x", 600<<10)
		o.describe(0, long)
		o.cucm.Do("updateLine", "<uuid>%s</uuid><description>%s</description>", o.cucm.All("Line")[0].UUID, long)
		settle()

		req := &cnfv1.DiffObjectsRequest{Since: since}
		first, err := o.objects.DiffObjects(t.Context(), req)
		check(t, err)
		if size := proto.Size(first); size > 1<<20 {
			t.Errorf("the first page has %d bytes", size)
		}
		if lines, _ := o.diff(t, req); len(lines) != 2 {
			t.Errorf("the pages have %d differences, want 2", len(lines))
		}
	})
}

func TestATimeBeforeTheHistoryGivesNoCursorToResumeFrom(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		req := &cnfv1.DiffObjectsRequest{Since: timestamppb.New(time.Now().Add(-time.Hour))}
		settle()
		var trailer metadata.MD
		_, err := o.objects.DiffObjects(t.Context(), req, grpc.Trailer(&trailer))
		if status.Code(err) != codes.OutOfRange || trailer["cnf-resume-cursor"] != nil {
			t.Errorf("got %v, with the trailers %q", err, trailer)
		}
	})
}

func TestADifferenceHasABulkJobWhoseFetchesCameLater(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		req := &cnfv1.DiffObjectsRequest{Since: quietTime(), Types: []string{"Phone"}}
		phones, err := o.cucm.RemoveService("")
		check(t, err)
		check(t, o.log.Sync(t.Context()))
		req.Until = timestamppb.New(o.log.Info().SyncedTime)

		isStale := func(line string) bool { return strings.HasSuffix(line, " stale") }
		lines, last := o.diff(t, req)
		if len(lines) != phones || !slices.ContainsFunc(lines, isStale) || int(last.GetPendingCount()) != phones || !last.GetStale() {
			t.Errorf("before the fetches: %d differences, and %d pending", len(lines), last.GetPendingCount())
		}
		settle()
		lines, last = o.diff(t, req)
		if len(lines) != phones || slices.ContainsFunc(lines, isStale) || last.GetPendingCount() != 0 || last.GetStale() {
			t.Errorf("after the fetches: %q, and %d pending", lines, last.GetPendingCount())
		}
		if tags := last.GetDifferences()[0].GetChangedTags(); !strings.HasPrefix(tags[0].GetName(), "services/") || tags[0].GetOldValue() == "" {
			t.Errorf("got the tags %v", tags)
		}
	})
}

func TestABadDifferenceIsRefused(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		if _, err := o.objects.DiffObjects(t.Context(), &cnfv1.DiffObjectsRequest{Since: timestamppb.Now()}); status.Code(err) != codes.Unavailable {
			t.Errorf("while loading: %v", err)
		}
		since := "since=" + inQuery(quietTime())
		for query, want := range map[string]int{
			since:                       http.StatusOK,
			"":                          http.StatusBadRequest,
			since + "&until=1999-01-01": http.StatusBadRequest,
			since + "&page_token=abc":   http.StatusBadRequest,
			since + "&types=User":       http.StatusBadRequest,
			"since=1999-01-01":          http.StatusGone,
		} {
			if resp, body := o.get("/v1/objects:diff?" + query); resp.StatusCode != want {
				t.Errorf("%s: got %d, want %d: %s", query, resp.StatusCode, want, body)
			}
		}
	})
}

func TestALastObjectThatMissesAChangeIsStale(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		o.cucm.Do("updatePhone", "<uuid>%s</uuid><speeddials><speeddial><dirn>1</dirn><index>1</index></speeddial></speeddials>", o.phones[0].UUID)
		o.cucm.Do("removePhone", "<uuid>%s</uuid>", o.phones[0].UUID)
		o.cucm.Do("removePhone", "<uuid>%s</uuid>", o.phones[1].UUID)
		settle()
		removals := o.list(&cnfv1.ListChangesRequest{View: cnfv1.View_VIEW_DETAILS, Actions: []cnfv1.Action{cnfv1.Action_ACTION_REMOVE}}).GetChanges()
		if len(removals) != 2 || !removals[0].GetLastObject().GetStale() || removals[1].GetLastObject().GetStale() {
			t.Errorf("got %v", removals)
		}
	})
}
