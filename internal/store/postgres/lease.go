package postgres

import (
	"context"
	"database/sql"
	"errors"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	// notifyChannel carries a log's key whenever it or its lease changes.
	notifyChannel = "cnfgw"
	// leaseTimeout bounds one round trip about leases.
	leaseTimeout = 3 * time.Second
)

// ErrNotLeader refuses a write by a gateway that does not hold the log's lease.
var ErrNotLeader = errors.New("another replica has taken over this cluster")

func logLockName(key int64) string { return "log " + strconv.FormatInt(key, 10) }

// heldGeneration returns the generation of the lease that this gateway holds on a
// log. Its value is 0 while the gateway holds none.
func (e *Engine) heldGeneration(key int64) *atomic.Int64 {
	generation, _ := e.generations.LoadOrStore(key, new(atomic.Int64))
	return generation.(*atomic.Int64)
}

// Fence takes the log's lock, and checks that the lease still has this gateway's
// generation. A new leader takes the same lock once before it begins, so an earlier
// leader's write either ends before then or is refused. So is any write after a
// later cnfgw has upgraded the store.
func (e *Engine) Fence(ctx context.Context, tx *sql.Tx, key int64) error {
	if err := e.Exclude(ctx, tx, logLockName(key)); err != nil {
		return err
	}
	// The notification reaches the other replicas only if the write commits.
	var ignored string
	err := tx.QueryRowContext(ctx, `
		SELECT pg_notify($3, log::text)::text FROM leases
		WHERE log = $1 AND generation = $2 AND generation > 0 AND (SELECT version FROM cnfgw_format) = $4`,
		key, e.heldGeneration(key).Load(), notifyChannel, len(migrations)).Scan(&ignored)
	if errors.Is(err, sql.ErrNoRows) {
		return ErrNotLeader
	}
	return err
}

// Lease is the right to poll one cluster and write its log. It runs by the
// database's clock, so the replicas' own need not agree.
type Lease struct {
	table *leaseTable
	key   int64
	// generation is shared with Fence. See Engine.heldGeneration.
	generation *atomic.Int64
}

// Lease returns the lease of a log, held or not.
func (e *Engine) Lease(key int64) (*Lease, error) {
	err := e.pipeline(e.leasers, func(b *pgx.Batch) {
		b.Queue(`INSERT INTO leases (log) VALUES ($1) ON CONFLICT DO NOTHING`, key)
	})
	return &Lease{table: e.leases, key: key, generation: e.heldGeneration(key)}, err
}

// ReplicaID returns the random, positive number by which HandOver knows this gateway.
func (e *Engine) ReplicaID() int64 { return e.id }

// Key returns the key by which Listen names this lease's log.
func (l *Lease) Key() int64 { return l.key }

// LeaseState is a lease, and what its holder last reported.
type LeaseState struct {
	// Left is how long the lease or its reservation has to run, or 0 if it is free.
	Left time.Duration
	// Reserved means that the last holder has handed the lease over to this gateway.
	Reserved bool
	// Asked counts the requests for a poll, and Answered those that have been
	// served by one.
	Asked, Answered uint64
	Health          queue.Health
	// Extent changes whenever the log's state does.
	Extent string
}

// Read returns the lease's state.
func (l *Lease) Read(ctx context.Context) (LeaseState, error) {
	state, err := l.table.reads.do(ctx, l.key, struct{}{})
	if err == nil && state.Extent == "" {
		return state, errors.New("the cluster's lease is missing from the database: restart the gateway")
	}
	return state, err
}

// Acquire takes the lease if it is free, or reserved for this gateway. Once it has, no
// earlier holder can commit anything more.
func (l *Lease) Acquire(ctx context.Context, term time.Duration) (bool, error) {
	generation, err := l.table.acquisitions.do(ctx, l.key, leaseChange{term: term, successor: l.table.engine.id})
	if generation == 0 {
		return false, err
	}
	l.generation.Store(generation)
	return true, nil
}

// Renew extends the lease, unless another has taken it.
func (l *Lease) Renew(ctx context.Context, term time.Duration) (held bool, err error) {
	generation, err := l.table.renewals.do(ctx, l.key, leaseChange{held: l.generation.Load(), term: term})
	return generation != 0, err
}

// Release frees the lease at once, if it is still held. This gateway's writes
// are refused from then on.
func (l *Lease) Release(ctx context.Context) error {
	_, err := l.table.releases.do(ctx, l.key, leaseChange{held: l.generation.Swap(0)})
	return err
}

// HandOver is Release, but for the given time only the replica with that id can take the lease.
func (l *Lease) HandOver(ctx context.Context, successor int64, reserveFor time.Duration) error {
	change := leaseChange{held: l.generation.Swap(0), term: reserveFor, successor: successor}
	_, err := l.table.handovers.do(ctx, l.key, change)
	return err
}

// Report tells the other replicas how polls go, and that the requests up to
// answered have been served.
func (l *Lease) Report(ctx context.Context, h queue.Health, answered uint64) error {
	_, err := l.table.reports.do(ctx, l.key, leaseChange{held: l.generation.Load(), answered: answered, health: h})
	return err
}

// Ask asks the holder for a poll. The poll has been made once Answered reaches ticket.
func (l *Lease) Ask(ctx context.Context) (ticket uint64, err error) {
	asked, err := l.table.asks.do(ctx, l.key, leaseChange{})
	return uint64(asked), err
}
