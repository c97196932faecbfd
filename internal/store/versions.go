package store

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/store/sqldb"
)

// maxChanged bounds the uuids that Changed holds in memory.
const maxChanged = 2_000_000

func spanOf(from, to int64) object.Span {
	return object.Span{From: sqldb.FromMicros(from), To: sqldb.FromMicros(to)}
}

// addVersion copies the body within the database, so a commit that removes thousands of
// objects needs none of them in memory.
func (b logBatch) addVersion(v object.Version) {
	var overlay []byte
	if len(v.Overlay) > 0 {
		overlay, _ = json.Marshal(v.Overlay) // Text cannot fail to encode.
	}
	b.exec(`
		INSERT INTO versions (log, type, uuid, ended, sure_until, changed, absent, removed, name, fetched, overlay, body)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, (SELECT body FROM bodies WHERE log = $1 AND type = $2 AND uuid = $3))
		ON CONFLICT DO NOTHING`,
		v.Type, v.UUID, sqldb.ToMicros(v.Ended), sqldb.ToMicros(v.SureUntil), sqldb.ToMicros(v.Changed), v.Absent, v.Removed,
		v.Name, sqldb.ToMicros(v.Fetched), overlay)
}

const deleteOldVersions = `DELETE FROM versions WHERE log = $1 AND type = $2 AND ended < $3`

// trimVersions deletes the versions that had ended before the retained log begins. It
// passes the type and the time as values, or PostgreSQL would read the whole table.
func (l *logStore) trimVersions(ctx context.Context, tx *sql.Tx) error {
	var trimmed int64
	if err := tx.QueryRowContext(ctx, selectTrimmedTime, l.key).Scan(&trimmed); err != nil {
		return err
	}
	types, err := sqldb.Collect(ctx, tx, scanText, `SELECT type FROM trackings WHERE log = $1`, l.key)
	if err != nil {
		return err
	}
	b := logBatch{l.db.engine.NewBatch(ctx, tx), l.key}
	for _, objectType := range types {
		b.exec(deleteOldVersions, objectType, trimmed)
	}
	return b.Finish()
}

const selectTrimmedTime = `SELECT trimmed_time FROM logs WHERE log = $1`

func (s objectStore) TrimmedTime(ctx context.Context) (time.Time, error) {
	var trimmed int64
	err := s.db.read(ctx, func(ctx context.Context, tx *sql.Tx) error {
		return tx.QueryRowContext(ctx, selectTrimmedTime, s.key).Scan(&trimmed)
	})
	return sqldb.FromMicros(trimmed), err
}

const versionColumns = `type, uuid, ended, sure_until, changed, absent, removed, name, fetched, overlay, body`

// selectChosenVersions selects the versions whose uuid and end another query gives.
// CROSS JOIN makes SQLite seek each one. With IN, it would read all of the type's.
// MATERIALIZED keeps PostgreSQL from running that query again for each version, as it may
// before it has statistics of the table.
func selectChosenVersions(choice string) string {
	return `WITH chosen (chosen_uuid, chosen_end) AS MATERIALIZED (` + choice + `)
		SELECT ` + versionColumns + ` FROM chosen CROSS JOIN versions
		WHERE log = $1 AND type = $2 AND uuid = chosen_uuid AND ended = chosen_end ORDER BY chosen_uuid`
}

func scanVersion(rows *sql.Rows, v *object.Version) error {
	var (
		ended, sureUntil, changed, fetched int64
		overlay                            sql.RawBytes
	)
	err := rows.Scan(&v.Type, &v.UUID, &ended, &sureUntil, &changed, &v.Absent, &v.Removed, &v.Name, &fetched, &overlay, &v.Body)
	if err != nil {
		return err
	}
	if len(overlay) > 0 && json.Unmarshal(overlay, &v.Overlay) != nil {
		return sqldb.Damaged("a past version of %s %s is unreadable", v.Type, v.UUID)
	}
	v.Ended = sqldb.FromMicros(ended)
	v.SureUntil = sqldb.FromMicros(sureUntil)
	v.Changed = sqldb.FromMicros(changed)
	v.Fetched = sqldb.FromMicros(fetched)
	return nil
}

// readVersions runs a query for versions of one type, and decompresses their bodies.
func (s objectStore) readVersions(ctx context.Context, objectType, query string, args ...any) (versions []object.Version, err error) {
	var dictionaries dictionarySet
	err = s.db.read(ctx, func(ctx context.Context, tx *sql.Tx) error {
		versions, err = sqldb.Collect(ctx, tx, scanVersion, query, args...)
		if err != nil || len(versions) == 0 {
			return err
		}
		dictionaries, err = s.dictionaries(ctx, tx, objectType)
		return err
	})
	if err != nil {
		return nil, err
	}
	for i, v := range versions {
		versions[i].Body, err = dictionaries.decompress(v.Key, v.Body)
		if err != nil {
			return nil, err
		}
	}
	return versions, nil
}

// selectVersionsAfter adds 0 to keep the planner from the index by time, which has every
// other object too.
func selectVersionsAfter(uuids string) string {
	return selectChosenVersions(`
		SELECT uuid, MIN(ended) FROM versions WHERE log = $1 AND type = $2 AND uuid IN ` + uuids + ` AND ended + 0 > $3 GROUP BY uuid`)
}

func (s objectStore) VersionsAfter(ctx context.Context, objectType string, uuids []string, after time.Time) (map[string]object.Version, error) {
	found := map[string]object.Version{}
	for some := range slices.Chunk(uuids, listStep) {
		list, args := inList([]any{s.key, objectType, sqldb.ToMicros(after)}, some)
		versions, err := s.readVersions(ctx, objectType, selectVersionsAfter(list), args...)
		if err != nil {
			return nil, err
		}
		for _, v := range versions {
			found[v.UUID] = v
		}
	}
	return found, nil
}

