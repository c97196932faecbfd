package main

import (
	"context"
	"time"

	"google.golang.org/grpc"
)

const (
	backlogSize = 100_000
	// readsPerRun is how many reads give one run its median, since each is short.
	readsPerRun = 3
	// pageLifetime is longer than cnfgw keeps an encoded page for other watchers.
	pageLifetime = 2100 * time.Millisecond
)

func catchUpRows() []row {
	return []row{
		catchUpRow("catchup-tail", "that have just arrived", timesBetter(6), (*scope).catchUpWarm),
		catchUpRow("catchup-cold", "after a restart, with the files in the page cache", timesBetter(1.5), (*scope).catchUpCold),
	}
}

func catchUpRow(name, how string, wall target, measure func(*scope, system) (sample, error)) row {
	return row{name, func(b *bench) ([]line, error) {
		backlog := b.scaled(backlogSize)
		ours, theirs, err := againstEtcd(func(c contender) (result, error) {
			return b.onLoaded(c, backlog, func(s *scope, sys system) (result, error) {
				return b.repeat(c.name, b.runs, func() (sample, error) { return measure(s, sys) })
			})
		})
		return compare("one client reads "+thousands(backlog)+" changes "+how, ours, theirs, wall, target{}, target{}), err
	}}
}

func againstEtcd(measure func(contender) (result, error)) (ours, theirs result, err error) {
	if ours, err = measure(cnfgw); err == nil {
		theirs, err = measure(etcd)
	}
	return ours, theirs, err
}

// catchUpWarm waits before each read, which could otherwise take the pages of the last.
func (s *scope) catchUpWarm(sys system) (sample, error) {
	return s.catchUpAfter(sys, func() error { return pause(s.ctx, pageLifetime) })
}

func (s *scope) catchUpCold(sys system) (sample, error) {
	return s.catchUpAfter(sys, sys.(restarter).restart)
}

// catchUpAfter measures a few reads, and calls prepare before each.
func (s *scope) catchUpAfter(sys system, prepare func() error) (sample, error) {
	var samples []sample
	for range readsPerRun {
		if err := prepare(); err != nil {
			return nil, err
		}
		measured, err := s.span(sys.server(), func() (int, error) { return 1, s.catchUp(s.ctx, sys, nil) })
		if err != nil {
			return nil, err
		}
		samples = append(samples, measured)
	}
	return medians(samples), nil
}

// catchUp reads the whole backlog, on a new connection if conn is nil.
func (s *scope) catchUp(ctx context.Context, sys system, conn *grpc.ClientConn) (err error) {
	if conn == nil {
		if conn, err = s.dial(sys.server()); err != nil {
			return err
		}
		defer conn.Close()
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	next, err := sys.watch(ctx, watch{conn: conn, oldest: true})
	if err == nil {
		_, err = next.expect(s.scaled(backlogSize))
	}
	return err
}
