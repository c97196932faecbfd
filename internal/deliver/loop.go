package deliver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/cnfgw/cnfgw/internal/fair"
	"github.com/cnfgw/cnfgw/internal/sleep"
	"github.com/cnfgw/cnfgw/queue"
)

// seekCheckInterval is how often a loop looks for a seek that another replica has stored.
const seekCheckInterval = 2 * time.Second

// Config joins a destination to a cluster.
type Config struct {
	Destination *Destination
	Cluster     Cluster
	Store       Store
	// Metrics may be nil. It must add the cluster's name as a label.
	Metrics prometheus.Registerer
	Logger  *slog.Logger
}

// Loop delivers one cluster's changes to one destination. Only the cluster's leader runs
// it, but its other methods work on every replica.
type Loop struct {
	destination *Destination
	cluster     Cluster
	store       Store
	logger      *slog.Logger
	// sought has a value after a seek on this replica.
	sought chan struct{}

	delivered, skipped, failures prometheus.Counter
}

// NewLoop returns a loop that is not running yet.
func NewLoop(c Config) *Loop {
	name := c.Destination.Name
	counter := func(metric, help string) prometheus.Counter {
		opts := prometheus.CounterOpts{Name: metric, Help: help, ConstLabels: prometheus.Labels{"destination": name}}
		return promauto.With(c.Metrics).NewCounter(opts)
	}
	return &Loop{
		destination: c.Destination,
		cluster:     c.Cluster,
		store:       c.Store,
		logger:      cmp.Or(c.Logger, slog.Default()).With("destination", name),
		sought:      make(chan struct{}, 1),
		delivered:   counter("cnfgw_destination_delivered_total", "Events, or messages for people, that the receiver has taken."),
		skipped:     counter("cnfgw_destination_skipped_total", "Events, or messages for people, that were refused and dropped."),
		failures:    counter("cnfgw_destination_failures_total", "Tries to send that failed."),
	}
}

// Run delivers until ctx ends. It may then be called again. A new destination begins after
// latest, which the caller takes before it polls, so that no change slips by meanwhile.
func (l *Loop) Run(ctx context.Context, latest queue.Cursor) {
	// Its reads take turns with those of clients, and leave the poller's connections alone.
	ctx = fair.WithCaller(ctx, "destinations")
	pauses := newBackoff()
	for {
		began := time.Now()
		err := l.runFromStore(ctx, latest)
		if time.Since(began) > longestPause {
			pauses.Reset()
		}
		switch {
		case ctx.Err() != nil:
			return
		case errors.Is(err, errMoved):
			l.logger.Info("the destination goes on from a position that an admin has set")
			pauses.Reset()
		default:
			l.logger.Error("the destination starts again from its stored position", "error", err)
			sleep.For(ctx, pauses.NextBackOff()) // The next run notices if ctx has ended.
		}
	}
}

// runFromStore delivers from the stored position, until that no longer holds.
func (l *Loop) runFromStore(ctx context.Context, latest queue.Cursor) error {
	start, found, err := loadPosition(ctx, l.store)
	if err != nil {
		return err
	}
	if !found {
		start = l.firstPosition(latest)
	}

	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	watcher.Go(func() { stop(l.awaitSeek(ctx, start.Revision)) })

	err = newRun(l, start).deliver(ctx)
	return cmp.Or(context.Cause(ctx), err)
}

func (l *Loop) firstPosition(latest queue.Cursor) position {
	p := position{Cursor: latest.String(), Seq: latest.Seq(), CompleteUntil: time.Now()}
	if l.destination.StartAtOldest {
		p = position{Cursor: queue.Oldest}
	}
	return p
}

// awaitSeek returns errMoved once the store has another revision. A run may be stuck on a
// message for good, so it cannot be left to notice a seek by itself.
func (l *Loop) awaitSeek(ctx context.Context, revision uint64) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-l.sought:
		case <-time.After(seekCheckInterval):
		}
		stored, _, err := loadPosition(ctx, l.store)
		if err == nil && stored.Revision != revision {
			return errMoved
		}
	}
}

// snapshotKey stands for the filters that decide what a snapshot holds. It is empty for a
// destination without snapshots.
func (l *Loop) snapshotKey() string {
	request := l.destination.Request
	if !request.SendInitial {
		return ""
	}
	return HashIDs(fmt.Sprintf("%q %q", request.Types, request.Names))
}
