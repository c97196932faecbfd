package store

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/store/sqldb"
)

// objectStore is one cluster's object.Store. Four columns are named differently from
// their fields: doubt is Record.Outdated, and doubted, surveyed and survey_time are
// Tracking.Invalidated, Listed and ListTime.
type objectStore struct {
	*logStore
}

// Objects returns the copies that are kept with a cluster's log.
func (db *DB) Objects(ctx context.Context, cluster string) (object.Store, error) {
	l, err := db.log(ctx, cluster)
	return objectStore{l}, err
}

// maxKeyText bounds a name in an index, since PostgreSQL refuses index rows of more than 2,704 bytes.
const maxKeyText = 1024

// nameKey returns the form in which a name is indexed: in lower case, or hashed if it is too long.
func nameKey(name string) string {
	key := strings.ToLower(storable(name))
	if len(key) > maxKeyText {
		return fmt.Sprintf("SHA%x", sha256.Sum256([]byte(key))) // No other key has capitals.
	}
	return key
}

var scanText = sqldb.ScanValue[string]

func (s objectStore) Trackings(ctx context.Context) ([]object.Tracking, error) {
	return readAll(ctx, s.db, scanTracking, selectTrackings+`parked_at = 0 ORDER BY type`, s.key)
}

func (s objectStore) Parked(ctx context.Context) ([]object.Tracking, error) {
	return readAll(ctx, s.db, scanTracking, selectTrackings+`parked_at > 0 ORDER BY type`, s.key)
}

const selectTrackings = `SELECT type, doubted, surveyed, checked, loaded, survey_time, parked_at, resumed,
	history_since, gaps_from, gaps_to FROM trackings WHERE log = $1 AND `

func scanTracking(rows *sql.Rows, t *object.Tracking) error {
	var listTime, parkedAt, historySince, gapsFrom, gapsTo int64
	err := rows.Scan(&t.Type, &t.Invalidated, &t.Listed, &t.Checked, &t.Loaded, &listTime, &parkedAt, &t.Resumed,
		&historySince, &gapsFrom, &gapsTo)
	t.HistorySince = sqldb.FromMicros(historySince)
	t.Gaps = spanOf(gapsFrom, gapsTo)
	t.ListTime = sqldb.FromMicros(listTime)
	t.ParkedAt = sqldb.FromMicros(parkedAt)
	return err
}

const recordColumns = `type, uuid, name, fetched, checked, doubt, priority, marked, failures, retry_at, waiting_since,
	unsure_from, unsure_to, detail`

// selectRecords returns the start of a query. The caller appends the rest of the WHERE clause.
func selectRecords(withBodies bool) string {
	if !withBodies {
		return `SELECT ` + recordColumns + `, NULL, FALSE FROM records WHERE log = $1 AND `
	}
	// The gap is read in the same statement, so a copy is never served as fresh after one.
	const predatesGap = `checked < COALESCE((SELECT doubted FROM trackings t WHERE t.log = $1 AND t.type = records.type), 0)`
	// With a join, PostgreSQL may walk the bodies from the first one for every page.
	const body = `(SELECT body FROM bodies b WHERE b.log = $1 AND b.type = records.type AND b.uuid = records.uuid)`
	return `SELECT ` + recordColumns + `, ` + body + `, ` + predatesGap + ` FROM records WHERE log = $1 AND `
}

// scanRecord leaves the body as it is stored.
func scanRecord(rows *sql.Rows, to **object.Record) error {
	var (
		r                              object.Record
		fetched, retryAt, waitingSince int64
		unsureFrom, unsureTo           int64
		detail                         sql.RawBytes
	)
	err := rows.Scan(&r.Type, &r.UUID, &r.Name, &fetched, &r.Checked, &r.Outdated, &r.Priority, &r.Marked, &r.Failures,
		&retryAt, &waitingSince, &unsureFrom, &unsureTo, &detail, &r.Body, &r.PredatesGap)
	if err != nil {
		return err
	}
	if json.Unmarshal(detail, &r.Detail) != nil {
		return sqldb.Damaged("the record of %s %s is unreadable", r.Type, r.UUID)
	}
	r.Fetched = sqldb.FromMicros(fetched)
	r.RetryAt = sqldb.FromMicros(retryAt)
	r.WaitingSince = sqldb.FromMicros(waitingSince)
	r.Unsure = spanOf(unsureFrom, unsureTo)
	*to = &r
	return nil
}

