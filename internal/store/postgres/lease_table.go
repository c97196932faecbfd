package postgres

import (
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
	"github.com/cnfgw/cnfgw/queue"
)

// leaseTable reads and changes the rows of many leases at a time. With a
// statement for each, a busy gateway could not renew a hundred within their term.
type leaseTable struct {
	engine *Engine
	reads  group[struct{}, LeaseState]

	acquisitions, renewals, releases, handovers, reports, asks leaseChanges
}

// leaseChanges is a group whose result is a column of the changed row, or 0 if
// the row was left as it was.
type leaseChanges = group[leaseChange, int64]

// leaseChange holds the values that a change of one lease may need.
type leaseChange struct {
	// held is the generation that the gateway believes it holds.
	held int64
	term time.Duration
	// successor is the id of the replica that is to hold the lease next.
	successor int64
	answered  uint64
	health    queue.Health
}

// leaseUpdate is the SQL of one kind of change. It finds the values of a
// leaseChange in the table "given".
type leaseUpdate struct {
	set, where, returning string
	// notify wakes the other replicas.
	notify bool
}

const (
	nowInMicros = `(EXTRACT(EPOCH FROM now()) * 1e6)::bigint`
	// stillHeld matches a lease that nobody else has taken. Nobody holds generation 0.
	stillHeld = `generation = given.held AND generation > 0`
	newTerm   = `expires = now() + given.term * interval '1 ms'`
	// reserved matches a lease that has been handed over to the successor. Until that
	// replica takes it, the lease has the replica's id, negated, in place of a generation.
	reserved = `(generation = -given.successor AND expires > now())`
)

var (
	// A generation comes from the clock, so that a restored database repeats none.
	// The lease stays marked as connected to CUCM only if its last holder gave it up.
	// If it ran out instead, nobody knows the state of the link until the next poll.
	acquireLease = leaseUpdate{
		set: `connected = leases.connected AND (expires = '-infinity' OR ` + reserved + `),
			generation = GREATEST(generation + 1, ` + nowInMicros + `), ` + newTerm,
		where:     `(expires <= now() OR ` + reserved + `)`,
		returning: `generation`,
	}
	// abandonLease gives up a lease whose takeover could not be finished.
	abandonLease = leaseUpdate{
		set:       `connected = FALSE, expires = now()`,
		where:     stillHeld,
		returning: `generation`,
		notify:    true,
	}
	renewLease = leaseUpdate{
		set:       newTerm,
		where:     stillHeld,
		returning: `generation`,
	}
	releaseLease = leaseUpdate{
		set:       `expires = '-infinity'`,
		where:     stillHeld,
		returning: `generation`,
		notify:    true,
	}
	handOverLease = leaseUpdate{
		set:       `generation = -given.successor, ` + newTerm,
		where:     stillHeld,
		returning: `generation`,
		notify:    true,
	}
	reportHealth = leaseUpdate{
		set: `answered = GREATEST(leases.answered, given.answered), connected = given.connected,
			failing_since = given.failing_since, last_error = given.last_error, error_time = given.error_time`,
		where:     stillHeld,
		returning: `generation`,
		notify:    true,
	}
	// A ticket comes from the clock too, since a database that crashed may have lost
	// the newest tickets, and must not issue them again.
	askForPoll = leaseUpdate{
		set:       `asked = GREATEST(asked + 1, ` + nowInMicros + `)`,
		where:     `TRUE`,
		returning: `asked`,
		notify:    true,
	}
)

func newLeaseTable(e *Engine) *leaseTable {
	t := &leaseTable{engine: e}
	sender := func(p *pool, u leaseUpdate) func(map[int64]leaseChange) (map[int64]int64, error) {
		return func(changes map[int64]leaseChange) (map[int64]int64, error) { return t.update(p, u, changes) }
	}
	t.reads.send = t.read
	t.acquisitions.send = t.acquire
	t.renewals.send = sender(e.renewer, renewLease)
	t.releases.send = sender(e.leasers, releaseLease)
	t.handovers.send = sender(e.leasers, handOverLease)
	t.reports.send = sender(e.leasers, reportHealth)
	t.asks.send = sender(e.leasers, askForPoll)
	return t
}

