package server_test

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/queue"
)

// viaLibrary is a content subtype that the server's own gRPC watch leaves alone.
func viaLibrary() []grpc.CallOption {
	return []grpc.CallOption{grpc.ForceCodecV2(encoding.GetCodecV2("proto")), grpc.CallContentSubtype("plain")}
}

func TestTheOwnGRPCWatchAnswersAsTheLibraryDoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add(slices.Repeat([]queue.Entry{update("Phone", queue.Tag{Name: "description", Value: "é"})}, 1500)...)
		g.restartCUCM()
		for name, req := range map[string]*cnfv1.WatchChangesRequest{
			"OutOfRange":        {Cursor: "oldest"},
			"OK":                {Cursor: "oldest", AllowGaps: true, Until: timestamppb.New(time.Now().Add(1))},
			"DeadlineExceeded":  {},
			"InvalidArgument":   {Types: []string{"é 100%"}},
			"ResourceExhausted": {Cursor: strings.Repeat("x", 1<<20)},
		} {
			run := func(opts ...grpc.CallOption) (transcript []string) {
				ctx, cancel := context.WithTimeout(t.Context(), 15*time.Second)
				defer cancel()
				stream, err := g.changes.WatchChanges(ctx, req, opts...)
				for err == nil {
					var batch *cnfv1.WatchChangesResponse
					batch, err = stream.Recv()
					transcript = append(transcript, protojson.Format(batch))
				}
				st := status.Convert(err)
				if err.Error() == "EOF" {
					st = status.New(codes.OK, "")
				}
				if st.Code().String() != name {
					t.Errorf("%s: ended with %v", name, err)
				}
				if st.Code() == codes.OutOfRange || st.Code() == codes.InvalidArgument {
					transcript = append(transcript, protojson.Format(st.Proto()), fmt.Sprint(stream.Trailer()["cnf-reason"], stream.Trailer()["cnf-resume-cursor"]))
				}
				return transcript
			}
			if own, library := run(), run(viaLibrary()...); !slices.Equal(own, library) {
				t.Errorf("%s:\n    own %.300q\nlibrary %.300q", name, own, library)
			}
		}
	})
}

func TestWatchersThatSharePiecesGetTheirOwnClustersChanges(t *testing.T) {
	g := start(t, "east", "west")
	var streams []cnfv1.ChangeService_WatchChangesClient
	for _, cluster := range []string{"east", "east", "west", "west"} {
		stream, _ := g.watch(&cnfv1.WatchChangesRequest{Cluster: cluster})
		streams = append(streams, stream)
	}
	g.add(update("Phone"))
	g.log = g.logs["west"]
	g.add(update("User"))
	for i, want := range []string{"Phone", "Phone", "User", "User"} {
		batch := recv(t, streams[i])
		for len(batch.Changes) == 0 {
			batch = recv(t, streams[i])
		}
		if batch.Changes[0].Type != want {
			t.Errorf("watcher %d got %v", i, batch)
		}
	}
	_, body := g.get("/v1/changes?cluster=west")
	var rest cnfv1.ListChangesResponse
	if check(t, protojson.Unmarshal([]byte(body), &rest)); !proto.Equal(&rest, g.list(&cnfv1.ListChangesRequest{Cluster: "west"})) {
		t.Errorf("REST and gRPC differ: %s", body)
	}
}

// event is one server-sent event. id is "-" if it has no such field.
type event struct{ name, id, data string }

// events opens a watch as an EventSource would, and returns what reads its next
// event, which is empty at the end.
func (g *gateway) events(query, lastID string) func() event {
	req := g.request(http.MethodGet, "/v1/changes:watch?"+query)
	req.Header.Set("Accept", "text/event-stream, */*")
	req.Header.Set("Last-Event-ID", lastID)
	resp, err := g.http.Do(req)
	check(g.t, err)
	g.t.Cleanup(func() { _ = resp.Body.Close() })
	if resp.StatusCode != http.StatusOK || resp.Header.Get("Content-Type") != "text/event-stream" {
		g.t.Fatalf("%s: %v", query, resp)
	}
	lines := bufio.NewScanner(resp.Body)
	return func() event {
		for e := (event{name: "message", id: "-"}); lines.Scan(); {
			switch field, value, _ := strings.Cut(lines.Text(), ": "); field {
			case "event":
				e.name = value
			case "id":
				e.id = value
			case "data":
				e.data = value
			case "":
				if e.data != "" {
					return e
				}
			}
		}
		return event{}
	}
}

func TestServerSentEvents(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add(update("Phone", queue.Tag{Name: "description", Value: "a\n\nevent: failure\r"}), update("User"))
		want := func(next func() event, name, text string) event {
			t.Helper()
			e := next()
			if e.name != name || !strings.Contains(e.data, text) {
				t.Fatalf("got %+v, want %s with %s", e, name, text)
			}
			return e
		}
		next := g.events("cursor=oldest", "")
		opening, first, second := want(next, "progress", "queueInfo"), want(next, "message", "Phone"), want(next, "message", "User")
		if beat := want(next, "progress", "queueInfo"); opening.id == "-" || !strings.Contains(first.data, first.id) || beat.id != second.id {
			t.Errorf("ids: %+v %+v %+v", opening, first, beat)
		}
		g.restartCUCM()
		want(next, "failure", "resume_cursor")
		want(next, "", "")

		next = g.events("queue_id=q1&start_change_id=1&allow_gaps", first.id)
		want(next, "progress", "")
		want(next, "message", "User")
		want(next, "message", "ACTION_GAP")

		want(g.events("typs=phone", ""), "failure", "did you mean")
		want(g.events("", "garbage"), "failure", "malformed")
		ended := g.events("until=2000-01-01", "")
		want(ended, "progress", "")
		want(ended, "end", "")

		g.stop()
		want(next, "unavailable", "stopping")
		want(next, "", "")
	})
}

func TestProgressEventsComeWithinFifteenSecondsOnABusyStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add()
		next := g.events("", "")
		next()
		for _, after := range []time.Duration{3300 * time.Millisecond, 4900 * time.Millisecond, 9900 * time.Millisecond} {
			began := time.Now()
			time.AfterFunc(after, func() { g.add(update("Phone")) })
			if change, progress := next(), next(); change.name != "message" || progress.name != "progress" || time.Since(began) > 15*time.Second {
				t.Errorf("%s and %s after %v", change.name, progress.name, time.Since(began))
			}
		}
	})
}

func TestASnapshotsEventsHaveNoID(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		var got []string
		for next := o.events("types=phone&send_initial", ""); !slices.Contains(got, "initial_done 28"); {
			e := next()
			got = append(got, fmt.Sprint(e.name, " ", len(strings.TrimPrefix(e.id, "-")), map[bool]string{true: " cleared"}[e.id == ""]))
		}
		if len(got) != 42 || !slices.Equal(slices.Compact(got), []string{"initial_start 0 cleared", "message 0", "initial_done 28"}) {
			t.Errorf("events = %q", got)
		}
	})
}
