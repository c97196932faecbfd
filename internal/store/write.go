package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
	"github.com/cnfgw/cnfgw/queue"
)

// write is transact, and also returns the log's new state.
func (l *logStore) write(ctx context.Context, f sqldb.TxFunc) (s queue.State, err error) {
	err = l.transact(ctx, func(ctx context.Context, tx *sql.Tx) error {
		if err := f(ctx, tx); err != nil {
			return err
		}
		s, err = l.state(ctx, tx)
		return err
	})
	return s, err
}

// transact runs f in a transaction that only the holder of the log's lease can commit.
func (l *logStore) transact(ctx context.Context, f sqldb.TxFunc) error {
	l.lastAppend.Store(nil)
	fenced := func(ctx context.Context, tx *sql.Tx) error {
		if err := l.db.engine.Fence(ctx, tx, l.key); err != nil {
			return err
		}
		return f(ctx, tx)
	}
	err := l.db.engine.Write(ctx, fenced)
	if IsOutOfRoom(err) {
		// The failure made SQLite start its write-ahead log over, which may have freed
		// enough room.
		err = l.db.engine.Write(ctx, fenced)
	}
	return err
}

// Append writes a commit's entries, objects and position in one transaction.
func (l *logStore) Append(ctx context.Context, c queue.Commit) (s queue.State, err error) {
	last := l.lastAppend.Load()
	if last != nil && changesOnlyTime(c, *last) {
		s, err = l.appendTime(ctx, c, *last)
	} else {
		s, err = l.appendAll(ctx, c)
	}
	if err == nil && !l.db.Shared() {
		l.lastAppend.Store(&s)
	}
	return s, err
}

// changesOnlyTime reports whether c is the commit of a poll that found nothing.
func changesOnlyTime(c queue.Commit, s queue.State) bool {
	return len(c.Entries) == 0 && c.Objects == nil && c.Run == s.Run && c.Baseline == s.Baseline
}

// appendTime is appendAll for a commit that changes nothing of s but its time. Most polls
// end in one, and it takes one statement in place of seven. It is as durable as any other,
// since a later gap starts at that time, and clients take earlier windows to be final.
func (l *logStore) appendTime(ctx context.Context, c queue.Commit, s queue.State) (queue.State, error) {
	s.SyncedTime = sqldb.FromMicros(sqldb.ToMicros(c.Time))
	return s, l.transact(ctx, func(ctx context.Context, tx *sql.Tx) error { return l.moveHead(ctx, tx, c) })
}

func (l *logStore) appendAll(ctx context.Context, c queue.Commit) (queue.State, error) {
	return l.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		if err := l.moveHead(ctx, tx, c); err != nil {
			return err
		}
		if err := l.update(ctx, tx, c.Objects); err != nil {
			return err
		}
		if c.Run.QueueID == "" {
			// Objects may be written before CUCM has ever replied. There is no run yet.
			return nil
		}
		if err := l.saveRun(ctx, tx, c.Run); err != nil {
			return err
		}
		if len(c.Entries) == 0 {
			return nil
		}
		if err := l.saveEpoch(ctx, tx, c); err != nil {
			return err
		}
		return l.insert(ctx, tx, c.Entries)
	})
}

// moveHead fails unless the log still ends where the commit expects it to.
func (l *logStore) moveHead(ctx context.Context, tx *sql.Tx, c queue.Commit) error {
	result, err := tx.ExecContext(ctx,
		`UPDATE logs SET head = $3, synced_time = $4, baseline = $5 WHERE log = $1 AND head = $2`,
		l.key, c.After, c.Run.LastSeq, sqldb.ToMicros(c.Time), c.Baseline)
	if err != nil {
		return err
	}
	if n, err := result.RowsAffected(); err != nil || n != 1 {
		return errors.Join(err, fmt.Errorf("the log no longer ends at entry %d: is another cnfgw writing to this store?", c.After))
	}
	return nil
}

// saveRun adds a run, or extends it if it is already there.
func (l *logStore) saveRun(ctx context.Context, tx *sql.Tx, run queue.Run) error {
	_, err := tx.ExecContext(ctx, `
		INSERT INTO runs (log, gap_seq, last_seq, queue_seq, queue_id, first_id, next_id) VALUES ($1, $2, $3, $4, $5, $6, $7)
		ON CONFLICT (log, gap_seq) DO UPDATE SET last_seq = excluded.last_seq, next_id = excluded.next_id`,
		l.key, run.GapSeq, run.LastSeq, run.QueueSeq, run.QueueID, int64(run.FirstID), int64(run.NextID))
	return err
}

// saveEpoch starts an epoch at the commit's first entry, unless the log is already in it.
func (l *logStore) saveEpoch(ctx context.Context, tx *sql.Tx, c queue.Commit) error {
	_, err := tx.ExecContext(ctx, `
		INSERT INTO epochs (log, first_seq, id) SELECT $1, $2, $3
		WHERE $3 <> COALESCE((SELECT id FROM epochs WHERE log = $1 ORDER BY first_seq DESC LIMIT 1), -1)`,
		l.key, c.After+1, c.Epoch)
	return err
}

func (l *logStore) insert(ctx context.Context, tx *sql.Tx, entries []*queue.Entry) error {
	b := l.db.engine.NewBatch(ctx, tx)
	for _, e := range entries {
		detail := seal(appendDetail(make([]byte, 0, 128), e), e)
		b.Exec(`
			INSERT INTO entries (log, seq, observed, queue_id, change_id, type, uuid, action, detail)
			VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)`,
			l.key, int64(e.Seq), sqldb.ToMicros(e.Observed), e.QueueID, int64(e.ChangeID), e.Type, e.UUID, int64(e.Action), detail)
	}
	return b.Finish()
}