// eachRecord visits the records of a type that meet a condition, whose first two args are
// the log and the type. It stops when visit returns false or an error.
func (s objectStore) eachRecord(ctx context.Context, objectType string, withBodies bool, visit func(*object.Record) (bool, error), where string, args ...any) error {
	query := selectRecords(withBodies) + `type = $2 AND ` + where
	return s.db.read(ctx, func(ctx context.Context, tx *sql.Tx) (err error) {
		var dictionaries dictionarySet
		if withBodies {
			dictionaries, err = s.dictionaries(ctx, tx, objectType)
			if err != nil {
				return err
			}
		}
		rows, err := tx.QueryContext(ctx, query, args...)
		if err != nil {
			return err
		}
		defer rows.Close()
		for rows.Next() {
			var r *object.Record
			if err := scanRecord(rows, &r); err != nil {
				return err
			}
			r.Body, err = dictionaries.decompress(r.Key, r.Body)
			if err != nil {
				return err
			}
			more, err := visit(r)
			if !more || err != nil {
				return err
			}
		}
		return rows.Err()
	})
}

func uuidsByType(keys []object.Key) map[string][]string {
	byType := map[string][]string{}
	for _, k := range keys {
		byType[k.Type] = append(byType[k.Type], k.UUID)
	}
	return byType
}

func (s objectStore) Records(ctx context.Context, keys []object.Key, withBodies bool, visit func(*object.Record) error) error {
	for objectType, uuids := range uuidsByType(keys) {
		for some := range slices.Chunk(uuids, listStep) {
			list, args := inList([]any{s.key, objectType}, some)
			err := s.eachRecord(ctx, objectType, withBodies, func(r *object.Record) (bool, error) { return true, visit(r) },
				`uuid IN `+list, args...)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (s objectStore) Page(ctx context.Context, objectType, afterUUID string, limit int, withBodies bool, visit func(*object.Record) bool) error {
	return s.eachRecord(ctx, objectType, withBodies, func(r *object.Record) (bool, error) { return visit(r), nil },
		`uuid > $3 ORDER BY uuid LIMIT $4`, s.key, objectType, storable(afterUUID), limit)
}

func (s objectStore) Find(ctx context.Context, objectType, name string) ([]string, error) {
	return readAll(ctx, s.db, scanText,
		`SELECT uuid FROM records`+s.db.engine.UseIndex("records_by_name")+` WHERE log = $1 AND name_key = $2 AND type = $3 LIMIT 100`, s.key, nameKey(name), objectType)
}

func (s objectStore) Absent(ctx context.Context, objectType string, names []string) (map[string]bool, error) {
	absent := map[string]bool{}
	for some := range slices.Chunk(names, listStep) {
		keys := nameKeys(some)
		list, args := inList([]any{s.key, objectType}, keys)
		found, err := readAll(ctx, s.db, scanText,
			`SELECT DISTINCT name_key FROM records`+s.db.engine.UseIndex("records_by_name")+` WHERE log = $1 AND type = $2 AND name_key IN `+list, args...)
		if err != nil {
			return nil, err
		}
		for i, name := range some {
			if !slices.Contains(found, keys[i]) {
				absent[name] = true
			}
		}
	}
	return absent, nil
}

func nameKeys(names []string) []string {
	keys := make([]string, len(names))
	for i, name := range names {
		keys[i] = nameKey(name)
	}
	return keys
}

func (s objectStore) Named(ctx context.Context, names []string, limit int) ([]string, error) {
	if len(names) == 0 {
		return nil, nil
	}
	list, args := inList([]any{s.key, limit}, nameKeys(names))
	return readAll(ctx, s.db, scanText, `
		SELECT uuid FROM records`+s.db.engine.UseIndex("records_by_name")+` WHERE log = $1 AND name_key IN `+list+`
		UNION SELECT uuid FROM former_names WHERE log = $1 AND name_key IN `+list+` LIMIT $2`, args...)
}

func (s objectStore) Count(ctx context.Context, t object.Tracking) (c object.Counts, err error) {
	var waitingSince int64
	err = s.db.read(ctx, func(ctx context.Context, tx *sql.Tx) error {
		return tx.QueryRowContext(ctx, `
			SELECT COUNT(*),
				COUNT(*) FILTER (WHERE fetched > 0),
				COUNT(*) FILTER (WHERE priority > 0),
				COUNT(*) FILTER (WHERE failures >= $3),
				COUNT(*) FILTER (WHERE failures < $3 AND checked = 0),
				COUNT(*) FILTER (WHERE failures < $3 AND checked < $4),
				COUNT(*) FILTER (WHERE failures < $3 AND priority = $5),
				COALESCE(MIN(waiting_since) FILTER (WHERE failures < $3 AND waiting_since > 0), 0)
			FROM records WHERE log = $1 AND type = $2`, s.key, t.Type, object.FailingAt, t.Invalidated, int(object.Recheck)).
			Scan(&c.Total, &c.Fetched, &c.Stale, &c.Failing, &c.Unloaded, &c.Unchecked, &c.Rechecking, &waitingSince)
	})
	c.WaitingSince = sqldb.FromMicros(waitingSince)
	return c, err
}
