package e2e

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store/pgtest"
	"github.com/cnfgw/cnfgw/queue"
)

var benchWatchers = flag.Int("bench.watchers", 20_000, "gRPC watchers in BenchmarkSpreadReplicas")

const (
	spreadReplicas = 3
	// watchersPerConnection keeps the benchmark's process under a limit of 20,000 open files.
	watchersPerConnection = 10
	// trickleEvery is the time between one cluster's changes.
	trickleEvery = time.Second
)

// BenchmarkSpreadReplicas serves many clusters to many watchers from three replicas on
// PostgreSQL. The first replica leads every cluster before the others start. Once the leases
// have spread, each cluster makes a change a second, which all its watchers must get.
func BenchmarkSpreadReplicas(b *testing.B) {
	server := pgtest.Run(b)
	url, err := server.NewDatabase(b.Context())
	must(b, err)
	cucms := make([]*cucm, *benchClusters)
	for i := range cucms {
		cucms[i] = startCUCM(b, simulator.Options{})
		cucms[i].Burst(1) // A watcher that has this change is known to be watching.
	}
	flags := []string{"--config", writeClusters(b, cucms), "--store", url, "--max-watchers", strconv.Itoa(*benchWatchers)}
	replicas := []*gateway{startGateway(b, flags...)}
	replicas[0].awaitAllClusters("to be connected", isConnected)
	began := time.Now()
	for len(replicas) < spreadReplicas {
		replicas = append(replicas, startGateway(b, flags...))
	}
	eventually(b, "the leases to spread", func() bool {
		pause(b.Context(), time.Second)
		leases := countLeases(replicas)
		return slices.Max(leases)-slices.Min(leases) <= 1
	})
	spreadTime := time.Since(began)

	crowd := startCrowd(b, replicas, len(cucms))
	crowd.awaitChanges(1)
	var made [][]time.Time
	for b.Loop() {
		if made != nil {
			b.Fatal("this benchmark runs once: give -benchtime 1x")
		}
		report := startMeters(b, replicas, server, url)
		made = trickle(b.Context(), cucms)
		report()
	}
	crowd.awaitChanges(1 + len(made[0]))
	crowd.stop()

	crowd.reportDelays(made)
	for i, leases := range countLeases(replicas) {
		b.ReportMetric(float64(leases), fmt.Sprintf("replica%d-leases", i+1))
		b.ReportMetric(replicas[i].peakMegabytes(), fmt.Sprintf("replica%d-peak-RSS-MB", i+1))
	}
	takeovers := -len(cucms)
	for _, g := range replicas {
		takeovers += strings.Count(g.String(), "this replica now polls")
	}
	b.ReportMetric(float64(takeovers), "moves")
	b.ReportMetric(spreadTime.Seconds(), "spread-s")
	b.ReportMetric(0, "ns/op")
}

func countLeases(replicas []*gateway) (leases []int) {
	for _, g := range replicas {
		leases = append(leases, g.leases())
	}
	return leases
}

// trickle has the clusters make changes in turn, for one window. It returns when each
// cluster made each change.
func trickle(ctx context.Context, cucms []*cucm) [][]time.Time {
	made := make([][]time.Time, len(cucms))
	due := time.Now()
	for range *benchWindow / trickleEvery {
		for i, c := range cucms {
			due = due.Add(trickleEvery / time.Duration(len(cucms)))
			pause(ctx, time.Until(due))
			made[i] = append(made[i], time.Now())
			c.Burst(1)
		}
	}
	return made
}

// startMeters returns how to report the CPU and the transactions that are used from now on.
func startMeters(b *testing.B, replicas []*gateway, server *pgtest.Server, url string) (report func()) {
	pidFile, err := os.ReadFile(filepath.Join(server.Dir, "postmaster.pid"))
	must(b, err)
	postgresPID, _, _ := strings.Cut(string(pidFile), "\n")
	conn, err := pgx.Connect(b.Context(), url)
	must(b, err)
	b.Cleanup(func() { _ = conn.Close(context.Background()) })

	// totals has running totals, by the unit of their rates.
	totals := func() map[string]float64 {
		var transactions float64
		const query = `SELECT (xact_commit + xact_rollback)::float8 FROM pg_stat_database WHERE datname = current_database()`
		must(b, conn.QueryRow(b.Context(), query).Scan(&transactions))
		byUnit := map[string]float64{
			"database-transactions/s": transactions,
			"database-%-of-a-core":    100 * cpuTime(postgresPID).Seconds(),
		}
		for i, g := range replicas {
			byUnit[fmt.Sprintf("replica%d-%%-of-a-core", i+1)] = 100 * g.cpuTime().Seconds()
		}
		return byUnit
	}
	before := totals()
	began := time.Now()
	return func() {
		seconds := time.Since(began).Seconds()
		for unit, total := range totals() {
			b.ReportMetric((total-before[unit])/seconds, unit)
		}
	}
}