func (s objectStore) selectLastRemoval() string {
	return `SELECT ` + versionColumns + ` FROM versions` + s.db.engine.UseIndex("versions_removed") + `
		WHERE log = $1 AND removed AND type = $2 AND uuid = $3 AND ended <= $4 ORDER BY ended DESC LIMIT 1`
}

func (s objectStore) LastRemoval(ctx context.Context, key object.Key, by time.Time) (v object.Version, found bool, err error) {
	versions, err := s.readVersions(ctx, key.Type, s.selectLastRemoval(), s.key, key.Type, storable(key.UUID), sqldb.ToMicros(by))
	if err != nil || len(versions) == 0 {
		return v, false, err
	}
	return versions[0], true, nil
}

func (s objectStore) selectLastRemovals(uuids string) string {
	return selectChosenVersions(`
		SELECT uuid, MAX(ended) FROM versions` + s.db.engine.UseIndex("versions_removed") + `
		WHERE log = $1 AND removed AND type = $2 AND uuid IN ` + uuids + ` GROUP BY uuid`)
}

func (s objectStore) LastRemovals(ctx context.Context, keys []object.Key) (map[object.Key]object.Version, error) {
	found := map[object.Key]object.Version{}
	for objectType, uuids := range uuidsByType(keys) {
		for some := range slices.Chunk(uuids, listStep) {
			list, args := inList([]any{s.key, objectType}, some)
			versions, err := s.readVersions(ctx, objectType, s.selectLastRemovals(list), args...)
			if err != nil {
				return nil, err
			}
			for _, v := range versions {
				found[v.Key] = v
			}
		}
	}
	return found, nil
}

func (s objectStore) selectRemovals() string {
	return selectChosenVersions(`
		SELECT uuid, MAX(ended) FROM versions` + s.db.engine.UseIndex("versions_removed") + `
		WHERE log = $1 AND removed AND type = $2 AND uuid > $3 GROUP BY uuid ORDER BY uuid LIMIT $4`)
}

func (s objectStore) Removals(ctx context.Context, objectType, afterUUID string, limit int) ([]object.Version, error) {
	return s.readVersions(ctx, objectType, s.selectRemovals(), s.key, objectType, storable(afterUUID), limit)
}

// staleRecords is the start of a query over one type's stale records. Listing the
// priorities lets it seek in the index, and pass over the fresh records.
func (s objectStore) staleRecords() string {
	return `records` + s.db.engine.UseIndex("records_due") +
		` WHERE log = $1 AND priority > 0 AND priority IN (1, 2, 3, 4, 5, 6, 7, 8, 9) AND type = $2`
}

// firstChange is Version.Changed for a record that has a change.
const firstChange = `CASE WHEN waiting_since > 0 THEN waiting_since ELSE unsure_to END`

// selectChanged joins the empty text to the uuid, to keep the planner from an index by uuid.
// That would read all of the type's objects, however few have changed.
func (s objectStore) selectChanged() string {
	return `
		SELECT uuid FROM (
			SELECT uuid || '' AS uuid FROM versions` + s.db.engine.UseIndex("versions_by_end") + ` WHERE log = $1 AND type = $2 AND ended > $3 AND changed <= $4
			UNION SELECT uuid || '' FROM ` + s.staleRecords() + ` AND unsure_to > $3 AND ` + firstChange + ` <= $4
		) AS changed_objects WHERE uuid > $5 ORDER BY uuid LIMIT $6`
}

func (s objectStore) Changed(ctx context.Context, q object.ChangedQuery) ([]string, error) {
	uuids, err := readAll(ctx, s.db, scanText, s.selectChanged(),
		s.key, q.Type, sqldb.ToMicros(q.Since), sqldb.ToMicros(q.Until), storable(q.AfterUUID), cmp.Or(q.Limit, maxChanged+1))
	if len(uuids) > maxChanged {
		return nil, object.Errorf(object.Invalid, "more than %d objects of %s have changed in that time: ask about a shorter one", maxChanged, q.Type)
	}
	return uuids, err
}

func (s objectStore) countDoubtfulVersions() string {
	return `
		SELECT COUNT(*), COUNT(*) FILTER (WHERE absent OR removed) FROM versions` + s.db.engine.UseIndex("versions_by_end") + `
		WHERE log = $1 AND type = $2 AND ended > $3 AND sure_until < $3`
}

func (s objectStore) countDoubtfulRecords() string {
	return `
		SELECT COUNT(*), COUNT(*) FILTER (WHERE fetched = 0), COUNT(*) FILTER (WHERE ` + firstChange + ` BETWEEN 1 AND $3)
		FROM ` + s.staleRecords() + ` AND unsure_from BETWEEN 1 AND $3`
}

func (s objectStore) Doubts(ctx context.Context, objectType string, at time.Time) (d object.Doubts, err error) {
	var ended, addedOrRemoved, waiting, unfetched int
	err = s.db.read(ctx, func(ctx context.Context, tx *sql.Tx) error {
		args := []any{s.key, objectType, sqldb.ToMicros(at)}
		err := tx.QueryRowContext(ctx, s.countDoubtfulVersions(), args...).Scan(&ended, &addedOrRemoved)
		if err != nil {
			return err
		}
		return tx.QueryRowContext(ctx, s.countDoubtfulRecords(), args...).Scan(&waiting, &unfetched, &d.Pending)
	})
	d.State = ended+waiting > 0
	d.Existence = addedOrRemoved+unfetched > 0
	return d, err
}
