package main

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

const (
	// burstSize is the example in Cisco's guide: removing a service changes 10,000 phones.
	burstSize    = 10_001
	watcherCount = 1000
	peerBatch    = 1000
)

var (
	delivered = metric{"delivered", "B"}
	onTheWire = metric{"bytes sent", "B"}
	cpuPerGB  = metric{"server CPU per GB", "s"}
)

func burstRows() []row {
	nthType := func(i int) int { return i % len(changeTypes) }
	return []row{
		{"burst-grpc", (*bench).burstGRPC},
		{"burst-gzip", (*bench).burstGzip},
		{"burst-gigabit", (*bench).burstGigabit},
		{"burst-tls", (*bench).burstTLS},
		{"burst-etcd-batched", func(b *bench) ([]line, error) {
			return b.burstAgainst("the burst, with etcd's `--max-txn-ops` raised to "+thousands(peerBatch), etcdWith(peerBatch))
		}},
		{"burst-nats", func(b *bench) ([]line, error) {
			return b.burstAgainst("the burst, against a change in each message", jetStream(1))
		}},
		{"burst-nats-batched", func(b *bench) ([]line, error) {
			return b.burstAgainst("the burst, against "+thousands(peerBatch)+" changes in each message", jetStream(peerBatch))
		}},
		{"burst-decoding", (*bench).burstDecoding},
		perByteRow("burst-filters-narrow", "ten filters that each take one type of ten", func(i int) watch {
			return watch{types: []string{changeTypes[nthType(i)]}}
		}),
		perByteRow("burst-filters-wide", "ten filters that each take nine types of ten", func(i int) watch {
			return watch{types: slices.Delete(slices.Clone(changeTypes), nthType(i), nthType(i)+1)}
		}),
		perByteRow("burst-rest", "REST streams", func(int) watch { return watch{protocol: overREST} }),
		perByteRow("burst-sse", "SSE", func(int) watch { return watch{protocol: overSSE} }),
		optionRow("burst-connect", "Connect", watch{protocol: overConnect}),
		optionRow("burst-connect-gzip", "Connect and gzip", watch{protocol: overConnect, gzip: true}),
		optionRow("burst-details", "`view=details`", watch{view: cnfv1.View_VIEW_DETAILS}),
	}
}

func (b *bench) burstGRPC() ([]line, error) {
	ours, err := b.plainBurst()
	if err != nil {
		return nil, err
	}
	theirs, err := b.etcdBurst()
	work := fmt.Sprintf("%s changes to %s gRPC watchers", thousands(burstSize), thousands(b.scaled(watcherCount)))
	return compare(work, ours, theirs, timesBetter(3), timesBetter(5), timesBetter(1.5)), err
}

func (b *bench) burstAgainst(work string, peer contender) ([]line, error) {
	ours, err := b.plainBurst()
	if err != nil {
		return nil, err
	}
	theirs, err := b.burst(peer, plainWatch)
	return compare(work, ours, theirs, target{}, target{}, target{}), err
}

// burstGzip compares with etcd's watchers as they are by default, without gzip.
func (b *bench) burstGzip() ([]line, error) {
	ours, err := b.burst(cnfgw, gzipWatch)
	if err != nil {
		return nil, err
	}
	theirs, err := b.etcdBurst()
	lines := compare("the burst, to gRPC watchers that take gzip from cnfgw", ours, theirs, target{}, timesBetter(10), target{})
	return append(lines, line{metric: clientCPU, ours: ours, theirs: theirs}), err
}

func (b *bench) burstGigabit() ([]line, error) {
	ours, err := b.burst(throughGigabit(cnfgw), gzipWatch)
	if err != nil {
		return nil, err
	}
	// The link sets the time of these two, so it hardly varies.
	plain, err := b.burst(runOnce(throughGigabit(cnfgw)), plainWatch)
	if err != nil {
		return nil, err
	}
	plain.name = "without gzip, one run"
	theirs, err := b.burst(runOnce(throughGigabit(etcd)), plainWatch)
	return []line{
		{work: "the burst with gzip, through a limit of 1 Gbit/s", metric: wallTime, ours: ours, theirs: theirs},
		{metric: wallTime, ours: ours, theirs: plain},
		{metric: onTheWire, ours: ours, theirs: theirs, target: timesBetter(3)},
		{metric: onTheWire, ours: ours, theirs: plain, target: timesBetter(3)},
	}, err
}

