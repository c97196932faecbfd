package server

import (
	"context"
	"math"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/cnfgw/cnfgw/internal/consumer"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/port"
	"github.com/cnfgw/cnfgw/queue"
)

// joinWatchers counts a watch or a long poll, until its request ends.
func (a *api) joinWatchers(ctx context.Context, c *cluster, subscription *feed.Subscription, tracker *consumer.Tracker) (*watcherLag, error) {
	if err := a.watchers.Take(); err != nil {
		return nil, err
	}
	port.MarkLongLived(callerOf(ctx).w)

	lag := &watcherLag{subscription: subscription, tracker: tracker}
	// A watch that begins with a snapshot has no position, and counts as caught up.
	lag.taken.Store(math.MaxUint64)
	lag.update()

	c.watchers.add(lag)
	context.AfterFunc(ctx, func() {
		c.watchers.remove(lag)
		a.watchers.Release()
	})
	return lag, nil
}

// watcherLag lets the metrics see how far a watcher has come.
type watcherLag struct {
	subscription *feed.Subscription
	// tracker is nil unless the watcher has given a consumer name.
	tracker *consumer.Tracker
	// taken is the last entry that the client has been sent, or has no use for.
	taken atomic.Uint64
}

// update must be called by the watcher's own goroutine, when it has sent all that it read.
func (l *watcherLag) update() {
	l.tracker.Follow(l.subscription)
	if position, ok := l.subscription.Position(); ok {
		l.taken.Store(position.Seq())
	}
}

// watcherSet is one cluster's open watches and long polls.
type watcherSet struct {
	log     *queue.Log
	mu      sync.Mutex
	members map[*watcherLag]bool
}

func newWatcherSet(c *cluster, metrics prometheus.Registerer) *watcherSet {
	s := &watcherSet{log: c.Log, members: map[*watcherLag]bool{}}
	gauge := func(name, help string, value func() uint64) {
		opts := prometheus.GaugeOpts{Name: name, Help: help, ConstLabels: prometheus.Labels{"cluster": c.name}}
		promauto.With(metrics).NewGaugeFunc(opts, func() float64 { return float64(value()) })
	}
	gauge("cnfgw_watchers", "Open watches and long polls.", s.count)
	gauge("cnfgw_watcher_lag_changes", "Entries that the slowest watcher has yet to take.", s.worstLag)
	gauge("cnfgw_log_entries", "Entries that the log holds.", c.Log.Len)
	return s
}

func (s *watcherSet) add(lag *watcherLag) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.members[lag] = true
}

func (s *watcherSet) remove(lag *watcherLag) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.members, lag)
}

func (s *watcherSet) count() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return uint64(len(s.members))
}

func (s *watcherSet) worstLag() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	head := s.log.Latest().Seq()
	slowest := head
	for lag := range s.members {
		slowest = min(slowest, lag.taken.Load())
	}
	return head - slowest
}
