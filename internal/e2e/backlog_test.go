package e2e

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

// BenchmarkBacklog times a gateway from its start until it holds the 100,000
// changes that waited in CUCM. On Linux it also reports the gateway's peak
// memory once gRPC, REST and SOAP have each read them all.
//
//	go test ./internal/e2e -run '^$' -bench Backlog -benchtime 3x
func BenchmarkBacklog(b *testing.B) {
	c := startCUCM(b, simulator.Options{Phones: 10_000})
	c.Burst(100_000)
	history := c.history()
	var peak float64
	for b.Loop() {
		g := startGateway(b, c.flags()...)
		g.catchUp("default", c)
		b.StopTimer()
		wantToRead(b, g.readers("default"), history)
		peak = max(peak, g.peakMegabytes())
		g.signal(syscall.SIGTERM)
		b.StartTimer()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(b.Elapsed().Seconds()/float64(b.N), "s/ingest")
	if peak > 0 {
		b.ReportMetric(peak, "peak-RSS-MB")
	}
}

// peakMegabytes is 0 where there is no /proc. It does not use rusage, whose peak
// starts at the parent's.
func (p *process) peakMegabytes() float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err != nil {
		return 0
	}
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	var kib float64
	_, err = fmt.Sscan(line, &kib)
	must(p.t, err)
	return kib * 1024 / 1e6
}
