package store

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
)

// toPostgres rewrites a migration. Text sorts by its bytes, as in SQLite.
var toPostgres = strings.NewReplacer(" WITHOUT ROWID", "", " BLOB", " BYTEA", " TEXT", ` TEXT COLLATE "C"`)

// createShared makes what only a shared store has. A lease's row also carries
// what its holder and the other replicas tell each other.
const createShared = `
	CREATE TABLE cnfgw_format (version INTEGER NOT NULL);
	INSERT INTO cnfgw_format VALUES (0);
	CREATE TABLE leases (
		log           INTEGER PRIMARY KEY,
		generation    BIGINT      NOT NULL DEFAULT 0,
		expires       TIMESTAMPTZ NOT NULL DEFAULT '-infinity',
		asked         BIGINT      NOT NULL DEFAULT 0,
		answered      BIGINT      NOT NULL DEFAULT 0,
		connected     BOOLEAN     NOT NULL DEFAULT FALSE,
		failing_since BIGINT      NOT NULL DEFAULT 0,
		last_error    BYTEA       NOT NULL DEFAULT '',
		error_time    BIGINT      NOT NULL DEFAULT 0
	)`

// migrate brings the database to the current format, all or nothing. Replicas
// that start together take turns, and the later ones find nothing to do.
func (e *postgresEngine) migrate(ctx context.Context) error {
	scripts, err := migrations()
	if err != nil {
		return err
	}
	return e.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		if err := e.exclude(ctx, tx, "format"); err != nil {
			return err
		}
		var (
			exists   bool
			encoding string
			version  int
		)
		err := tx.QueryRowContext(ctx, `
			SELECT EXISTS (SELECT 1 FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'cnfgw_format'),
				current_setting('server_encoding')`).Scan(&exists, &encoding)
		if err == nil && exists {
			err = tx.QueryRowContext(ctx, `SELECT version FROM cnfgw_format`).Scan(&version)
		}
		switch {
		case err != nil, version == len(scripts):
			return err
		case version > len(scripts):
			return newerFormat(version, len(scripts))
		case encoding != "UTF8" && encoding != "SQL_ASCII":
			return fmt.Errorf("its encoding is %s, which cannot hold all of CUCM's text: create the database with ENCODING 'UTF8'", encoding)
		}
		script := toPostgres.Replace(strings.Join(scripts[version:], ";\n"))
		if !exists {
			script = createShared + ";\n" + script
		}
		_, err = tx.ExecContext(ctx, fmt.Sprintf("%s; UPDATE cnfgw_format SET version = %d", script, len(scripts)))
		return err
	})
}
