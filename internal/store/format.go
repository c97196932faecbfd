package store

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"
)

// migrations holds one file for each format version, in order. A released file
// never changes.
//
//go:embed migrations/*.sql
var migrations embed.FS

// applicationID marks a SQLite file as ours. It spells "CNFG".
const applicationID = 0x434e4647

// prepare brings the store to the current format. It writes nothing to a file
// that it does not know to be ours.
func (db *DB) prepare(ctx context.Context) error {
	steps, err := fs.Glob(migrations, "migrations/*.sql")
	if err != nil {
		return err
	}
	version, err := formatVersion(ctx, db.writer)
	if err != nil {
		return err
	}
	if version > len(steps) {
		return fmt.Errorf("its format %d is newer than this cnfgw's %d: run the newer cnfgw, or restore a backup", version, len(steps))
	}
	if _, err := db.writer.ExecContext(ctx, `PRAGMA journal_mode = WAL`); err != nil {
		return err
	}
	for ; version < len(steps); version++ {
		script, err := migrations.ReadFile(steps[version])
		if err != nil {
			return err
		}
		err = inTx(ctx, db.writer, nil, func(tx *sql.Tx) error {
			_, err := tx.ExecContext(ctx, fmt.Sprintf("%s; PRAGMA application_id = %d; PRAGMA user_version = %d", script, applicationID, version+1))
			return err
		})
		if err != nil {
			return fmt.Errorf("move to format %d: %w", version+1, err)
		}
	}
	return nil
}

// formatVersion returns 0 for an empty database.
func formatVersion(ctx context.Context, q querier) (int, error) {
	var id, version, tables int
	err := q.QueryRowContext(ctx, `
		SELECT application_id, user_version, (SELECT COUNT(*) FROM sqlite_schema)
		FROM pragma_application_id, pragma_user_version`).Scan(&id, &version, &tables)
	if err != nil {
		return 0, err
	}
	if id != applicationID && (id != 0 || version != 0 || tables != 0) {
		return 0, errors.New("it is another program's database: give --store a path of its own")
	}
	return version, nil
}
