package store

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/store/sqldb"
)

// backToFormat4 returns a script that gives a store of either engine the tables of format 4.
// It drops whatever the later migrations add, and brings back an empty table refs.
func backToFormat4(t testing.TB) string {
	t.Helper()
	additions := regexp.MustCompile(`(?m)^CREATE (?:UNIQUE )?(TABLE \w+|INDEX \w+)|^(ALTER TABLE \w+) ADD (COLUMN \w+)`)
	migrations := slices.Concat(get(t, "sqlite/migrations/005_versions.sql"), get(t, "sqlite/migrations/006_packs.sql"))
	var script strings.Builder
	for _, match := range slices.Backward(additions.FindAllStringSubmatch(string(migrations), -1)) {
		fmt.Fprintf(&script, "%s DROP %s%s;\n", match[2], match[1], match[3])
	}
	return script.String() + `
		CREATE TABLE refs (log INTEGER NOT NULL, type TEXT NOT NULL, uuid TEXT NOT NULL, target TEXT NOT NULL, label TEXT NOT NULL,
			PRIMARY KEY (log, type, uuid, target, label));
		CREATE INDEX refs_by_target ON refs (log, target, label);`
}

func downgradeToFormat4(t testing.TB, db *DB) {
	t.Helper()
	setFormat := `PRAGMA user_version = 4`
	if db.Shared() {
		setFormat = `UPDATE cnfgw_format SET version = 4`
	}
	_, err := writerOf(db).ExecContext(t.Context(), backToFormat4(t)+setFormat)
	check(t, err)
}

func TestTheUpgradeToFormat5KeepsCopiesAndStartsTheirHistory(t *testing.T) {
	onBothEngines(t, func(t *testing.T, location string) {
		db, log := openToWrite(t, location, "default")
		holder := fetchedPhone("holder", 0, 1)
		bystander := phone("bystander", "")
		loaded := object.Tracking{Type: "Css", Invalidated: 1, Checked: 1, Loaded: 1}
		loading := object.Tracking{Type: "Line", Invalidated: 1}
		healing := object.Tracking{Type: "Phone", Invalidated: 2, Checked: 1, Loaded: 1}
		copies{t: t, log: log}.apply(object.Update{Trackings: []object.Tracking{loaded, loading, healing}, Put: []*object.Record{holder, bystander}})
		copies{t: t, log: writable(t, db, "other")}.put(phone("holder", ""))
		downgradeToFormat4(t, db)
		execSQL(t, db, fmt.Sprintf(`
			UPDATE logs SET synced_time = %d WHERE log = 1;
			UPDATE bodies SET body = '%s';
			INSERT INTO refs VALUES (1, 'Phone', 'holder', 'pool', 'HQ'), (1, 'Phone', 'holder', 'css', 'All'),
				(1, 'Phone', 'bystander', 'pool', 'Branch'), (1, 'Phone', 'bystander', 'css', 'All'), (2, 'Phone', 'holder', 'pool', 'HQ');
			UPDATE logs SET synced_time = 1 WHERE log = 2`, sqldb.ToMicros(noon), holder.Body))
		if db.Shared() {
			execSQL(t, db, `UPDATE leases SET expires = now()`)
		}
		check(t, db.Close())

		db, log = openToWrite(t, location, "default")
		c := copies{got(db.Objects(t.Context(), "default"))(t), t, log}
		loaded.HistorySince = noon
		healing.HistorySince = noon
		healing.Gaps.To = noon
		same(t, "trackings", got(c.Trackings(t.Context()))(t), []object.Tracking{loaded, loading, healing})

		same(t, "labels", c.labels("pool", "css"), map[string][]string{"pool": {"Branch", "HQ"}, "css": {"All"}})
		c.apply(object.Update{Mark: 1, Outdated: []object.Reference{{Target: "pool", Label: "HQ"}}})
		same(t, "the holder is marked", c.records(false, holder.Key)[0].Outdated, true)
		same(t, "the bystander is marked", c.records(false, bystander.Key)[0].Outdated, false)
		other := copies{Store: got(db.Objects(t.Context(), "other"))(t), t: t}
		same(t, "the other cluster's holder is marked", other.records(false, holder.Key)[0].Outdated, false)

		c.wantBodies(holder)
		next := fetchedPhone("holder", 0, 2)
		c.apply(object.Update{Ended: []object.Version{ended("holder", 1)}, Put: []*object.Record{next}})
		same(t, "the plain body as a version", c.versionsAfter(0, "holder")["holder"].Body, holder.Body)
		c.wantBodies(next)
	})
}

// BenchmarkUpgradeOfCopies upgrades 50,000 phones with 13 references each, of which 3 are
// the phone's own. The upgrade reads no bodies, so there are none.
func BenchmarkUpgradeOfCopies(b *testing.B) {
	const fill = `
		WITH RECURSIVE phones (i) AS (SELECT 100000 UNION ALL SELECT i + 1 FROM phones WHERE i < 149999)
		INSERT INTO records (log, type, uuid, name, name_key, fetched, checked, doubt, priority, marked, failures, retry_at, detail)
		SELECT 1, 'Phone', i || '00-0000-0000-0000-000000000000', 'SEP020000' || i, 'sep020000' || i, 1, 1, FALSE, 0, 0, 0, 0, '{}' FROM phones;
		WITH RECURSIVE fields (i) AS (SELECT 10 UNION ALL SELECT i + 1 FROM fields WHERE i < 22)
		INSERT INTO refs SELECT 1, type, uuid,
			CASE WHEN i < 13 THEN substr(uuid, 1, 34) ELSE '00000000-0000-0000-0000-0000000000' END || i, 'A made-up name' FROM records, fields`
	run := func(b *testing.B, newLocation func() string) {
		for b.Loop() {
			b.StopTimer()
			location := newLocation()
			db, _ := openLog(b, location, "default")
			downgradeToFormat4(b, db)
			_, err := writerOf(db).ExecContext(b.Context(), fill)
			check(b, err)
			check(b, db.Close())
			b.StartTimer()
			db, _ = openLog(b, location, "default")
			if rows := CountRows(b, db, "record_labels"); rows != 13*50_000 {
				b.Fatalf("%d references are left", rows)
			}
		}
	}
	b.Run("sqlite", func(b *testing.B) { run(b, func() string { return filepath.Join(b.TempDir(), "log.db") }) })
	b.Run("postgres", func(b *testing.B) { run(b, func() string { return NewDatabase(b) }) })
}
