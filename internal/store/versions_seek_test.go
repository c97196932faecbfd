package store

import (
	"database/sql"
	"encoding/json"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/store/sqldb"
)

// seekCase is a query, and the keys by which SQLite must search for its rows.
type seekCase struct {
	name, query string
	args        []any
	keys        []string
}

func seekCases(s objectStore) []seekCase {
	const (
		byUUID     = "(log=? AND type=? AND uuid=?)"
		byVersion  = "(log=? AND type=? AND uuid=? AND ended=?)"
		byEnd      = "versions_by_end (log=? AND type=? AND ended>?)"
		byPriority = "records_due (log=? AND priority=? AND type=?)"
		recently   = 39_990
	)
	return []seekCase{
		{"versions after", selectVersionsAfter("($4, $5)"), []any{1, "Phone", 100, "u7", "u8"}, []string{byUUID, byVersion}},
		{"the last removal", s.selectLastRemoval(), []any{1, "Phone", "u100", recently}, []string{"(log=? AND type=? AND uuid=? AND ended<?)"}},
		{"last removals", s.selectLastRemovals("($3, $4)"), []any{1, "Phone", "u100", "u200"}, []string{byUUID, byVersion}},
		{"removals", s.selectRemovals(), []any{1, "Phone", "u5", 5}, []string{"versions_removed (log=? AND type=? AND uuid>?)", byVersion}},
		{"changed", s.selectChanged(), []any{1, "Phone", recently, recently + 5, "u5", 100}, []string{byEnd, byPriority}},
		{"doubtful versions", s.countDoubtfulVersions(), []any{1, "Phone", recently}, []string{byEnd}},
		{"doubtful records", s.countDoubtfulRecords(), []any{1, "Phone", recently}, []string{byPriority}},
		{"trim", deleteOldVersions, []any{1, "Phone", 5}, []string{"versions_by_end (log=? AND type=? AND ended<?)"}},
		{"holdings", selectHoldings("($3, $4)"), []any{1, "Phone", "u7", "u8"}, []string{byUUID, "(record_id=?)", "labels_by_id (id=?)"}},
		{"referrers", recheckReferrers(s.db.engine), []any{1, "t7", "label", int(object.Recheck), recently}, []string{"records_by_id (id=?)", "record_labels_by_label (label_id=?)"}},
	}
}

func TestQueriesOfVersionsAndReferencesSeekInSQLite(t *testing.T) {
	t.Parallel()
	db, log := openLog(t, Memory, "default")
	scanStep := func(rows *sql.Rows, step *string) error { return rows.Scan(new(int), new(int), new(int), step) }
	for _, c := range seekCases(objectStore{log.(*logStore)}) {
		steps := got(sqldb.Collect(t.Context(), writerOf(db), scanStep, `EXPLAIN QUERY PLAN `+c.query, c.args...))(t)
		plan := strings.Join(steps, "\n")
		for _, key := range c.keys {
			if !strings.Contains(plan, key) {
				t.Errorf("%s does not search by %s:\n%s", c.name, key, plan)
			}
		}
	}
}

func TestQueriesOfVersionsAndReferencesSeekInPostgreSQL(t *testing.T) {
	t.Parallel()
	db, log := openLog(t, NewDatabase(t), "default")
	execSQL(t, db, `
		INSERT INTO versions SELECT 1, 'Phone', 'u' || i % 10000, i, i - 1, i, FALSE, i % 100 = 0, '', 1, NULL, repeat('x', 200)::bytea
			FROM generate_series(1, 40000) i;
		INSERT INTO records (log, type, uuid, name, name_key, fetched, checked, doubt, priority, marked, failures, retry_at, detail, id)
			SELECT 1, 'Phone', 'u' || i, i, i, 1, 1, FALSE, CASE WHEN i < 10 THEN 4 ELSE 0 END, i, 0, 0, repeat('x', 200)::bytea, i
			FROM generate_series(1, 10000) i;
		INSERT INTO labels SELECT 1, 't' || i, 'label', i FROM generate_series(1, 20000) i;
		INSERT INTO record_labels SELECT i % 10000, i FROM generate_series(1, 20000) i;
		ANALYZE`)
	for _, c := range seekCases(objectStore{log.(*logStore)}) {
		// A walk of any table, or of a whole index of versions, takes more.
		const mostPages = 150
		var text []byte
		check(t, writerOf(db).QueryRowContext(t.Context(), `EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) `+c.query, c.args...).Scan(&text))
		var plans []struct{ Plan map[string]any }
		check(t, json.Unmarshal(text, &plans))
		pages := plans[0].Plan["Shared Hit Blocks"].(float64) + plans[0].Plan["Shared Read Blocks"].(float64)
		if pages > mostPages {
			t.Errorf("%s read %v pages:\n%s", c.name, pages, text)
		}
	}
}
