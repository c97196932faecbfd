package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"strings"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
)

var errNoStore = errors.New("the file holds no store")

// Source is a store that is open only to be copied, in the format that it has.
type Source struct {
	DB     *sql.DB
	Format int
	unlock func() error
}

// OpenSource locks and checks the store at path, and changes nothing in it.
func OpenSource(ctx context.Context, path string, checkLogs sqldb.LogCheck) (*Source, error) {
	path, err := existingStore(path)
	if err != nil {
		return nil, err
	}
	unlock, err := lock(ctx, path)
	if err != nil {
		return nil, err
	}
	s := &Source{unlock: unlock}
	if err := s.open(ctx, path, checkLogs); err != nil {
		return nil, errors.Join(err, unlock())
	}
	return s, nil
}

func (s *Source) open(ctx context.Context, path string, checkLogs sqldb.LogCheck) (err error) {
	s.Format, err = inspect(ctx, path, checkLogs)
	if err != nil {
		return Explain(err)
	}
	if s.Format == 0 {
		return errNoStore
	}
	s.DB, err = pool(fileDSN(path, "mode=ro"), 1)
	return err
}

// existingStore returns the real path of a store's file, which must not be empty.
func existingStore(path string) (string, error) {
	path, err := realPath(path)
	if err != nil {
		return "", err
	}
	if fileSize(path) == 0 {
		return "", errors.New("there is no store there: name it with --store or --config")
	}
	return path, nil
}

// Close closes the store and releases its lock.
func (s *Source) Close() error { return errors.Join(s.DB.Close(), s.unlock()) }

// Tables returns the names of the tables to copy. They come from the migrations,
// so that a table that a later format adds cannot be forgotten.
func (s *Source) Tables(ctx context.Context) (names []string, err error) {
	err = withDatabase(Memory, func(model *sql.DB) error {
		if _, err := model.ExecContext(ctx, strings.Join(migrations[:s.Format], ";\n")); err != nil {
			return err
		}
		names, err = sqldb.Collect(ctx, model, sqldb.ScanValue[string], `SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY name`)
		return err
	})
	return names, err
}

// ColumnValue returns a value as its column's declared type has it. SQLite's driver
// gives a boolean as a number, and an empty blob as nil.
func ColumnValue(value any, declared string) any {
	if n, ok := value.(int64); ok && declared == "BOOLEAN" {
		return n != 0
	}
	blob, _ := value.([]byte)
	if declared == "BLOB" && len(blob) == 0 {
		return []byte{}
	}
	return value
}
