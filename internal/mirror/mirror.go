// Package mirror reads CUCM's objects, and keeps a copy of those of some types.
//
// One mechanism keeps the copy true: mark a record stale, fetch its object, and
// log the difference in the transaction that updates the copy. A change, a rename
// of a mentioned object, a gap and the periodic check differ only in how they mark.
//
// A fetch shows CUCM as it is, which may be ahead of the log. So its result is
// held until a later poll has been committed, and as a rule dropped if that poll
// changed the object. The copy thus stays at the log's position, which is what makes old
// values true.
//
// docs/internals/mirror.md follows one fetch through the code.
package mirror

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// idleTime is how soon a loop looks again if its work has to wait.
	idleTime = time.Second
	// restTime is how soon a loop looks again if it has no work at all. Whatever makes
	// work also raises a signal, so this is only a safeguard. Looking reads the store,
	// which adds up on a gateway with many quiet clusters.
	restTime = 30 * time.Second
)

// Config joins a CUCM to its log and its copies.
type Config struct {
	Client *axl.Client
	Log    *queue.Log
	Store  object.Store
	// LastGoodPoll returns a time before which every change is in the log.
	LastGoodPoll func() time.Time
	// Track names the types to keep a copy of. The copies of any others are parked.
	Track []string
	// Optional names more types to track, of which CUCM may lack some.
	Optional []string
	// Retention is how long a parked copy is kept. Zero is for ever.
	Retention time.Duration
	// Mailbox is nil unless the store is shared with other replicas.
	Mailbox Mailbox
	// Rate is the most get and list calls a second.
	Rate float64
	// Recheck is how often every object is fetched again. Zero is never.
	Recheck time.Duration
	Metrics prometheus.Registerer
	Logger  *slog.Logger
}

// Mirror is one cluster's object.Catalog.
type Mirror struct {
	log          *queue.Log
	store        object.Store
	lastGoodPoll func() time.Time
	source       *source
	live         *live
	tracked      map[string]axl.Type
	// optional has those of the tracked types that are left out if CUCM lacks them.
	optional  map[string]bool
	recheck   time.Duration
	retention time.Duration
	mailbox   Mailbox
	logger    *slog.Logger

	// parked has the types whose copies are kept, but not tracked. Only the leader sets it.
	parked atomic.Pointer[[]string]
	// leftOut has a key for each optional type whose absence has been logged.
	leftOut sync.Map

	asks    askQueue
	renames recentRenames
	pending *pendingFetches
	// wakeFetcher is raised when records may have become stale.
	wakeFetcher signal
	// wakeLister is raised after a gap, when a fetch asks for a list, and when the
	// tracked types may have changed.
	wakeLister   signal
	listRequests listRequests
	// lists counts the types that are being listed.
	lists  atomic.Int32
	errors *activeErrors

	progress atomic.Pointer[[]object.Progress]
	// progressMu orders the writers of progress. It is taken before the log's lock.
	progressMu sync.Mutex
	// lastBacklogLog is when the backlog was last logged. progressMu guards it.
	lastBacklogLog time.Time

	// hasRemovals is set when a poll has removed records since they were last counted.
	hasRemovals atomic.Bool

	// leading is set from TakeOver until Follow.
	leading atomic.Bool
	// lastCount is when Follow last counted the records.
	lastCount time.Time
	// lastDropCheck is when copyDropped last read the store.
	lastDropCheck time.Time
	// catchUpMu lets one catchUp at a time read the store, and catchUps counts those reads.
	catchUpMu sync.Mutex
	catchUps  atomic.Uint64
}

// CheckType returns the schema's spelling of a type that can be tracked.
func CheckType(name string) (string, error) {
	t, err := typeNamed(name)
	if err == nil && !t.Trackable() {
		err = fmt.Errorf("%s cannot be tracked, since that takes both get%[1]s and list%[1]s, and AXL lacks one", t.Name)
	}
	return t.Name, err
}

// Open returns a mirror that serves the copies as they are. It writes nothing.
func Open(ctx context.Context, c Config) (*Mirror, error) {
	logger := cmp.Or(c.Logger, slog.Default())
	source := newSource(c.Client, c.Rate, c.Metrics, logger)
	m := &Mirror{
		log:          c.Log,
		store:        c.Store,
		lastGoodPoll: c.LastGoodPoll,
		source:       source,
		live:         newLive(source),
		tracked:      map[string]axl.Type{},
		optional:     map[string]bool{},
		recheck:      c.Recheck,
		retention:    c.Retention,
		mailbox:      c.Mailbox,
		logger:       logger,
		pending:      newPendingFetches(),
		wakeFetcher:  newSignal(),
		wakeLister:   newSignal(),
		errors:       newActiveErrors(logger),
	}
	for i, typed := range slices.Concat(c.Optional, c.Track) {
		name, err := CheckType(typed)
		if err != nil {
			return nil, err
		}
		m.tracked[name], _ = axl.LookupType(name)
		m.optional[name] = i < len(c.Optional)
	}
	if err := m.recount(ctx); err != nil {
		return nil, fmt.Errorf("read the copies: %w", err)
	}
	if len(m.tracked) > 0 {
		c.Log.SetKeeper(m)
	}
	m.registerMetrics(c.Metrics)
	return m, nil
}

// TakeOver readies the copies for Run. It must come before this gateway's first
// append to the log, or a new copy would miss it.
func (m *Mirror) TakeOver(ctx context.Context) error {
	// An earlier Run may have left results that it did not commit.
	m.pending.remove(m.pending.takeFinished())
	err := m.updateTrackedTypes(ctx)
	if err == nil {
		err = m.advance(ctx)
	}
	if err == nil {
		err = m.restoreRenames(ctx)
	}
	if err != nil {
		return fmt.Errorf("start tracking: %w", err)
	}
	m.leading.Store(true)
	return nil
}

// Run keeps the copies true until ctx ends. It may then be called again, after TakeOver.
func (m *Mirror) Run(ctx context.Context) {
	var loops sync.WaitGroup
	defer loops.Wait()
	loops.Go(func() { m.upkeepLoop(ctx) })
	if len(m.tracked) == 0 {
		return
	}
	if m.mailbox != nil {
		loops.Go(func() { m.collectAsks(ctx) })
	}
	loops.Go(func() { m.listLoop(ctx) })
	loops.Go(func() { m.fetchLoop(ctx) })
	loops.Go(func() { m.commitLoop(ctx) })
}
