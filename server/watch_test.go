package server_test

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/queue"
)

func TestWatchStartsAtLatestAndEndsAtAGap(t *testing.T) {
	g := start(t)
	g.add(update("Phone"))
	stream, opening := g.watch(&cnfv1.WatchChangesRequest{})
	if len(opening.Changes) != 0 || !opening.QueueInfo.Connected {
		t.Errorf("opening batch = %v", opening)
	}
	g.add(update("User"))
	g.restartCUCM()
	g.add(update("Line"))

	if batch := recv(t, stream); ids(batch.Changes) != "[2]" {
		t.Errorf("batch = %v", batch)
	}
	_, err := stream.Recv()
	stream, _ = g.watch(&cnfv1.WatchChangesRequest{Cursor: wantMissed(t, err, stream.Trailer(), "GAP")})
	if batch := recv(t, stream); len(batch.Changes) != 1 || batch.Changes[0].Type != "Line" {
		t.Errorf("batch after the gap = %v", batch)
	}
	if page := g.list(&cnfv1.ListChangesRequest{Cursor: opening.NextCursor}); ids(page.Changes) != "[2]" {
		t.Errorf("listing from the opening cursor: %v", page)
	}
}

func TestHeartbeatsCarryProgressAndHealth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add()
		stream, _ := g.watch(&cnfv1.WatchChangesRequest{Types: []string{"User"}})

		// Changes that the filter hides must not put the heartbeat off.
		for i := range 9 {
			time.AfterFunc(time.Duration(i)*time.Second, func() { g.add(update("Phone")) })
		}
		for range 100 { // well past the stall timeout
			began := time.Now()
			beat := recv(t, stream)
			if took := time.Since(began); len(beat.Changes) != 0 || took > 15*time.Second || took < 5*time.Second {
				t.Fatalf("after %v: %v", took, beat)
			}
			if rest := g.list(&cnfv1.ListChangesRequest{Cursor: beat.NextCursor}); len(rest.Changes) != 0 {
				t.Fatalf("the heartbeat's cursor is before %s", ids(rest.Changes))
			}
		}

		began := time.Now()
		g.log.Fail(errors.New("down"))
		if beat := recv(t, stream); beat.QueueInfo.Connected || time.Since(began) != 0 {
			t.Errorf("%v after a failed poll: %v", time.Since(began), beat)
		}
	})
}

func TestWatchEndsWithOKAtUntil(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add(update("Phone"))
		began := time.Now()
		stream, _ := g.watch(&cnfv1.WatchChangesRequest{Since: timestamppb.New(began), Until: timestamppb.New(began.Add(4 * time.Second))})
		time.AfterFunc(3*time.Second, func() { g.add(update("User")) })

		got := ids(recv(t, stream).Changes) + ids(recv(t, stream).Changes)
		if _, err := stream.Recv(); !errors.Is(err, io.EOF) || got != "[1][2]" || time.Since(began) != 4*time.Second {
			t.Errorf("got %s, then %v after %v", got, err, time.Since(began))
		}
	})
}

// fill adds more than the buffers between the server and a client can hold.
func fill(g *gateway) (count int) {
	g.add(slices.Repeat([]queue.Entry{update("Phone", queue.Tag{Name: "description", Value: strings.Repeat("x", 100<<10)})}, 60)...)
	return 60
}

func (g *gateway) stalledWatch() cnfv1.ChangeService_WatchChangesClient {
	conn := g.newConn(grpc.WithStaticStreamWindowSize(64 << 10))
	stream, err := cnfv1.NewChangeServiceClient(conn).WatchChanges(g.t.Context(), &cnfv1.WatchChangesRequest{})
	check(g.t, err)
	recv(g.t, stream)
	return stream
}

func TestAStalledWatcherHoldsUpNobodyAndMissesNothing(t *testing.T) {
	g := start(t)
	g.add()
	stalled := g.stalledWatch()
	quick, _ := g.watch(&cnfv1.WatchChangesRequest{})
	count := fill(g)

	for _, stream := range []cnfv1.ChangeService_WatchChangesClient{quick, stalled} {
		for next := 1; next <= count; {
			for _, c := range recv(t, stream).Changes {
				if c.GetChangeId() != uint64(next) {
					t.Fatalf("got change %d, want %d", c.GetChangeId(), next)
				}
				next++
			}
		}
	}
}

func TestStoppingEndsWatchesEvenWithAStalledClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add()
		g.stalledWatch()
		fill(g)
		stream, _ := g.watch(&cnfv1.WatchChangesRequest{})
		synctest.Wait()

		began := time.Now()
		g.stop()
		if _, err := stream.Recv(); status.Code(err) != codes.Unavailable || !strings.Contains(err.Error(), "stopping") {
			t.Errorf("the watch ended with %v", err)
		}
		if took := time.Since(began); took < time.Second || took > 5*time.Second {
			t.Errorf("stopping took %v", took)
		}
	})
}
