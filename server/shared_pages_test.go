package server_test

import (
	"context"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

func TestWatchersThatSharePagesGetWhatAListGives(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add()
		type watch struct {
			req    *cnfv1.WatchChangesRequest
			stream cnfv1.ChangeService_WatchChangesClient
		}
		var watches []watch
		for range 3 {
			for _, req := range []*cnfv1.WatchChangesRequest{
				{}, {AllowGaps: true}, {Types: []string{"Phone"}}, {Types: []string{"User"}, AllowGaps: true},
				{Types: []string{"FacInfo"}}, {Tags: []string{"name"}}, {Uuids: []string{uuid(7), uuid(2400)}},
			} {
				stream, _ := g.watch(req)
				watches = append(watches, watch{req, stream})
			}
		}
		events := []func() event{g.events("allow_gaps", ""), g.events("allow_gaps", "")}
		r := rand.New(rand.NewPCG(1, 2))
		burst := func(n int) {
			entries := make([]queue.Entry, n)
			for i := range entries {
				entries[i] = update([]string{"Phone", "User", "Line"}[r.IntN(3)], queue.Tag{Name: []string{"name", "pin"}[r.IntN(2)], Value: strconv.Itoa(i)})
			}
			g.add(entries...)
		}
		burst(2500)
		g.restartCUCM()
		burst(200)

		listed := func(req *cnfv1.WatchChangesRequest) []*cnfv1.Change {
			return g.list(&cnfv1.ListChangesRequest{
				Cursor: "oldest", PageSize: 10_000, Types: req.Types, Uuids: req.Uuids, Tags: req.Tags, AllowGaps: req.AllowGaps,
			}).Changes
		}
		same := func(a, b *cnfv1.Change) bool { return proto.Equal(a, b) }
		for _, w := range watches {
			var got, want []*cnfv1.Change
			if !slices.Contains(w.req.Types, "FacInfo") { // whose list is at once an error
				want = listed(w.req)
			}
			var err error
			for err == nil && (len(got) < len(want) || !w.req.AllowGaps) && len(got) <= len(want) {
				var batch *cnfv1.WatchChangesResponse
				batch, err = w.stream.Recv()
				got = append(got, batch.GetChanges()...)
			}
			if !slices.EqualFunc(got, want, same) || (status.Code(err) == codes.OutOfRange) == w.req.AllowGaps {
				t.Errorf("%v: got %d changes and %v, want %d", w.req, len(got), err, len(want))
			}
		}
		for _, next := range events {
			for _, want := range listed(&cnfv1.WatchChangesRequest{AllowGaps: true}) {
				e, got := next(), &cnfv1.Change{}
				for e.name == "progress" {
					e = next()
				}
				if check(t, protojson.Unmarshal([]byte(e.data), got)); !same(got, want) {
					t.Fatalf("got the event %v, want %v", got, want)
				}
			}
		}
	})
}

// countedCatalog counts the reads of single copies.
type countedCatalog struct {
	object.Catalog
	copies atomic.Int64
}

func (c *countedCatalog) Copy(ctx context.Context, key object.Key) (*object.Object, error) {
	c.copies.Add(1)
	return c.Catalog.Copy(ctx, key)
}

func TestReadsOfObjectsDoNotGrowWithTheWatchers(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		var streams []cnfv1.ChangeService_WatchChangesClient
		for range 20 {
			stream, _ := o.watch(&cnfv1.WatchChangesRequest{Types: []string{"Phone"}, View: cnfv1.View_VIEW_OBJECTS})
			streams = append(streams, stream)
		}
		o.describe(0, "moved")
		for i, stream := range streams {
			batch := recv(t, stream)
			for len(batch.Changes) == 0 {
				batch = recv(t, stream)
			}
			if len(batch.Changes) != 1 || descriptionOf(batch.Changes[0].Object) != "moved" || batch.NextCursor != batch.Changes[0].Cursor {
				t.Errorf("watcher %d got %v", i, batch)
			}
		}
		if n := o.catalog.copies.Load(); n != 1 {
			t.Errorf("the object was read %d times, want once", n)
		}
	})
}
