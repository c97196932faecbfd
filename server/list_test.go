package server_test

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/queue"
)

func TestListPages(t *testing.T) {
	g := start(t)
	g.add(slices.Repeat([]queue.Entry{update("Phone")}, 1001)...)

	first := g.list(&cnfv1.ListChangesRequest{})
	second := g.list(&cnfv1.ListChangesRequest{Cursor: first.NextCursor})
	third := g.list(&cnfv1.ListChangesRequest{Cursor: second.NextCursor})
	if len(first.Changes) != 1000 || !first.HasMore || ids(second.Changes) != "[1001]" || second.HasMore {
		t.Errorf("pages of %d and %s, has_more %v and %v", len(first.Changes), ids(second.Changes), first.HasMore, second.HasMore)
	}
	if len(third.Changes) != 0 || third.NextCursor != second.NextCursor {
		t.Errorf("the page after the last = %v", third)
	}
	if page := g.list(&cnfv1.ListChangesRequest{PageSize: 1001}); page.HasMore {
		t.Error("a page that is exactly full says that there is more")
	}
	if page := g.list(&cnfv1.ListChangesRequest{QueueId: "q1", StartChangeId: 1000}); ids(page.Changes) != "[1000 1001]" {
		t.Errorf("from a SOAP position: %s", ids(page.Changes))
	}
}

func TestMessagesStayUnderOneMiBUnlessOneChangeIsLarger(t *testing.T) {
	g := start(t)
	sized := func(n int) queue.Entry {
		return update("Phone", queue.Tag{Name: "description", Value: strings.Repeat("x", n)})
	}
	g.add(sized(400<<10), sized(400<<10), sized(400<<10), sized(2<<20), sized(1))

	first := g.list(&cnfv1.ListChangesRequest{})
	second := g.list(&cnfv1.ListChangesRequest{Cursor: first.NextCursor})
	third, err := g.changes.ListChanges(t.Context(), &cnfv1.ListChangesRequest{Cursor: second.NextCursor}, grpc.MaxCallRecvMsgSize(4<<20))
	check(t, err)
	if got := ids(first.Changes) + ids(second.Changes) + ids(third.Changes); got != "[1 2][3][4]" || !third.HasMore {
		t.Errorf("pages = %s", got)
	}
}

func TestNewestFirst(t *testing.T) {
	g := start(t)
	g.add(update("Phone"), update("Phone"))
	g.restartCUCM()
	g.add(update("User"))

	first := g.list(&cnfv1.ListChangesRequest{NewestFirst: true, PageSize: 2})
	g.add(update("Line"))
	second := g.list(&cnfv1.ListChangesRequest{NewestFirst: true, Cursor: first.NextCursor})
	if got := ids(first.Changes) + ids(second.Changes); got != "[1 0][2 1]" || !first.HasMore || second.HasMore {
		t.Errorf("pages = %s", got)
	}
	stream, _ := g.watch(&cnfv1.WatchChangesRequest{Cursor: first.GetLatestCursor()})
	if batch := recv(t, stream); len(batch.Changes) != 1 || batch.Changes[0].Type != "Line" {
		t.Errorf("watching from latest_cursor: %v", batch)
	}
}

func TestLongPoll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add()
		poll := func(wait time.Duration) (string, time.Duration) {
			began := time.Now()
			page := g.list(&cnfv1.ListChangesRequest{Cursor: "latest", Types: []string{"user"}, Wait: durationpb.New(wait)})
			return ids(page.Changes), time.Since(began)
		}
		time.AfterFunc(3*time.Second, func() { g.add(update("Phone")) })
		time.AfterFunc(7*time.Second, func() { g.add(update("User")) })
		if got, took := poll(30 * time.Second); got != "[2]" || took != 7*time.Second {
			t.Errorf("got %s after %v", got, took)
		}
		if got, took := poll(time.Hour); got != "[]" || took != time.Minute {
			t.Errorf("got %s after %v", got, took)
		}
	})
}