func (b *bench) burstTLS() ([]line, error) {
	ours, theirs, err := againstEtcd(func(c contender) (result, error) { return b.burst(overTLS(c), plainWatch) })
	return compare("the burst over TLS, and with tokens for cnfgw", ours, theirs, target{}, timesBetter(4), target{}), err
}

func (b *bench) burstDecoding() ([]line, error) {
	decoding := func(int) watch { return watch{decode: true} }
	ours, err := b.burst(cnfgw, decoding)
	if err != nil {
		return nil, err
	}
	theirs, err := b.burst(runOnce(etcd), decoding)
	return compare("the burst, to clients that decode each change", ours, theirs, target{}, target{}, target{}), err
}

func perByteRow(name, how string, nth func(int) watch) row {
	return row{name, func(b *bench) ([]line, error) {
		plain, err := b.plainBurst()
		if err != nil {
			return nil, err
		}
		plain.name = "unfiltered gRPC"
		ours, err := b.burst(cnfgw, nth)
		return []line{
			{"the burst, with " + how, cpuPerGB, ours, plain, withinTimes(2)},
			{metric: wallTime, ours: ours, theirs: plain},
			{metric: peakMemory, ours: ours, theirs: plain},
		}, err
	}}
}

// optionRow holds an option to twice the CPU of the plain burst.
func optionRow(name, how string, w watch) row {
	return row{name, func(b *bench) ([]line, error) {
		plain, err := b.plainBurst()
		if err != nil {
			return nil, err
		}
		plain.name = "plain gRPC"
		ours, err := b.burst(cnfgw, func(int) watch { return w })
		return []line{
			{"the burst, with " + how, serverCPU, ours, plain, withinTimes(2)},
			{metric: peakMemory, ours: ours, theirs: plain},
		}, err
	}}
}

func (b *bench) etcdBurst() (result, error) {
	return b.once("burst-etcd", func() (result, error) { return b.burst(etcd, plainWatch) })
}

func (b *bench) plainBurst() (result, error) {
	return b.once("burst-grpc", func() (result, error) { return b.burst(cnfgw, plainWatch) })
}

func (b *bench) burst(c contender, nth func(int) watch) (result, error) {
	return b.onFresh(c, func(s *scope, sys system) (sample, error) {
		return s.fanOut(sys, madeUpChanges(0, burstSize), b.scaled(watcherCount), nth)
	})
}

// deliver publishes changes, and waits until a watcher has them.
func (s *scope) deliver(sys system, changes []*cnfv1.Change) (sample, error) {
	return s.fanOut(sys, changes, 1, plainWatch)
}

// fanOut measures from publishing changes until every watcher has its share.
func (s *scope) fanOut(sys system, changes []*cnfv1.Change, watchers int, nth func(int) watch) (sample, error) {
	var reading sync.WaitGroup
	defer reading.Wait()
	ctx, fail := context.WithCancelCause(s.ctx)
	defer fail(nil)
	streams, err := openWatches(ctx, sys, watchers, nth)
	if err != nil {
		return nil, err
	}
	byType := map[string]int{}
	for _, c := range changes {
		byType[c.GetType()]++
	}
	var size atomic.Int64
	for i, next := range streams {
		want := len(changes)
		if types := nth(i).types; types != nil {
			want = 0
			for _, t := range types {
				want += byType[t]
			}
		}
		reading.Go(func() {
			n, err := next.expect(want)
			if err != nil {
				fail(fmt.Errorf("watcher %d: %w", i, err))
			}
			size.Add(int64(n))
		})
	}
	publish, err := sys.stage(changes)
	if err != nil {
		return nil, err
	}
	measured, err := s.span(sys.server(), func() (int, error) {
		if err := publish(); err != nil {
			return 0, fmt.Errorf("publish: %w", err)
		}
		reading.Wait()
		return 1, context.Cause(ctx)
	})
	n := float64(size.Load())
	if err == nil && n > 0 {
		measured[delivered] = n
		measured[cpuPerGB] = measured[serverCPU] / n * 1e9
	}
	if err == nil && s.link != nil {
		measured[onTheWire] = float64(s.link.carried.Load())
	}
	return measured, err
}
