package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"

	"github.com/cnfgw/cnfgw/internal/store/sqldb"
)

var errExists = errors.New("that file exists, and a backup never overwrites: choose a new name")

// Backup copies the SQLite store at path, as it is at one moment, to the new
// file out. The store may be in use, and is only read.
func Backup(ctx context.Context, path, out string, checkLogs sqldb.LogCheck) error {
	if err := backup(ctx, path, out, checkLogs); err != nil {
		return fmt.Errorf("back up %s to %s: %w", path, out, err)
	}
	return nil
}

func backup(ctx context.Context, path, out string, checkLogs sqldb.LogCheck) (err error) {
	path, err = existingStore(path)
	if err != nil {
		return err
	}
	out, err = backupPath(path, out)
	if err != nil {
		return err
	}
	if err := checkIfIdle(path); err != nil {
		return err
	}
	partial, err := os.CreateTemp(filepath.Dir(out), filepath.Base(out)+".*.partial") // mode 0600
	if err != nil {
		return err
	}
	defer os.Remove(partial.Name()) // gone already if it was renamed
	copyErr := Explain(copyChecked(ctx, path, partial.Name(), checkLogs))
	if err := errors.Join(copyErr, partial.Sync(), partial.Close()); err != nil {
		return errors.Join(ctx.Err(), err)
	}
	if err := renameNew(partial.Name(), out); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(out))
}

// backupPath returns the real path of a backup, and refuses a name that is taken.
func backupPath(store, out string) (string, error) {
	out, err := realPath(out)
	if err != nil {
		return "", err
	}
	if _, err := os.Lstat(out); err == nil {
		return "", errExists
	}
	reserved := []string{store + walSuffix, store + shmSuffix, store + lockSuffix, store + "-journal"}
	if slices.Contains(reserved, out) {
		return "", errors.New("the store needs that name for itself: choose another")
	}
	return out, nil
}

// checkIfIdle runs checkFiles, unless a gateway has the store open. That gateway
// checked the files when it started, and is now changing them.
func checkIfIdle(path string) error {
	l := flock.New(path+lockSuffix, flock.SetFlag(os.O_RDONLY))
	idle, err := l.TryRLock()
	if errors.Is(err, fs.ErrNotExist) {
		return checkFiles(path)
	}
	if err != nil || !idle {
		return err
	}
	return errors.Join(checkFiles(path), l.Unlock())
}

func copyChecked(ctx context.Context, from, to string, checkLogs sqldb.LogCheck) error {
	var version int
	err := withDatabase(fileDSN(from, "mode=ro"), func(db *sql.DB) (err error) {
		version, err = formatVersion(ctx, db)
		if err != nil {
			return err
		}
		if version == 0 {
			return errNoStore
		}
		// This is one read transaction, so it never holds up a writer.
		_, err = db.ExecContext(ctx, `VACUUM INTO $1`, to)
		return err
	})
	if err != nil {
		return err
	}
	return withDatabase(fileDSN(to, "", "journal_mode(MEMORY)", "cache_size(-65536)"), func(db *sql.DB) error {
		if err := checkDatabase(ctx, db, version, true, checkLogs); err != nil {
			return err
		}
		// The copy's pages are laid out anew, so no write-ahead log of the original fits
		// it. A new stamp makes sure that such a log is refused.
		_, err := db.ExecContext(ctx, renewStamp)
		return err
	})
}

// renameNew is a rename that does not replace.
func renameNew(from, to string) error {
	if err := os.Link(from, to); err == nil {
		return os.Remove(from)
	}
	// Either the name is taken, or the file system has no links.
	if _, err := os.Lstat(to); err == nil {
		return errExists
	}
	return os.Rename(from, to)
}
