package server

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cnfgw/cnfgw/queue"
)

// watcherSet is one cluster's open watches and long polls.
type watcherSet struct {
	log *queue.Log
	// These two are of all clusters.
	quota       *quota
	sharedBytes *atomic.Int64

	mu        sync.Mutex
	feeds     map[*feed]struct{}
	audiences map[audienceKey]*audience
}

func newWatcherSet(c Cluster, q *quota, sharedBytes *atomic.Int64, m *metrics) *watcherSet {
	s := &watcherSet{log: c.Log, quota: q, sharedBytes: sharedBytes, feeds: map[*feed]struct{}{}, audiences: map[audienceKey]*audience{}}
	labels := prometheus.Labels{"cluster": c.Name}
	m.gauge("cnfgw_watchers", "Open watches and long polls.", labels, s.count)
	m.gauge("cnfgw_watcher_lag_changes", "Entries that the slowest watcher has yet to take.", labels, s.worstLag)
	m.gauge("cnfgw_log_entries", "Entries that the log holds.", labels, func() float64 { return float64(c.Log.Len()) })
	return s
}

// join makes f a watcher until its request ends. The context that it returns
// also ends with the caller's credential.
func (s *watcherSet) join(ctx context.Context, f *feed) (context.Context, error) {
	if err := s.quota.take(); err != nil {
		return nil, err
	}
	callerOf(ctx).w.waited.Store(true)
	if f.reader != nil {
		f.markTaken()
	}
	key := f.audienceKey()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.audiences[key] == nil {
		s.audiences[key] = &audience{held: s.sharedBytes, pages: map[pagePlace]*sharedPage{}}
	}
	s.feeds[f], f.audience = struct{}{}, s.audiences[key]
	f.audience.members.Add(1)
	context.AfterFunc(ctx, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if delete(s.feeds, f); f.audience.members.Add(-1) == 0 {
			delete(s.audiences, key)
		}
		s.quota.release()
	})
	return f.grant.Bind(ctx), nil
}

func (s *watcherSet) count() float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return float64(len(s.feeds))
}

func (s *watcherSet) worstLag() float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	var worst uint64
	for f := range s.feeds {
		if taken := f.taken.Load(); taken != nil { // or else it is still at a snapshot
			worst = max(worst, s.log.Behind(*taken))
		}
	}
	return float64(worst)
}