// crowd is the watchers of all clusters on all replicas.
type crowd struct {
	b        *testing.B
	watchers []*crowdWatcher
	// failure is the first error of any watcher.
	failure atomic.Pointer[error]
	// stop ends the watchers, and fails the benchmark if one of them has failed.
	stop func()
}

type crowdWatcher struct {
	cluster int
	// count is len(arrivals), and may be read while the watcher runs.
	count    atomic.Int64
	arrivals []arrival
}

// arrival is when a change was polled, and when a watcher got it.
type arrival struct{ polled, received time.Time }

func startCrowd(b *testing.B, replicas []*gateway, clusters int) *crowd {
	ctx, cancel := context.WithCancel(b.Context())
	var running sync.WaitGroup
	c := &crowd{b: b}
	c.stop = func() {
		cancel()
		running.Wait()
		c.wantNoFailure()
	}
	var client cnfv1.ChangeServiceClient
	for i := range *benchWatchers {
		if i%watchersPerConnection == 0 {
			replica := replicas[i/watchersPerConnection%len(replicas)]
			client = cnfv1.NewChangeServiceClient(replica.showing(nil).conn)
		}
		w := &crowdWatcher{cluster: i % clusters}
		c.watchers = append(c.watchers, w)
		stream, err := client.WatchChanges(ctx, &cnfv1.WatchChangesRequest{Cluster: clusterName(w.cluster), Cursor: queue.Oldest})
		must(b, err)
		running.Go(func() {
			if err := w.read(stream); ctx.Err() == nil {
				c.failure.CompareAndSwap(nil, &err)
			}
		})
	}
	return c
}

// read takes changes until one is out of place, or the stream ends. CUCM numbers them from 1.
func (w *crowdWatcher) read(stream cnfv1.ChangeService_WatchChangesClient) error {
	for {
		batch, err := stream.Recv()
		if err != nil {
			return err
		}
		now := time.Now()
		for _, change := range batch.GetChanges() {
			want := uint64(len(w.arrivals) + 1)
			if change.GetChangeId() != want {
				return fmt.Errorf("a watcher of %s got change %d, want %d", clusterName(w.cluster), change.GetChangeId(), want)
			}
			w.arrivals = append(w.arrivals, arrival{polled: change.GetObservedTime().AsTime(), received: now})
			w.count.Add(1)
		}
	}
}

func (c *crowd) wantNoFailure() {
	if err := c.failure.Load(); err != nil {
		c.b.Fatal(*err)
	}
}

func (c *crowd) awaitChanges(count int) {
	eventually(c.b, fmt.Sprintf("every watcher to have %d changes", count), func() bool {
		c.wantNoFailure()
		return all(c.watchers, func(w *crowdWatcher) bool { return w.count.Load() == int64(count) })
	})
}

// reportDelays covers every watcher's copy of every change of the trickle. The delay from
// the change includes the wait for the next poll.
func (c *crowd) reportDelays(made [][]time.Time) {
	var fromChange, fromPoll []time.Duration
	for _, w := range c.watchers {
		for i, a := range w.arrivals[1:] {
			fromChange = append(fromChange, a.received.Sub(made[w.cluster][i]))
			fromPoll = append(fromPoll, a.received.Sub(a.polled))
		}
	}
	for name, delays := range map[string][]time.Duration{"from-change": fromChange, "from-poll": fromPoll} {
		slices.Sort(delays)
		c.b.ReportMetric(delays[len(delays)/2].Seconds()*1000, name+"-p50-ms")
		c.b.ReportMetric(delays[len(delays)*99/100].Seconds()*1000, name+"-p99-ms")
	}
	c.b.ReportMetric(float64(len(fromChange)), "deliveries")
}
