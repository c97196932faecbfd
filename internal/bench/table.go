package main

import (
	"debug/buildinfo"
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"
)

const tableHead = "| work | measure | cnfgw | against | cnfgw takes | target | |\n|---|---|--:|---|---|---|---|\n"

// line is a line of the table. It compares one metric, for which lower is better.
type line struct {
	work         string // said once, on a row's first line
	metric       metric
	ours, theirs result
	target       target
}

// target is what a line must achieve. It is zero for a line that has no goal.
type target struct {
	better float64 // the least that theirs over ours may be
	under  float64 // what ours must stay below
}

func timesBetter(n float64) target { return target{better: n} }
func withinTimes(n float64) target { return target{better: 1 / n} }

// compare returns a line for wall time, server CPU and peak memory.
func compare(work string, ours, theirs result, wall, cpu, memory target) []line {
	return []line{
		{work, wallTime, ours, theirs, wall},
		{"", serverCPU, ours, theirs, cpu},
		{"", peakMemory, ours, theirs, memory},
	}
}

func formatRow(name string, lines []line) string {
	var out strings.Builder
	for i, l := range lines {
		if i == 0 {
			l.work = fmt.Sprintf("`%s`: %s", name, l.work)
		}
		fmt.Fprintf(&out, "| %s |\n", strings.Join(l.cells(), " | "))
	}
	return out.String()
}

func (l line) cells() []string {
	ours := l.ours.sample[l.metric]
	theirs, compared := l.theirs.sample[l.metric]
	var against, ratio, goal, verdict string
	if compared {
		against = fmt.Sprintf("%s (%s)", l.metric.format(theirs), l.theirs.name)
		ratio = fmt.Sprintf("%.2f× less", theirs/ours)
		if ours > theirs {
			ratio = fmt.Sprintf("%.2f× more", ours/theirs)
		}
	}
	verdicts := map[bool]string{true: "met", false: "**missed**"}
	t := l.target
	switch {
	case t.under > 0:
		goal = "under " + l.metric.format(t.under)
		verdict = verdicts[ours < t.under]
	case t.better > 1:
		goal = fmt.Sprintf("%.3g× less", t.better)
	case t.better == 1:
		goal = "no more"
	case t.better > 0:
		goal = fmt.Sprintf("within %.3g×", 1/t.better)
	}
	if compared && l.target.better > 0 {
		verdict = verdicts[theirs >= ours*l.target.better]
	}
	return []string{l.work, l.metric.name, l.metric.format(ours), against, ratio, goal, verdict}
}

// notes says what was run, and on what.
func (b *bench) notes(took time.Duration) string {
	model, err := procField("/proc/cpuinfo", "model name")
	if err != nil {
		model = runtime.GOARCH
	}
	memory, _ := procBytes("/proc/meminfo", "MemTotal")
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	version := "of an unknown version"
	if info, err := buildinfo.ReadFile(b.binary); err == nil {
		version = info.Main.Version + ", built with " + info.GoVersion
	}
	var out strings.Builder
	fmt.Fprintf(&out, "\n- Medians of %d, at scale %g, in %v. Clients and servers share %d cores (%s) and %.0f GiB, on Linux %s, over loopback, and without TLS unless the row says so.\n",
		b.runs, b.scale, took.Round(time.Second), runtime.NumCPU(), model, memory/(1<<30), strings.TrimSpace(string(kernel)))
	fmt.Fprintf(&out, "- cnfgw %s, with `--poll-interval %s` and no retention. Its times begin when a stub CUCM answers a waiting poll with made-up changes, and include parsing and storing them.\n",
		version, pollInterval)
	if b.peers {
		fmt.Fprintf(&out, "- etcd %s, one member with default settings. A value is cnfgw's own protobuf of a change, and a transaction has %d, the most allowed by default, unless the row says otherwise.\n",
			etcdProgram.version, etcdMaxTxn)
		fmt.Fprintf(&out, "- NATS %s, with a file stream that is not synced on each write (its default), `write_deadline` raised so that it drops no client, and push consumers in memory with flow control and no acks.\n",
			natsProgram.version)
	}
	if b.postgresVersion != "" {
		fmt.Fprintf(&out, "- PostgreSQL %s, with default settings and its data in the temporary folder. `replica-failover-*` and `replica-load-*` use the default poll interval, and a stub that answers at once. A transaction is an exchange that ends outside one, so pings count.\n",
			b.postgresVersion)
	}
	if b.profiles != "" {
		out.WriteString("- cnfgw was being profiled.\n")
	}
	return out.String()
}
