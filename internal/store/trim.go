package store

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/cnfgw/cnfgw/queue"
)

// Trim deletes the entries up to and including seq.
//
// It takes one transaction if there is room for it. Deleting needs room in the
// write-ahead log too, so on a full disk it goes in steps that are small enough.
func (l *logStore) Trim(ctx context.Context, seq uint64) (queue.State, error) {
	state, err := l.trimAtOnce(ctx, seq)
	if !IsOutOfRoom(err) {
		return state, err
	}
	state, err = l.Load(ctx)
	if err != nil || state.Trimmed >= seq {
		return state, err
	}
	step := max((seq-state.Trimmed)/2, 1)
	for state.Trimmed < seq {
		next, err := l.trimAtOnce(ctx, min(seq, state.Trimmed+step))
		switch {
		case err == nil:
			state = next
		case IsOutOfRoom(err) && step > 1:
			step /= 2
		default:
			return queue.State{}, err
		}
	}
	return state, nil
}

func (l *logStore) trimAtOnce(ctx context.Context, seq uint64) (queue.State, error) {
	return l.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		// The time and change id of entry seq are copied below, so check the entry first.
		if _, err := l.scan(ctx, tx, queue.Span{After: max(seq, 1) - 1, Through: seq, Limit: 1}); err != nil {
			return err
		}
		for _, statement := range []string{
			`UPDATE logs SET trimmed = $2, trimmed_time = (SELECT observed FROM entries WHERE log = $1 AND seq = $2)
			WHERE log = $1 AND trimmed < $2`,

			// A run that loses only its start now begins after the last deleted change. If
			// entry seq was deleted earlier, the run stays as it is.
			`UPDATE runs SET first_id = COALESCE((SELECT change_id + 1 FROM entries WHERE log = $1 AND seq = $2), first_id)
			WHERE log = $1 AND gap_seq < $2 AND last_seq > $2`,
			// A run that loses all of its entries becomes empty.
			`UPDATE runs SET first_id = next_id WHERE log = $1 AND last_seq <= $2 AND first_id <> next_id`,

			// The newest empty runs are kept. If CUCM returns to an earlier queue, they show
			// which of its changes the log has already had.
			fmt.Sprintf(`DELETE FROM runs WHERE log = $1 AND last_seq < $2
			AND gap_seq < (SELECT gap_seq FROM runs WHERE log = $1 ORDER BY gap_seq DESC LIMIT 1 OFFSET %d)`, maxRuns),

			// The epoch of entry seq stays, since a cursor there has missed nothing.
			`DELETE FROM epochs WHERE log = $1
			AND first_seq < (SELECT MAX(first_seq) FROM epochs WHERE log = $1 AND first_seq <= $2)`,

			`DELETE FROM former_names WHERE log = $1 AND ended <= CAST($2 AS BIGINT) + 1`,
			// A block that loses only its start keeps its summary, which is read only in part.
			`DELETE FROM summaries WHERE log = $1 AND last_seq <= $2`,
			// A pack goes with its first entry, so that nothing outlasts retention in one.
			`DELETE FROM packs WHERE log = $1 AND first_seq <= $2`,
			`DELETE FROM entries WHERE log = $1 AND seq <= $2`,
		} {
			if _, err := tx.ExecContext(ctx, statement, l.key, seq); err != nil {
				return err
			}
		}
		return l.trimVersions(ctx, tx)
	})
}