// wantMissed checks an error and its trailers, and returns the resume cursor.
func wantMissed(t *testing.T, err error, trailer metadata.MD, reason string) string {
	t.Helper()
	st := status.Convert(err)
	if st.Code() != codes.OutOfRange || len(st.Details()) != 1 {
		t.Fatalf("error = %v, want %s", err, reason)
	}
	info := st.Details()[0].(*errdetails.ErrorInfo)
	resume := info.Metadata["resume_cursor"]
	if info.Reason != reason || !slices.Equal(trailer["cnf-reason"], []string{reason}) || !slices.Equal(trailer["cnf-resume-cursor"], []string{resume}) {
		t.Fatalf("details = %v, trailer = %v, want %s", info, trailer, reason)
	}
	return resume
}

func TestListReportsWhatWasMissed(t *testing.T) {
	g := start(t, "default", "other")
	g.add(update("Phone"))
	lastGoodPoll := g.log.Info().SyncedTime
	g.restartCUCM()
	g.add(update("User"))

	before := g.list(&cnfv1.ListChangesRequest{})
	if ids(before.Changes) != "[1]" || !before.HasMore {
		t.Errorf("the page before the gap = %v", before)
	}
	var trailer metadata.MD
	_, err := g.changes.ListChanges(t.Context(), &cnfv1.ListChangesRequest{Cursor: before.NextCursor}, grpc.Trailer(&trailer))
	if after := g.list(&cnfv1.ListChangesRequest{Cursor: wantMissed(t, err, trailer, "GAP")}); len(after.Changes) != 1 || after.Changes[0].QueueId != "q2" {
		t.Errorf("the page after the gap = %v", after)
	}

	gap := g.list(&cnfv1.ListChangesRequest{AllowGaps: true, Types: []string{"Line"}}).Changes[0]
	if gap.Action != cnfv1.Action_ACTION_GAP || gap.Gap.Reason != cnfv1.GapReason_GAP_REASON_RESTART ||
		!gap.Gap.StartTime.AsTime().Equal(lastGoodPoll) || gap.ChangeId != nil {
		t.Errorf("gap = %v", gap)
	}

	_, err = g.changes.ListChanges(t.Context(), &cnfv1.ListChangesRequest{Cluster: "other", Cursor: before.NextCursor}, grpc.Trailer(&trailer))
	wantMissed(t, err, trailer, "CURSOR_UNKNOWN")
}

func TestBadRequestsNameTheCause(t *testing.T) {
	g := start(t)
	g.add(update("Phone"))
	now := time.Now()
	for want, req := range map[string]*cnfv1.ListChangesRequest{
		"cursor is malformed":   {Cursor: "abc"},
		"page_size is negative": {PageSize: -1},
		"wait is negative":      {Wait: durationpb.New(-time.Second)},
		"newest_first":          {Wait: durationpb.New(time.Second), NewestFirst: true},
		"go together":           {QueueId: "q1"},
		"give one of them":      {QueueId: "q1", StartChangeId: 1, Cursor: "oldest"},
		"until is before since": {Since: timestamppb.New(now), Until: timestamppb.New(now.Add(-1))},
		"since is not a valid":  {Since: &timestamppb.Timestamp{Nanos: -1}},
		`did you mean "Phone"`:  {Types: []string{"phnoe"}},
		"is not a uuid":         {Uuids: []string{"SEP001122334455"}},
		"9 is not an action":    {Actions: []cnfv1.Action{9}},
		"empty value":           {Tags: []string{" "}},
		"the limit is 1000":     {Types: make([]string, 1001)},
	} {
		_, err := g.changes.ListChanges(t.Context(), req)
		if status.Code(err) != codes.InvalidArgument || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestClusterChoice(t *testing.T) {
	only, several := start(t, "east"), start(t, "west", "east")
	only.list(&cnfv1.ListChangesRequest{})
	several.add(update("Phone"))
	if west, east := several.list(&cnfv1.ListChangesRequest{Cluster: "west"}), several.list(&cnfv1.ListChangesRequest{Cluster: "east"}); len(west.Changes) != 1 || len(east.Changes) != 0 {
		t.Errorf("west = %v, east = %v", west, east)
	}
	for name, want := range map[string]codes.Code{"": codes.InvalidArgument, "north": codes.NotFound} {
		_, err := several.changes.ListChanges(t.Context(), &cnfv1.ListChangesRequest{Cluster: name})
		if status.Code(err) != want || !strings.Contains(err.Error(), "east, west") {
			t.Errorf("cluster %q: %v", name, err)
		}
	}
}
