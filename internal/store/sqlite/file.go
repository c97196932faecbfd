package sqlite

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"
)

const (
	// The lock has a file of its own, so that it cannot disturb SQLite's locks.
	// The file stays: removing it would let two processes each lock one.
	lockSuffix = ".lock"
	// lockWait is longer than a backup holds the lock to check the files.
	lockWait = 300 * time.Millisecond
	// maxLinks bounds a chain of symbolic links.
	maxLinks = 40
)

// realPath returns a file's absolute path without symbolic links. The file need
// not exist.
func realPath(path string) (string, error) {
	for range maxLinks {
		dir, name := filepath.Split(path)
		folder, err := filepath.EvalSymlinks(dir + ".")
		if errors.Is(err, fs.ErrNotExist) {
			return "", fmt.Errorf("the folder %s does not exist", filepath.Clean(dir))
		}
		if err != nil {
			return "", err
		}
		path = filepath.Join(folder, name)
		info, err := os.Lstat(path)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return filepath.Abs(path)
		case err != nil:
			return "", err
		case info.IsDir():
			return "", errors.New("it is a folder: name a file in it")
		case info.Mode().IsRegular():
			return filepath.Abs(path)
		case info.Mode()&fs.ModeSymlink == 0:
			return "", errors.New("it is not a plain file")
		}
		path, err = os.Readlink(path)
		if err != nil {
			return "", err
		}
		if !filepath.IsAbs(path) {
			// filepath.Join would resolve ".." without regard to symbolic links.
			path = folder + string(filepath.Separator) + path
		}
	}
	return "", errors.New("its symbolic links go in a circle")
}

// lock claims the store until unlock is called or the process ends.
func lock(ctx context.Context, path string) (unlock func() error, err error) {
	// Each hard link would get a lock and a write-ahead log of its own.
	if info, err := os.Stat(path); err == nil && hardLinks(info) > 1 {
		return nil, errors.New("it has a second name, a hard link, under which it may be in use: remove that name, or use a copy")
	}
	wait, cancel := context.WithTimeout(ctx, lockWait)
	defer cancel()
	l := flock.New(path + lockSuffix)
	locked, err := l.TryLock()
	if !locked && err == nil {
		locked, err = l.TryLockContext(wait, lockWait/10)
	}
	switch {
	case locked:
		return l.Unlock, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.Is(err, context.DeadlineExceeded):
		return nil, errors.New("it is in use by another cnfgw process: stop that one, or give this one its own --store")
	}
	return nil, fmt.Errorf("lock it: %w", err)
}

// makePrivate makes the file before SQLite can, because it will hold secrets,
// and closes existing files to other users. SQLite gives new -wal and -shm
// files the same mode.
func makePrivate(path string) (warnings []string, err error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := f.Close(); err != nil {
		return nil, err
	}
	if runtime.GOOS == "windows" {
		return nil, nil // Windows has no file modes
	}
	for _, name := range []string{path, path + walSuffix, path + shmSuffix} {
		info, err := os.Stat(name)
		if err != nil || info.Mode().Perm()&0o077 == 0 {
			continue
		}
		outcome := "it is now 0600"
		if err := os.Chmod(name, 0o600); err != nil {
			outcome = "make it 0600: " + err.Error()
		}
		warnings = append(warnings, fmt.Sprintf("%s holds secrets, and its mode %04o let other users in; %s", name, info.Mode().Perm(), outcome))
	}
	return warnings, nil
}

// fileSize returns 0 for a file that is not there.
func fileSize(path string) int64 {
	info, err := os.Stat(path)
	if err != nil {
		return 0
	}
	return info.Size()
}
