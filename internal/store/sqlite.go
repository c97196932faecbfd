package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	_ "modernc.org/sqlite" // registers the driver
)

// Memory is the path of a store that leaves no file, and so is not durable.
const Memory = ":memory:"

const readConnections = 4

// Open opens the SQLite store at path, and makes it if there is none.
func Open(ctx context.Context, path string) (*DB, error) {
	db, err := open(ctx, path)
	if err != nil {
		return nil, fmt.Errorf("open store %s: %w", path, err)
	}
	return db, nil
}

func open(ctx context.Context, path string) (*DB, error) {
	if path == Memory {
		return openMemory(ctx)
	}
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := createPrivate(path); err != nil {
		return nil, err
	}
	db := &DB{release: func() error { return nil }}
	// synchronous=FULL is what makes a commit outlive a power cut in WAL mode.
	if db.writer, err = pool(fileDSN(path, "_txlock=immediate", "synchronous(FULL)", "cache_size(-16384)", "journal_size_limit(33554432)"), 1); err != nil {
		return nil, err
	}
	if db.readers, err = pool(fileDSN(path, "", "query_only(true)"), readConnections); err != nil {
		return nil, errors.Join(err, db.writer.Close())
	}
	if err := db.prepare(ctx); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// openMemory uses one connection for everything, since each has its own database.
func openMemory(ctx context.Context) (*DB, error) {
	only, err := pool(Memory, 1)
	if err != nil {
		return nil, err
	}
	db := &DB{writer: only, readers: only, release: func() error { return nil }}
	if err := db.prepare(ctx); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// createPrivate makes the file before SQLite can, because it will hold secrets.
// SQLite gives its -wal and -shm files the same mode.
func createPrivate(path string) error {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		return f.Close()
	}
	if info, statErr := os.Stat(path); statErr == nil {
		if info.IsDir() {
			return errors.New("it is a folder: name a file in it")
		}
		return nil
	}
	if errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("the folder %s does not exist", filepath.Dir(path))
	}
	return errors.Unwrap(err)
}

func fileDSN(path, options string, pragmas ...string) string {
	query := url.Values{"_pragma": append([]string{"busy_timeout(5000)"}, pragmas...)}.Encode()
	if options != "" {
		query += "&" + options
	}
	// A URL keeps '?', '#' and '%' in the path from being read as options.
	slashed := "/" + strings.TrimPrefix(filepath.ToSlash(path), "/")
	return (&url.URL{Scheme: "file", Path: slashed, RawQuery: query}).String()
}

func pool(dsn string, size int) (*sql.DB, error) {
	p, err := sql.Open("sqlite", dsn)
	if err != nil {
		return nil, err
	}
	p.SetMaxOpenConns(size)
	p.SetMaxIdleConns(size)
	return p, nil
}