const selectLeases = `
	SELECT log, CEIL(1000 * EXTRACT(EPOCH FROM GREATEST(expires, now()) - now()))::bigint, generation, asked, answered,
		connected, failing_since, last_error, error_time,
		concat_ws(' ', id, head, trimmed, synced_time, (SELECT COUNT(*) FROM trackings t WHERE t.log = logs.log AND parked_at = 0 AND checked < doubted))
	FROM leases JOIN logs USING (log) WHERE log = ANY($1::integer[])`

func (t *leaseTable) read(wanted map[int64]struct{}) (map[int64]LeaseState, error) {
	states := map[int64]LeaseState{}
	scan := func(rows pgx.Rows) error {
		var s LeaseState
		var key, left, generation, failingSince, errorTime int64
		var lastError []byte
		columns := []any{&key, &left, &generation, &s.Asked, &s.Answered, &s.Health.Connected, &failingSince, &lastError, &errorTime, &s.Extent}
		_, err := pgx.ForEachRow(rows, columns, func() error {
			s.Left = time.Duration(left) * time.Millisecond
			s.Reserved = generation == -t.engine.id
			s.Health.FailingSince = sqldb.FromMicros(failingSince)
			s.Health.LastError = string(lastError)
			s.Health.ErrorTime = sqldb.FromMicros(errorTime)
			states[key] = s
			return nil
		})
		return err
	}
	err := t.engine.pipeline(t.engine.leasers, func(b *pgx.Batch) {
		b.Queue(selectLeases, slices.Collect(maps.Keys(wanted))).Query(scan)
	})
	return states, err
}

// update makes one kind of change to many leases, and returns a column of each
// row that it changed.
func (t *leaseTable) update(p *pool, u leaseUpdate, changes map[int64]leaseChange) (map[int64]int64, error) {
	var keys, held, terms, successors, answered, failingSince, errorTimes []int64
	var connected []bool
	var lastErrors [][]byte
	for key, c := range changes {
		keys = append(keys, key)
		held = append(held, c.held)
		terms = append(terms, c.term.Milliseconds())
		successors = append(successors, c.successor)
		answered = append(answered, int64(c.answered))
		connected = append(connected, c.health.Connected)
		failingSince = append(failingSince, sqldb.ToMicros(c.health.FailingSince))
		lastErrors = append(lastErrors, []byte(c.health.LastError))
		errorTimes = append(errorTimes, sqldb.ToMicros(c.health.ErrorTime))
	}
	notification := `''`
	if u.notify {
		notification = `pg_notify('` + notifyChannel + `', leases.log::text)::text`
	}
	// The rows are locked in order, so that two such statements cannot deadlock.
	statement := `
		WITH given AS MATERIALIZED (
			SELECT given.* FROM unnest($1::integer[], $2::bigint[], $3::bigint[], $4::bigint[], $5::boolean[], $6::bigint[], $7::bytea[], $8::bigint[], $9::bigint[])
				AS given (log, held, term, answered, connected, failing_since, last_error, error_time, successor)
			JOIN leases USING (log) WHERE ` + u.where + ` ORDER BY log FOR UPDATE OF leases)
		UPDATE leases SET ` + u.set + ` FROM given WHERE leases.log = given.log
		RETURNING leases.log, ` + u.returning + `, ` + notification

	values := map[int64]int64{}
	err := t.engine.pipeline(p, func(b *pgx.Batch) {
		b.Queue(statement, keys, held, terms, answered, connected, failingSince, lastErrors, errorTimes, successors).Query(scanValues(values))
	})
	return values, err
}

// scanValues fills values from rows of a key, a value and an ignored notification.
func scanValues(values map[int64]int64) func(pgx.Rows) error {
	return func(rows pgx.Rows) error {
		var key, value int64
		_, err := pgx.ForEachRow(rows, []any{&key, &value, nil}, func() error {
			values[key] = value
			return nil
		})
		return err
	}
}
