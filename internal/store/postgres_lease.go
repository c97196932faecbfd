package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	// notifyChannel carries a log's key whenever it or its lease changes.
	notifyChannel = "cnfgw"
	// leaseTimeout bounds one statement on a lease.
	leaseTimeout = 3 * time.Second
	// listenCheck is how long a silent connection goes without a ping.
	listenCheck = 10 * time.Second
)

const nowInMicros = `(EXTRACT(EPOCH FROM now()) * 1e6)::bigint`

// ErrNotLeader refuses a write by a gateway that does not hold the log's lease.
var ErrNotLeader = errors.New("another replica has taken over this cluster")

// Shared reports whether other gateways may use the store at the same time. A
// log of such a store takes writes only under its Lease.
func (db *DB) Shared() bool {
	_, shared := db.engine.(*postgresEngine)
	return shared
}

func (l *logStore) lockName() string { return "log " + strconv.FormatInt(l.key, 10) }

// fence checks the writer's generation under the log's lock, which a new leader
// takes once before it begins. So a write ends before that, or is refused.
func (e *postgresEngine) fence(ctx context.Context, tx *sql.Tx, l *logStore) error {
	if err := e.exclude(ctx, tx, l.lockName()); err != nil {
		return err
	}
	var ignored string
	err := tx.QueryRowContext(ctx, `SELECT pg_notify($3, log::text)::text FROM leases WHERE log = $1 AND generation = $2 AND generation > 0`,
		l.key, l.generation.Load(), notifyChannel).Scan(&ignored)
	if errors.Is(err, sql.ErrNoRows) {
		return ErrNotLeader
	}
	return err
}

// Lease is the right to poll one cluster and write its log. It runs by the
// database's clock, so the replicas' own need not agree.
type Lease struct {
	engine *postgresEngine
	log    *logStore
}

// Lease returns a cluster's lease, held or not. The store must be Shared.
func (db *DB) Lease(ctx context.Context, cluster string) (*Lease, error) {
	l, err := db.log(ctx, cluster)
	if err != nil {
		return nil, err
	}
	lease := &Lease{engine: db.engine.(*postgresEngine), log: l}
	_, err = lease.engine.leasers.ExecContext(ctx, `INSERT INTO leases (log) VALUES ($1) ON CONFLICT DO NOTHING`, l.key)
	return lease, explainPostgres(err)
}

// Key is what Listen calls this lease's log.
func (l *Lease) Key() int64 { return l.log.key }

// LeaseState is a lease, and what its holder last reported.
type LeaseState struct {
	// Left is how long the lease has to run, or 0 if it is free.
	Left time.Duration
	// Asked counts the requests for a poll, and Answered those that have had one.
	Asked, Answered uint64
	Health          queue.Health
	// Extent changes whenever the log's state does.
	Extent string
}

// Read returns the lease's state.
func (l *Lease) Read(ctx context.Context) (s LeaseState, err error) {
	ctx, cancel := context.WithTimeout(ctx, leaseTimeout)
	defer cancel()
	var left, failingSince, errorTime int64
	err = l.engine.leasers.QueryRowContext(ctx, `
		SELECT CEIL(1000 * EXTRACT(EPOCH FROM GREATEST(expires, now()) - now()))::bigint, asked, answered,
			connected, failing_since, last_error, error_time,
			concat_ws(' ', id, head, trimmed, synced_time, (SELECT COUNT(*) FROM trackings t WHERE t.log = $1 AND checked < doubted))
		FROM leases JOIN logs USING (log) WHERE log = $1`, l.log.key).
		Scan(&left, &s.Asked, &s.Answered, &s.Health.Connected, &failingSince, &s.Health.LastError, &errorTime, &s.Extent)
	s.Left, s.Health.FailingSince, s.Health.ErrorTime = time.Duration(left)*time.Millisecond, fromMicros(failingSince), fromMicros(errorTime)
	return s, explainPostgres(err)
}

// stillHeld matches a lease of generation $2. Nobody holds generation 0.
const stillHeld = `generation = $2 AND generation > 0`

// change updates the lease's row in one statement, so that a gateway that is
// paused never holds its lock. It returns a column of the row, if there was one.
func (l *Lease) change(ctx context.Context, set, where, returning string, notify bool, args ...any) (value int64, found bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, leaseTimeout)
	defer cancel()
	tell := "''"
	if notify {
		tell = "pg_notify('" + notifyChannel + "', log::text)::text"
	}
	var ignored string
	err = l.engine.leasers.QueryRowContext(ctx, `UPDATE leases SET `+set+` WHERE log = $1 AND `+where+` RETURNING `+returning+`, `+tell,
		append([]any{l.log.key}, args...)...).Scan(&value, &ignored)
	if errors.Is(err, sql.ErrNoRows) {
		return 0, false, nil
	}
	return value, err == nil, explainPostgres(err)
}

