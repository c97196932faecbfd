package e2e

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

const (
	viewWatchers = 200
	// afterSharing is longer than the gateway keeps a shared page.
	afterSharing = 2500 * time.Millisecond
)

var benchViews = []cnfv1.View{cnfv1.View_VIEW_RAW, cnfv1.View_VIEW_DETAILS, cnfv1.View_VIEW_OBJECTS}

// BenchmarkViews reports the gateway's CPU time in each view, for each change of CUCM's
// and each client. It tracks 300 phones of a real size, with their users and lines.
func BenchmarkViews(b *testing.B) {
	c := startCUCM(b, simulator.Options{Phones: 300, FullPhones: true})
	g := startGateway(b, append(c.flags(), "--track", "Phone,User,Line", "--fetch-rate", "5000", "--poll-interval", "100ms")...)
	g.awaitFetches()

	// CUCM's tags explain an update. Churn has adds, removals and changes that need a fetch.
	b.Run("updates", func(b *testing.B) { measureBacklog(b, g, c, func() { c.Burst(1000) }) })
	b.Run("churn", func(b *testing.B) { measureBacklog(b, g, c, func() { c.Churn(200) }) })
	b.Run("lone-removals", func(b *testing.B) { measureLoneRemovals(b, g, c) })
}

// measureBacklog reads the same changes in each view, with a list and with many watchers.
func measureBacklog(b *testing.B, g *gateway, c *cucm, makeChanges func()) {
	start := g.latestCursor()
	before := len(c.history())
	makeChanges()
	changes := len(c.history()) - before
	g.catchUp("default", c)
	g.awaitFetches()
	g.awaitIndexes()

	for _, view := range benchViews {
		entries, size := listView(b, g, view, start)
		b.Run("list/"+view.String(), func(b *testing.B) {
			reportCPU(b, g, func() (delivered int) {
				// The system counts CPU time in steps of 10 ms.
				for began := g.cpuTime(); g.cpuTime()-began < 300*time.Millisecond && began > 0; {
					listView(b, g, view, start)
					delivered += changes
				}
				return delivered
			})
			b.ReportMetric(float64(size)/float64(changes), "JSON-bytes/change")
		})
		b.Run("watch/"+view.String(), func(b *testing.B) {
			reportCPU(b, g, func() (delivered int) {
				watchers := openWatchers(b, g, &cnfv1.WatchChangesRequest{View: view, Cursor: start})
				defer closeWatchers(watchers)
				readChanges(b, watchers, entries)
				return viewWatchers * changes
			})
		})
	}
}

// measureLoneRemovals has many watchers follow removals one by one. A removal is the
// change for which the details view reads the store.
func measureLoneRemovals(b *testing.B, g *gateway, c *cucm) {
	const removals = 20
	for _, view := range benchViews {
		b.Run("watch/"+view.String(), func(b *testing.B) {
			request := &cnfv1.WatchChangesRequest{View: view, Types: []string{"Phone"}, Actions: []cnfv1.Action{cnfv1.Action_ACTION_REMOVE}, Cursor: g.latestCursor()}
			watchers := openWatchers(b, g, request)
			defer closeWatchers(watchers)
			reportCPU(b, g, func() (delivered int) {
				list := &cnfv1.ListObjectsRequest{Type: "Phone", PageSize: removals, Fields: []string{"name"}}
				phones, err := cnfv1.NewObjectServiceClient(g.conn).ListObjects(b.Context(), list)
				must(b, err)
				for _, phone := range phones.GetObjects() {
					c.administer(b, "removePhone", "<name>"+phone.GetName()+"</name>")
					readChanges(b, watchers, 1)
				}
				return viewWatchers * len(phones.GetObjects())
			})
		})
	}
}

// reportCPU takes work that returns how many changes it has had delivered.
func reportCPU(b *testing.B, g *gateway, work func() (delivered int)) {
	var cpu time.Duration
	delivered := 0
	for b.Loop() {
		if delivered > 0 {
			pause(b.Context(), afterSharing)
		}
		before := g.cpuTime()
		delivered += work()
		cpu += g.cpuTime() - before
	}
	b.ReportMetric(float64(cpu.Microseconds())/float64(delivered), "gateway-CPU-µs/change")
	b.ReportMetric(0, "ns/op")
}

func (g *gateway) latestCursor() string {
	reply, err := cnfv1.NewChangeServiceClient(g.conn).ListChanges(bounded(g.t), &cnfv1.ListChangesRequest{Cursor: "latest"})
	must(g.t, err)
	return reply.GetNextCursor()
}

// listView reads a view over REST from a cursor to its end, without decoding it.
func listView(b *testing.B, g *gateway, view cnfv1.View, cursor string) (entries, size int) {
	plain := *g
	plain.client = &http.Client{Transport: &http.Transport{DisableCompression: true, DisableKeepAlives: true}}
	for {
		code, body, err := plain.send(http.MethodGet, "", "/v1/changes?page_size=10000&view="+view.String()+"&cursor="+cursor, "")
		if err != nil || code != http.StatusOK {
			b.Fatalf("HTTP %d, %v: %.300s", code, err, body)
		}
		entries += strings.Count(string(body), `"doGet":`)
		size += len(body)
		_, envelope, _ := strings.Cut(string(body), `"nextCursor":"`)
		cursor, _, _ = strings.Cut(envelope, `"`)
		if !strings.Contains(envelope, `"hasMore":true`) {
			return entries, size
		}
	}
}

func openWatchers(b *testing.B, g *gateway, request *cnfv1.WatchChangesRequest) []*countingWatch {
	watchers := make([]*countingWatch, viewWatchers)
	var opening sync.WaitGroup
	for i := range watchers {
		opening.Go(func() {
			var err error
			watchers[i], err = openCountingWatch(b.Context(), g.base, request, false)
			if err != nil {
				b.Error(err)
			}
		})
	}
	opening.Wait()
	if b.Failed() {
		b.FailNow()
	}
	return watchers
}

// readChanges returns once each watcher has had that many changes.
func readChanges(b *testing.B, watchers []*countingWatch, changes int) {
	// Closing the watchers makes their reads fail.
	giveUp := time.AfterFunc(patience, func() { closeWatchers(watchers) })
	defer giveUp.Stop()
	var reading sync.WaitGroup
	for _, w := range watchers {
		reading.Go(func() {
			for owed := changes; owed > 0; {
				count, _, err := w.next()
				if err != nil {
					b.Errorf("with %d of %d changes to come: %v", owed, changes, err)
					return
				}
				owed -= count
			}
		})
	}
	reading.Wait()
	if b.Failed() {
		b.FailNow()
	}
}

func closeWatchers(watchers []*countingWatch) {
	for _, w := range watchers {
		w.close()
	}
}
