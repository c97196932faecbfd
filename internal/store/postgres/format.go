package postgres

import (
	"context"
	"database/sql"
	"embed"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
)

// migrationFiles holds one file for each format. A released file never changes.
//
//go:embed migrations/*.sql
var migrationFiles embed.FS

var migrations = sqldb.Migrations(migrationFiles)

// identifyFormatRow lets the format be updated in a database that publishes all
// its tables, which PostgreSQL refuses for a table with no key. Released versions
// made stores without this setting, so it is run before each update of the format
// and is in no migration.
const identifyFormatRow = `ALTER TABLE cnfgw_format REPLICA IDENTITY FULL`

// migrate brings the database to the current format, all or nothing. Replicas
// that start together take turns, and the later ones find nothing to do.
// It notes in report what is worth logging.
func (e *Engine) migrate(ctx context.Context, report *sqldb.OpenReport, logger *slog.Logger) error {
	// Write would give up after writeTimeout, and a large store may need longer.
	return e.withConn(ctx, e.writers, func(conn *sql.Conn) error {
		options := &sql.TxOptions{Isolation: sql.LevelReadCommitted}
		return sqldb.InTx(ctx, conn, options, e.prepared(func(ctx context.Context, tx *sql.Tx) error {
			return e.migrateIn(ctx, tx, report, logger)
		}))
	})
}

// liftTimeouts frees a transaction from the limits that this server has, all of
// which an administrator may have set.
const liftTimeouts = `SELECT set_config(name, '0', true) FROM pg_settings WHERE name IN ('statement_timeout', 'lock_timeout', 'transaction_timeout');`

func (e *Engine) migrateIn(ctx context.Context, tx *sql.Tx, report *sqldb.OpenReport, logger *slog.Logger) error {
	_, err := tx.ExecContext(ctx, liftTimeouts+endIfIdle+commitDurably)
	if err != nil {
		return err
	}
	var version int
	err = sqldb.LogWhile(logger, "waiting for another cnfgw to finish upgrading or filling the store", func() (err error) {
		version, err = e.claimFormat(ctx, tx)
		return err
	})
	switch {
	case err != nil:
		return err
	case version > len(migrations):
		return sqldb.NewerFormat(version, len(migrations))
	case version == len(migrations):
		return nil
	case version > 0:
		logger.Info("the store needs an upgrade: looking for older replicas")
		err = refuseOlderReplicas(ctx, tx, version)
	case e.searchPath != "":
		report.Warnings, err = warnOfStoreInPublic(ctx, tx)
	}
	if err != nil {
		return err
	}
	report.UpgradedFrom = version
	if err := sqldb.RunMigrations(ctx, tx, migrations, version, len(migrations), logger); err != nil {
		return err
	}
	_, err = tx.ExecContext(ctx, setFormat(len(migrations)))
	return err
}

// setFormat returns the SQL that records the store's format.
func setFormat(format int) string {
	return fmt.Sprintf(`%s; UPDATE cnfgw_format SET version = %d`, identifyFormatRow, format)
}

// warnOfStoreInPublic is for a new store in a schema of its own. A pooler that
// dropped search_path led earlier versions to keep the same URL's store in public.
func warnOfStoreInPublic(ctx context.Context, tx *sql.Tx) (warnings []string, err error) {
	var found bool
	err = tx.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM pg_tables WHERE schemaname = 'public' AND tablename = 'cnfgw_format')`).Scan(&found)
	if err != nil || !found {
		return nil, err
	}
	return []string{"made a new store in the schema that search_path names, though the schema public holds one: " +
		"to use that one, take search_path out of the URL"}, nil
}

// claimFormat keeps others from changing the format until tx ends, and returns
// it. It is 0 if the schema is empty, and fit for a store.
func (e *Engine) claimFormat(ctx context.Context, tx *sql.Tx) (version int, err error) {
	if err := e.Exclude(ctx, tx, "format"); err != nil {
		return 0, err
	}
	var (
		tables, ours int
		encoding     string
	)
	// The tables of extensions are not counted, since a hosting service may put them
	// in every new database.
	err = tx.QueryRowContext(ctx, `
		SELECT COUNT(*), COUNT(*) FILTER (WHERE relname = 'cnfgw_format'), current_setting('server_encoding') FROM pg_class c
		WHERE relkind IN ('r', 'p') AND relnamespace = to_regnamespace(quote_ident(current_schema()))
			AND NOT EXISTS (SELECT 1 FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')`).Scan(&tables, &ours, &encoding)
	switch {
	case err != nil:
		return 0, err
	case ours > 0:
		err = tx.QueryRowContext(ctx, `SELECT version FROM cnfgw_format`).Scan(&version)
		return version, err
	case tables > 0:
		return 0, errForeignTables
	case encoding != "UTF8" && encoding != "SQL_ASCII":
		return 0, fmt.Errorf("its encoding is %s, which cannot hold all of CUCM's text: create the database with ENCODING 'UTF8'", encoding)
	}
	return 0, nil
}

// upgrade runs the migrations that move a store from one format to a later one.
func upgrade(ctx context.Context, tx *sql.Tx, from, to int) error {
	if from == to {
		return nil
	}
	steps := slices.Concat(migrations[from:to], []string{setFormat(to)})
	_, err := tx.ExecContext(ctx, strings.Join(steps, ";\n"))
	return err
}
