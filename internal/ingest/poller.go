// Package ingest copies CUCM's change queue into a log, and marks the gaps
// where CUCM lost changes. docs/cucm-behaviour.md gives the reasons for its rules.
package ingest

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

// DefaultInterval is the pause between polls when Config names none.
const DefaultInterval = 2 * time.Second

const (
	// askedSpacing is the least time between polls that callers cause.
	askedSpacing = time.Second
	// maxFailingWait is how long Sync waits for a recovery while polls fail.
	maxFailingWait = time.Second
)

var errStopped = errors.New("polling has stopped")

// Config joins one CUCM to its log.
type Config struct {
	Client   *axl.Client
	Log      *queue.Log
	Interval time.Duration // the pause after a good poll
	Logger   *slog.Logger  // default: slog.Default
	// Metrics may be nil. Each poller needs its own, or one that adds a label.
	Metrics prometheus.Registerer
}

// Poller is the one writer of a cluster's log.
type Poller struct {
	log      *queue.Log
	interval time.Duration
	reader   *queueReader  // used only by Run
	asked    chan struct{} // holds a value while a caller wants a poll
	// prepared is set once Prepare has succeeded.
	prepared atomic.Bool
	// lastGood is what LastGoodPoll returns.
	lastGood atomic.Pointer[time.Time]

	mu      sync.Mutex    // guards the three below
	stopped chan struct{} // closed at the end of a run
	next    *round        // the poll that has not begun yet
	failure error         // the error of the latest poll
}

// round is one poll, as its waiters see it.
type round struct {
	done chan struct{}
	err  error
}

// New returns a Poller, and makes it the log's source.
func New(config Config) *Poller {
	p := &Poller{
		log:      config.Log,
		interval: cmp.Or(max(config.Interval, 0), DefaultInterval),
		reader: &queueReader{
			client:  config.Client,
			log:     config.Log,
			report:  reporter{logger: cmp.Or(config.Logger, slog.Default()), defective: map[string]time.Time{}},
			names:   names{},
			metrics: newMetrics(config.Metrics, config.Log.Info),
		},
		asked:   make(chan struct{}, 1),
		stopped: make(chan struct{}),
		next:    &round{done: make(chan struct{})},
	}
	config.Log.SetSource(p)
	return p
}

// Prepare does the costly part of the first login ahead of Run, without calling
// CUCM. It reports whether that is done.
func (p *Poller) Prepare(ctx context.Context) bool {
	if !p.prepared.Load() && p.reader.client.PrepareLogin(ctx) {
		p.prepared.Store(true)
	}
	return p.prepared.Load()
}

// Run polls until ctx ends. It may then be called again.
func (p *Poller) Run(ctx context.Context) {
	stopped := p.start()
	defer close(stopped)
	p.lastGood.Store(new(p.log.Info().SyncedTime))
	defer p.reader.metrics.idle()
	// Prepare limits how many pollers hash their passwords at once. A login has no
	// such limit, so the hash is computed here first.
	p.Prepare(ctx)
	retry := newRetryDelay()
	var nextAsked time.Time
	for {
		r := p.begin()
		began := time.Now()
		err := p.reader.poll(ctx)
		if ctx.Err() != nil {
			return
		}
		p.reader.metrics.polled(err, time.Since(began))
		if err == nil {
			p.lastGood.Store(&began)
		}
		p.finish(r, err)

		pause := p.interval
		if err == nil {
			retry.reset()
		} else {
			pause = retry.after(err)
		}
		asked := p.asked
		if errors.Is(err, axl.ErrMissingRole) {
			// Without the role each poll is a new login, and many logins can bring
			// CUCM down. So callers cannot shorten this pause.
			asked = nil
		}
		due := time.After(pause)
		select {
		case <-ctx.Done():
			return
		case <-due:
			continue
		case <-asked:
		}
		// A caller has asked for a poll. It starts early, but not before nextAsked.
		select {
		case <-ctx.Done():
			return
		case <-due:
		case <-time.After(time.Until(nextAsked)):
			nextAsked = time.Now().Add(askedSpacing)
		}
	}
}

// LastGoodPoll returns when the last poll began that read CUCM's queue to its end. Every
// change from before that time is in the log. The log's SyncedTime does not promise
// that, since each page of a long backlog moves it.
func (p *Poller) LastGoodPoll() time.Time {
	if began := p.lastGood.Load(); began != nil {
		return *began
	}
	return p.log.Info().SyncedTime
}

// start resets what an earlier run knew, because another replica may have polled
// since. It returns the channel to close when this run ends.
func (p *Poller) start() chan struct{} {
	p.reader.stuckAt = axl.Position{}
	p.reader.blockage = blockage{}
	p.reader.report.connected = false
	p.reader.report.causes = nil
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case <-p.stopped:
		p.stopped = make(chan struct{})
		p.failure = nil
	default:
	}
	return p.stopped
}

// begin starts the round that answers everyone who has asked so far.
func (p *Poller) begin() *round {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case <-p.asked:
	default:
	}
	r := p.next
	p.next = &round{done: make(chan struct{})}
	return r
}

func (p *Poller) finish(r *round, err error) {
	if err != nil {
		p.log.Fail(err)
		p.reader.report.failed(err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failure = err
	r.err = err
	close(r.done)
}

// ask requests a poll. It returns the round that will answer the request, and the
// error of the latest poll.
func (p *Poller) ask() (next *round, stopped <-chan struct{}, failure error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case p.asked <- struct{}{}:
	default:
	}
	return p.next, p.stopped, p.failure
}

// Poke asks for a poll without waiting for it. Callers share polls, and cause
// at most one a second.
func (p *Poller) Poke() {
	_, _, _ = p.ask()
}

// Sync is Poke, and waits until a poll that began after the call has followed
// its pages to the end. While polls fail, it returns within a second.
func (p *Poller) Sync(ctx context.Context) error {
	r, stopped, failure := p.ask()
	var timeout <-chan time.Time
	if failure != nil {
		timeout = time.After(maxFailingWait)
	}
	for {
		select {
		case <-r.done:
			return r.err
		case <-stopped:
			return errStopped
		case <-ctx.Done():
			return ctx.Err()
		case <-timeout:
			if !p.log.Info().Connected {
				return failure
			}
		}
	}
}