// Acquire takes the lease if it is free. Once it has, no earlier holder can
// commit anything more.
func (l *Lease) Acquire(ctx context.Context, term time.Duration) (bool, error) {
	// A generation comes from the clock, so that a restored database repeats none.
	// Only a holder that released the lease vouches for the link until the next poll.
	generation, won, err := l.change(ctx, `connected = connected AND expires = '-infinity', expires = now() + $2 * interval '1 ms',
		generation = GREATEST(generation + 1, `+nowInMicros+`)`, `expires <= now()`, `generation`, false, term.Milliseconds())
	if !won {
		return false, err
	}
	l.log.generation.Store(generation)
	err = l.engine.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		// An earlier holder may be paused in the middle of a write.
		_, err := tx.ExecContext(ctx, `
			SELECT pg_terminate_backend(pid) FROM pg_locks
			WHERE locktype = 'advisory' AND classid::bigint = $2 AND objid::bigint = (`+lockID+`) AND objsubid = 2
				AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
				AND EXISTS (SELECT 1 FROM leases WHERE log = $3 AND generation = $4)`, l.log.lockName(), lockClass, l.log.key, generation)
		if err != nil {
			return err
		}
		return l.engine.fence(ctx, tx, l.log)
	})
	if err != nil {
		_, _, releaseErr := l.change(ctx, `connected = FALSE, expires = now()`, stillHeld, `generation`, true, l.log.generation.Swap(0))
		return false, errors.Join(fmt.Errorf("take over: %w", err), releaseErr)
	}
	return true, nil
}

// Renew extends the lease, unless another has taken it.
func (l *Lease) Renew(ctx context.Context, term time.Duration) (held bool, err error) {
	_, held, err = l.change(ctx, `expires = now() + $3 * interval '1 ms'`, stillHeld, `generation`, false, l.log.generation.Load(), term.Milliseconds())
	return held, err
}

// Release frees the lease at once, if it is still held. This gateway's writes
// are refused from then on.
func (l *Lease) Release(ctx context.Context) error {
	_, _, err := l.change(ctx, `expires = '-infinity'`, stillHeld, `generation`, true, l.log.generation.Swap(0))
	return err
}

// Report tells the other replicas how polls go, and that the requests up to
// answered have had one.
func (l *Lease) Report(ctx context.Context, h queue.Health, answered uint64) error {
	_, _, err := l.change(ctx, `answered = GREATEST(answered, $3), connected = $4, failing_since = $5, last_error = $6, error_time = $7`,
		stillHeld, `generation`, true,
		l.log.generation.Load(), answered, h.Connected, toMicros(h.FailingSince), []byte(h.LastError), toMicros(h.ErrorTime))
	return err
}

// Ask asks the holder for a poll. It has been made once Answered reaches ticket.
func (l *Lease) Ask(ctx context.Context) (ticket uint64, err error) {
	// From the clock too, since a database that crashed may have lost the last ones.
	asked, _, err := l.change(ctx, `asked = GREATEST(asked + 1, `+nowInMicros+`)`, `TRUE`, `asked`, true)
	return uint64(asked), err
}

// Listen calls wake with the key of each log that changes, until ctx ends. It is
// only a hint: none comes while the connection is down, or through most poolers.
func (db *DB) Listen(ctx context.Context, wake func(key int64)) {
	for e := db.engine.(*postgresEngine); ctx.Err() == nil; {
		_ = e.listen(ctx, wake) // the replicas' own reads report an outage
		select {
		case <-ctx.Done():
		case <-time.After(time.Second):
		}
	}
}

func (e *postgresEngine) listen(ctx context.Context, wake func(key int64)) error {
	conn, err := pgx.ConnectConfig(ctx, e.config)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	within := func(timeout time.Duration, f func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		return f(ctx)
	}
	for err = nil; err == nil; {
		// Said again after each silence, which also shows that the connection lives.
		err = within(leaseTimeout, func(ctx context.Context) error { _, err := conn.Exec(ctx, "LISTEN "+notifyChannel); return err })
		for err == nil {
			err = within(listenCheck, func(ctx context.Context) error {
				n, err := conn.WaitForNotification(ctx)
				if err == nil {
					key, _ := strconv.ParseInt(n.Payload, 10, 64) // another program's wakes nobody
					wake(key)
				}
				return err
			})
		}
		if ctx.Err() == nil && !conn.IsClosed() && errors.Is(err, context.DeadlineExceeded) {
			err = nil
		}
	}
	return err
}
