package postgres

import (
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// acquire takes those of the leases that are free or reserved for this gateway, and
// returns their generations.
func (t *leaseTable) acquire(changes map[int64]leaseChange) (map[int64]int64, error) {
	won, err := t.update(t.engine.leasers, acquireLease, changes)
	if err != nil || len(won) == 0 {
		return nil, err
	}
	held, err := t.shutOutEarlierHolders(won)
	if err == nil {
		return held, nil
	}
	// Let another replica try at once, instead of waiting for the term to end.
	abandoned := map[int64]leaseChange{}
	for key, generation := range won {
		abandoned[key] = leaseChange{held: generation}
	}
	_, abandonErr := t.update(t.engine.leasers, abandonLease, abandoned)
	return nil, errors.Join(fmt.Errorf("take over: %w", err), abandonErr)
}

// shutOutEarlierHolders ends every write that began under an earlier generation,
// and returns the leases that are still held after that. It does not use the
// writers' connections, since the wait for one can outlast the new lease.
func (t *leaseTable) shutOutEarlierHolders(won map[int64]int64) (map[int64]int64, error) {
	var keys, generations []int64
	var lockNames []string
	for key, generation := range won {
		keys = append(keys, key)
		generations = append(generations, generation)
		lockNames = append(lockNames, logLockName(key))
	}
	const ours = `unnest($1::integer[], $2::bigint[], $3::text[]) AS given (log, generation, name) JOIN leases USING (log, generation)`
	locks := `SELECT ` + lockID("name") + ` AS id FROM ` + ours

	held := map[int64]int64{}
	err := t.engine.pipeline(t.engine.leasers, func(b *pgx.Batch) {
		// An earlier holder may be paused in the middle of a write, with the log's lock.
		// End its session.
		b.Queue(`
			WITH holders AS MATERIALIZED (
				SELECT pid FROM pg_locks
				WHERE locktype = 'advisory' AND classid::bigint = $4::bigint AND objid::bigint IN (`+locks+`) AND objsubid = 2
					AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))
			SELECT pg_terminate_backend(pid) FROM holders`, keys, generations, lockNames, lockClass)
		// Once we have had each log's lock, every earlier write has ended.
		b.Queue(`SELECT pg_advisory_xact_lock($4::integer, id) FROM (`+locks+` ORDER BY id) AS locks`, keys, generations, lockNames, lockClass)
		b.Queue(`SELECT log, generation, pg_notify('`+notifyChannel+`', log::text) FROM `+ours, keys, generations, lockNames).Query(scanValues(held))
	})
	return held, err
}
