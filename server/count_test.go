package server_test

import (
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/queue"
)

func (g *gateway) countOverREST(query string) *cnfv1.CountChangesResponse {
	g.t.Helper()
	resp, body := g.get("/v1/changes:count?" + query)
	if resp.StatusCode != http.StatusOK {
		g.t.Fatalf("%s: HTTP %d: %s", query, resp.StatusCode, body)
	}
	counts := &cnfv1.CountChangesResponse{}
	check(g.t, protojson.Unmarshal([]byte(body), counts))
	return counts
}

// describeCounts gives each bucket's start in minutes and seconds.
func describeCounts(counts *cnfv1.CountChangesResponse) string {
	text := fmt.Sprint(counts.GetTotal())
	for _, bucket := range counts.GetBuckets() {
		text += " | " + bucket.GetStartTime().AsTime().Format("04:05")
		for _, count := range bucket.GetCounts() {
			text += fmt.Sprintf(" %s %v %d", count.GetType(), count.GetAction(), count.GetCount())
		}
		for _, gap := range bucket.GetGaps() {
			text += fmt.Sprint(" ", gap.GetGap().GetReason())
		}
	}
	return strings.NewReplacer("ACTION_", "", "GAP_REASON_", "").Replace(text)
}

// The test spans only minutes, because the server's timers cost CPU even on a fake clock.
func TestCountsInBuckets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t) // Its clock starts at midnight on 2000-01-01.
		if got := describeCounts(g.countOverREST("")); got != "0" {
			t.Errorf("an empty log has %s", got)
		}
		fakeclock.Sleep(10 * time.Second)
		g.add(update("Phone"), update("Phone"), queue.Entry{Type: "Line", Action: queue.ActionAdd})
		fakeclock.Sleep(50 * time.Second)
		g.add(update("User"))
		fakeclock.Sleep(150 * time.Second)
		g.restartCUCM()

		for query, want := range map[string]string{
			"":                         "4 | 00:10 Line ADD 1 Phone UPDATE 2 User UPDATE 1 RESTART",
			"interval=60s":             "4 | 00:00 Line ADD 1 Phone UPDATE 2 | 01:00 User UPDATE 1 | 03:00 RESTART",
			"interval=60s&actions=add": "1 | 00:00 Line ADD 1 | 03:00 RESTART",
			"interval=60s&since=2000-01-01T00:00:15Z":            "1 | 00:15 User UPDATE 1 | 03:15 RESTART",
			"interval=60s&until=2000-01-01T00:01:00Z":            "3 | 00:00 Line ADD 1 Phone UPDATE 2",
			"interval=60s&until=2000-01-01T00:03:00Z&types=user": "1 | 01:00 User UPDATE 1 | 02:00 RESTART",
			"interval=24h&since=1000-01-01&types=line":           "1 | 00:00 Line ADD 1 RESTART",
		} {
			counts := g.countOverREST(query)
			if got := describeCounts(counts); got != want || len(counts.GetWarnings()) > 0 {
				t.Errorf("%q gave %s %q, want %s", query, got, counts.GetWarnings(), want)
			}
		}

		go g.log.Retain(t.Context(), queue.Retention{Entries: 2}, slog.New(slog.DiscardHandler))
		synctest.Wait()
		counts := g.countOverREST("since=2000-01-01")
		if counts.GetTotal() != 1 || !strings.Contains(fmt.Sprint(counts.GetWarnings()), "up to 2000-01-01T00:00:10Z") {
			t.Errorf("after retention passed since: %v", counts)
		}
		if got := counts.GetExpiredTime().AsTime().Format(time.TimeOnly); got != "00:00:10" {
			t.Errorf("expired_time is %s", got)
		}
		if counts := g.countOverREST("since=2000-01-01T00:00:11Z"); len(counts.GetWarnings()) > 0 || counts.GetExpiredTime() != nil {
			t.Errorf("a whole window has a warning: %v", counts)
		}
	})
}

// The log is long enough for the store to count most of it from summaries.
func TestACountTellsWhatOnlyMayMatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		description := queue.Tag{Name: "description"}
		other := queue.Tag{Name: "name"}
		withDoGet := func(e queue.Entry) queue.Entry {
			e.DoGet = true
			return e
		}
		const rounds = 1100
		var entries []queue.Entry
		for range rounds {
			entries = append(entries, update("Phone", description), update("Phone", other), update("Phone"))
		}
		for range rounds {
			add := queue.Entry{Type: "Line", Action: queue.ActionAdd, Tags: []queue.Tag{description}}
			entries = append(entries, withDoGet(update("User", other, description)), withDoGet(update("User", other)), add)
		}
		g.add(entries...)

		for query, want := range map[string]string{
			"":                         "Line 1100/0 Phone 3300/0 User 2200/0",
			"tags=description":         "Line 1100/1100 Phone 2200/1100 User 2200/1100",
			"tags=desc*,name":          "Line 1100/1100 Phone 3300/1100 User 2200/0",
			"tags=callingSearchSpace*": "Line 1100/1100 Phone 1100/1100 User 2200/2200",
		} {
			var got []string
			for _, count := range g.countOverREST(query).GetBuckets()[0].GetCounts() {
				got = append(got, fmt.Sprintf("%s %d/%d", count.GetType(), count.GetCount(), count.GetUncertainCount()))
			}
			if strings.Join(got, " ") != want {
				t.Errorf("%q counts %v, want %s", query, got, want)
			}
		}
	})
}

