package main

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// system is a running server that takes changes and fans them out.
type system interface {
	// server is the process that clients talk to.
	server() *process
	// stage does all that can be done before the clock starts. Then publish
	// hands the changes over.
	stage(changes []*cnfv1.Change) (publish func() error, err error)
	// watch returns once the server has accepted the watch.
	watch(ctx context.Context, w watch) (stream, error)
}

// restarter is a system that can start again on the same files.
type restarter interface{ restart() error }

// contender is a way to start a system.
type contender struct {
	name  string
	start func(*scope) (system, error)
	needs *program // nil for cnfgw
	slow  bool     // and so run once
}

func runOnce(c contender) contender {
	c.slow = true
	return c
}

type protocol int

const (
	overGRPC protocol = iota
	overREST
	overSSE
	overConnect
)

// watch is what a client asks for. Only cnfgw has protocols, types and views.
type watch struct {
	conn     *grpc.ClientConn // nil for a connection of its own
	oldest   bool
	decode   bool
	gzip     bool // for cnfgw over gRPC or Connect
	protocol protocol
	types    []string
	view     cnfv1.View
}

// enter returns a contender's result, or the zero result for a peer that is left out.
func (b *bench) enter(c contender, measure func() (result, error)) (result, error) {
	if c.needs != nil {
		if !b.peers {
			return result{}, nil
		}
		if _, err := b.build(*c.needs); err != nil { // before any scope's time runs
			return result{}, err
		}
	}
	return measure()
}

// onFresh measures each run on a new server.
func (b *bench) onFresh(c contender, measure func(*scope, system) (sample, error)) (result, error) {
	runs := b.runs
	if c.slow {
		runs = 1
	}
	return b.enter(c, func() (result, error) {
		return b.repeat(c.name, runs, func() (sample, error) {
			return within(b, func(s *scope) (sample, error) {
				sys, err := c.start(s)
				if err != nil {
					return nil, err
				}
				return measure(s, sys)
			})
		})
	})
}

// onLoaded measures on one server, which first takes a backlog of changes.
func (b *bench) onLoaded(c contender, backlog int, measure func(*scope, system) (result, error)) (result, error) {
	return b.enter(c, func() (result, error) {
		return within(b, func(s *scope) (result, error) {
			sys, err := c.start(s)
			if err == nil {
				row := b.row
				b.row = "load-" + row // keeps its profile apart from the row's
				_, err = s.deliver(sys, madeUpChanges(0, backlog))
				b.row = row
			}
			if err != nil {
				return result{}, fmt.Errorf("load %s: %w", c.name, err)
			}
			return measure(s, sys)
		})
	})
}

// openWatches opens n watches, a few at a time to stay within the listen queue.
func openWatches(ctx context.Context, sys system, n int, nth func(int) watch) ([]stream, error) {
	streams := make([]stream, n)
	group, failed := errgroup.WithContext(ctx)
	group.SetLimit(32)
	for i := 0; i < n && failed.Err() == nil; i++ {
		group.Go(func() (err error) {
			if streams[i], err = sys.watch(ctx, nth(i)); err != nil {
				return fmt.Errorf("open watch %d: %w", i, err)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return streams, ctx.Err()
}

func plainWatch(int) watch { return watch{} }
func gzipWatch(int) watch  { return watch{gzip: true} }
