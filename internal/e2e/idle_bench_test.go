package e2e

import (
	"flag"
	"fmt"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

var (
	benchClusters = flag.Int("bench.clusters", 100, "clusters in BenchmarkIdleClusters and BenchmarkSpreadReplicas")
	benchWindow   = flag.Duration("bench.window", 30*time.Second, "how long BenchmarkIdleClusters and BenchmarkSpreadReplicas measure")
)

// BenchmarkIdleClusters measures the CPU that a gateway takes, at default settings, to
// track the phones, lines and users of many small clusters in which nothing happens.
func BenchmarkIdleClusters(b *testing.B) {
	var polls atomic.Int64
	cucms := make([]*cucm, *benchClusters)
	for i := range cucms {
		cucms[i] = startCUCM(b, simulator.Options{OnPoll: func(simulator.Poll) { polls.Add(1) }})
	}
	g := startGateway(b, "--config", writeClusters(b, cucms), "--track", "Phone,Line,User")
	g.awaitAllClusters("to be loaded", func(c *cnfv1.Cluster) bool {
		isLoaded := func(t *cnfv1.Tracking) bool { return t.GetLoaded() && !t.GetHealing() && t.GetStaleCount() == 0 }
		return len(c.GetTracking()) == 3 && all(c.GetTracking(), isLoaded)
	})
	// The gateway builds its search indexes in the background, at its next look for
	// loaded types. It looks every 30 s.
	pause(b.Context(), 35*time.Second)

	for b.Loop() {
		pollsBefore := polls.Load()
		cpuBefore := g.cpuTime()
		began := time.Now()
		pause(b.Context(), *benchWindow)
		seconds := time.Since(began).Seconds()
		b.ReportMetric(100*(g.cpuTime()-cpuBefore).Seconds()/seconds, "%-of-a-core")
		b.ReportMetric(float64(polls.Load()-pollsBefore)/seconds, "polls/s")
	}
	if !all(g.allClusters(), isConnected) {
		b.Error("a cluster's polls fail, so the figures do not count")
	}
	b.ReportMetric(g.peakMegabytes(), "peak-RSS-MB")
	b.ReportMetric(0, "ns/op")
}

// clusterName is the name that writeClusters gives to the CUCM at an index.
func clusterName(index int) string { return fmt.Sprintf("c%03d", index) }

// writeClusters returns a config file that lists a cluster for each CUCM.
func writeClusters(t testing.TB, cucms []*cucm) string {
	var yaml strings.Builder
	yaml.WriteString("clusters:\n")
	for i, c := range cucms {
		fmt.Fprintf(&yaml, "  - {name: %s, axl-url: %q, axl-fingerprint: %q, axl-user: %s, axl-password-env: CNFGW_AXL_PASSWORD}\n",
			clusterName(i), c.url, c.fingerprint, simulator.DefaultUser)
	}
	return save(t, filepath.Join(t.TempDir(), "cnfgw.yaml"), yaml.String())
}

func isConnected(c *cnfv1.Cluster) bool { return c.GetQueueInfo().GetConnected() }

func (g *gateway) allClusters() []*cnfv1.Cluster {
	g.t.Helper()
	reply, err := cnfv1.NewClusterServiceClient(g.conn).ListClusters(bounded(g.t), &cnfv1.ListClustersRequest{})
	must(g.t, err)
	return reply.GetClusters()
}

// awaitAllClusters asks seldom, since an answer about many clusters is costly.
func (g *gateway) awaitAllClusters(what string, holds func(*cnfv1.Cluster) bool) {
	g.t.Helper()
	eventually(g.t, "every cluster "+what, func() bool {
		return pause(g.t.Context(), time.Second) && all(g.allClusters(), holds)
	})
}