func TestACountEqualsAList(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		o.describe(0, "first")
		o.describe(1, "second")
		o.cucm.Do("addLine", "<line><pattern>+44100</pattern></line>")
		o.cucm.Do("updatePhone", "<uuid>%s</uuid><newName>SEPNEW</newName>", o.phones[0].UUID)
		o.cucm.Do("removePhone", "<uuid>%s</uuid>", o.phones[2].UUID)
		settle()
		for _, view := range []string{"raw", "resolved", "objects", "details"} {
			for _, filter := range []string{"", "types=Line", "actions=remove", "tags=description", "names=sepnew", "names=+44100", "names=nobody", "uuids=" + o.phones[1].UUID} {
				query := "view=" + view + "&" + filter
				_, body := o.get("/v1/changes?" + query)
				page := &cnfv1.ListChangesResponse{}
				check(t, protojson.Unmarshal([]byte(body), page))
				want := map[string]uint64{}
				for _, change := range page.GetChanges() {
					want[fmt.Sprint(change.GetType(), change.GetAction())]++
				}
				if (len(want) == 0) != (filter == "names=nobody") {
					t.Errorf("%s lists %v", query, want)
				}
				got := map[string]uint64{}
				for _, bucket := range o.countOverREST(query + "&interval=1s").GetBuckets() {
					for _, count := range bucket.GetCounts() {
						got[fmt.Sprint(count.GetType(), count.GetAction())] += count.GetCount()
					}
				}
				if !maps.Equal(got, want) {
					t.Errorf("%s counts %v, and lists %v", query, got, want)
				}
			}
		}
	})
}

func TestACountKeepsToTheCredential(t *testing.T) {
	g := startGuarded(t) // Its log has a change to a user, and one to a line.
	for _, c := range []struct {
		token, objectType string
		code              codes.Code
		httpStatus        int
		total             uint64
	}{
		{"right", "", codes.OK, 200, 2},
		{"lines", "", codes.OK, 200, 1},
		{"lines", "User", codes.PermissionDenied, 403, 0},
		{"west", "", codes.PermissionDenied, 403, 0},
		{"wrong", "", codes.Unauthenticated, 401, 0},
	} {
		req := &cnfv1.CountChangesRequest{Cluster: "default"}
		path := "/v1/changes:count?cluster=default"
		if c.objectType != "" {
			req.Types = []string{c.objectType}
			path += "&types=" + c.objectType
		}
		counts, err := g.changes.CountChanges(metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+c.token), req)
		if status.Code(err) != c.code || counts.GetTotal() != c.total {
			t.Errorf("%+v over gRPC: %v, %v", c, counts, err)
		}

		resp := g.send(http.MethodGet, path, "", bearer(c.token))
		body, err := io.ReadAll(resp.Body)
		check(t, err)
		counts = &cnfv1.CountChangesResponse{}
		if resp.StatusCode == http.StatusOK {
			check(t, protojson.Unmarshal(body, counts))
		}
		if resp.StatusCode != c.httpStatus || counts.GetTotal() != c.total {
			t.Errorf("%+v over REST: HTTP %d: %s", c, resp.StatusCode, body)
		}
	}
}

func TestBadCountsAreRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		var longTypes []queue.Entry
		for i := range 1100 {
			longTypes = append(longTypes, update(fmt.Sprint(strings.Repeat("T", 1000), i)))
		}
		g.add(longTypes...)
		for want, req := range map[string]*cnfv1.CountChangesRequest{
			"larger than 1 MiB":       {},
			"must be a positive":      {Interval: durationpb.New(-time.Hour)},
			"of milliseconds":         {Interval: durationpb.New(time.Nanosecond)},
			"until is before since":   {Since: timestamppb.Now(), Until: timestamppb.New(time.Unix(1, 0))},
			"tags has an empty value": {Tags: []string{" "}},
		} {
			_, err := g.changes.CountChanges(t.Context(), req)
			if status.Code(err) != codes.InvalidArgument || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}
