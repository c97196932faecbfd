package ingest

import (
	"errors"
	"maps"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

// defaultCapacity is the size of CUCM's queue, unless its admin has changed it.
const defaultCapacity = 100_000

type metrics struct {
	polls, gaps, defects       *prometheus.CounterVec
	duration                   prometheus.Histogram
	changes                    prometheus.Counter
	unread, capacity, password prometheus.Gauge

	// synced has a monotonic reading, which the log's SyncedTime lacks.
	synced atomic.Pointer[time.Time]

	// size is the value of the gauge capacity.
	size uint64
	// oldest is the oldest change in CUCM's queue, as last seen.
	oldest axl.Position
}

func newMetrics(registerer prometheus.Registerer, info func() queue.Info) *metrics {
	with := promauto.With(registerer)
	started := time.Now()
	counters := func(name, help, label string, values ...string) *prometheus.CounterVec {
		vec := with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
		for _, value := range values {
			vec.WithLabelValues(value)
		}
		return vec
	}
	gauge := func(name, help string) prometheus.Gauge {
		return with.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	m := &metrics{
		polls: counters("cnfgw_polls_total", "Polls of CUCM, by result.",
			"result", "ok", "unreachable", "timeout", "refused", "fault", "unreadable", "store"),
		gaps: counters("cnfgw_gaps_total", "Gaps added to the log, by reason.",
			"reason", queue.GapRestart.String(), queue.GapOverflow.String()),
		defects: counters("cnfgw_reply_defects_total", "Defects in the pages that were stored, by kind.",
			"kind", slices.Collect(maps.Keys(defectMessages))...),
		duration: with.NewHistogram(prometheus.HistogramOpts{
			Name:    "cnfgw_poll_duration_seconds",
			Help:    "How long a poll took, with all its pages.",
			Buckets: []float64{.01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 300},
		}),
		changes:  with.NewCounter(prometheus.CounterOpts{Name: "cnfgw_changes_total", Help: "Changes added to the log."}),
		unread:   gauge("cnfgw_cucm_unread_changes", "Changes in CUCM's queue that the log lacks, as of the latest reply."),
		capacity: gauge("cnfgw_cucm_queue_capacity_changes", "The size of CUCM's queue: 100,000 until CUCM shows another."),
		password: gauge("cnfgw_password_refused", "1 while polls wait because CUCM refused a password."),
	}
	m.resize(defaultCapacity)
	var age time.Duration
	synced := info().SyncedTime
	if !synced.IsZero() {
		age = max(started.Sub(synced), 0)
	}
	m.synced.Store(new(started.Add(-age)))
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "cnfgw_connected", Help: "1 from a good poll to the next failed one."},
		func() float64 { return oneIf(info().Connected) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "cnfgw_sync_age_seconds", Help: "Time since the last good poll, or since the start if there was none."},
		func() float64 { return m.syncAge(info()).Seconds() })
	return m
}

// syncAge returns the time since the last good poll. Another replica may be the
// one that polls, so the log's time counts too, unless it lies in the future.
func (m *metrics) syncAge(info queue.Info) time.Duration {
	age := time.Since(*m.synced.Load())
	logged := time.Since(info.SyncedTime)
	if logged >= 0 {
		age = min(age, logged)
	}
	return age
}

// idle clears what only a running poller knows.
func (m *metrics) idle() {
	m.unread.Set(0)
	m.password.Set(0)
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func (m *metrics) polled(err error, took time.Duration) {
	m.polls.WithLabelValues(resultOf(err)).Inc()
	m.duration.Observe(took.Seconds())
	password, ok := errors.AsType[*axl.PasswordError](err)
	m.password.Set(oneIf(ok && password.Refused()))
}

func resultOf(err error) string {
	password, isPassword := errors.AsType[*axl.PasswordError](err)
	network, isNetwork := errors.AsType[net.Error](err)
	switch {
	case err == nil:
		return "ok"
	case errors.As(err, new(storeError)), errors.Is(err, axl.ErrUnrecorded):
		return "store"
	case isPassword && password.Refused(), errors.Is(err, axl.ErrMissingRole), errors.Is(err, axl.ErrNoPassword):
		return "refused"
	case errors.Is(err, axl.ErrTimeout), isNetwork && network.Timeout():
		return "timeout"
	case isFault(err), errors.As(err, new(*axl.VersionError)):
		return "fault"
	case axl.IsUnreadable(err), errors.As(err, new(oddReply)):
		return "unreadable"
	}
	return "unreachable"
}

func (m *metrics) committed(b queue.Batch) {
	m.synced.Store(new(time.Now()))
	m.changes.Add(float64(len(b.Changes)))
	if b.Gap != queue.NoGap {
		m.gaps.WithLabelValues(b.Gap.String()).Inc()
	}
}

func (m *metrics) found(d defects) {
	for kind, defect := range d {
		m.defects.WithLabelValues(kind).Add(float64(defect.count))
	}
}

// behind sets the gauge unread to the number of changes that p says CUCM has from next on.
func (m *metrics) behind(p page, next uint64) {
	m.unread.Set(float64(max(p.Last+1, next) - next))
}

// sawQueue updates the estimate of the queue's capacity. The capacity is at least
// what the queue holds, and exactly that once its oldest changes start to leave.
func (m *metrics) sawQueue(p page, asked axl.Position) {
	// In a reply to a position, firstChangeId may be the page's and not the queue's.
	mayBeOfPage := asked.QueueID != "" && p.First >= asked.ChangeID
	if mayBeOfPage || p.First == 0 || p.Last < p.First {
		return
	}
	holdsMore := p.Last-p.First >= m.size
	oldestLeft := p.QueueID == m.oldest.QueueID && m.oldest.ChangeID != 0 && p.First > m.oldest.ChangeID
	if holdsMore || oldestLeft {
		m.sawFull(p)
	}
	m.oldest = axl.Position{QueueID: p.QueueID, ChangeID: p.First}
}

func (m *metrics) sawFull(p page) {
	if p.First > 0 && p.Last >= p.First {
		m.resize(p.Last - p.First + 1)
	}
}

func (m *metrics) resize(size uint64) {
	m.size = size
	m.capacity.Set(float64(size))
}
