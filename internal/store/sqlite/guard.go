package sqlite

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
)

// fileGuard notices when the files of an open store are deleted, replaced or
// overwritten. SQLite does not: it goes on committing to the files that it
// opened, even when they no longer have a name.
//
// A file that was overwritten in place is known by its stamp (see stamp.go).
// This process numbers its commits, and the stamp of commit n is base+n. Only
// checkpoints write to the data file, so the file's stamp must be one of two
// kinds: a stamp that the store had at the start, or the stamp of one of our
// commits. It must also never go back to an earlier commit.
type fileGuard struct {
	path string
	// data and wal are the files that SQLite has open, whatever their names lead to now.
	data *os.File
	wal  *os.File
	// opened holds each file's identity, by its suffix.
	opened map[string]fs.FileInfo

	mu        sync.Mutex
	inherited []string // the stamps at the start
	base      uint64   // random, so that stamps differ from those of other processes
	issued    uint64   // the number of the newest commit that was begun
	folded    uint64   // the number of the newest commit seen in the data file
	committed string   // the stamp of the newest commit that succeeded
	walHeader []byte   // as the last write left it
	walLost   error    // set for good once the write-ahead log was overwritten
}

var storeSuffixes = []string{"", walSuffix, shmSuffix, lockSuffix}

// newFileGuard guards a store that SQLite has open, and whose newest commit has
// the given stamp.
func newFileGuard(path string, data, wal *os.File, stamp string) (*fileGuard, error) {
	g := &fileGuard{
		path:      path,
		data:      data,
		wal:       wal,
		opened:    map[string]fs.FileInfo{},
		base:      rand.Uint64(),
		committed: stamp,
	}
	for _, suffix := range storeSuffixes {
		info, err := os.Stat(path + suffix)
		if err != nil {
			return nil, err
		}
		g.opened[suffix] = info
	}
	inFile, err := g.dataStamp()
	if err != nil {
		return nil, err
	}
	g.inherited = []string{inFile, stamp}
	g.walHeader, err = g.readWALHeader()
	return g, err
}

func filesLost(name, what string) error {
	return fmt.Errorf("%s was %s while the gateway was using it, so nothing more is stored: "+
		"stop the gateway, put in place the store that you want to keep, and start it again", name, what)
}

func cannotCheck(err error) error {
	return fmt.Errorf("check the store's files: %w", err)
}

// check fails unless every file is the one that was opened. It passes again if
// files that were only moved away are moved back.
func (g *fileGuard) check() error {
	for _, suffix := range storeSuffixes {
		if err := g.checkIdentity(suffix); err != nil {
			return err
		}
	}
	return g.checkContents()
}

func (g *fileGuard) checkIdentity(suffix string) error {
	name := g.path + suffix
	info, err := os.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return filesLost(name, "deleted or moved")
	case err != nil:
		return cannotCheck(err)
	case !os.SameFile(info, g.opened[suffix]):
		return filesLost(name, "replaced")
	}
	return nil
}

func (g *fileGuard) checkContents() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.walLost != nil {
		return g.walLost
	}
	// A read that meets a checkpoint may see half of each stamp, so look twice.
	for range 2 {
		stamp, err := g.dataStamp()
		if err != nil {
			return cannotCheck(err)
		}
		if g.accept(stamp) {
			return nil
		}
	}
	return filesLost(g.path, "overwritten")
}

// accept reports whether the data file may have this stamp, and if so rules out
// the older ones. It must be called with g.mu held.
func (g *fileGuard) accept(stamp string) bool {
	if slices.Contains(g.inherited, stamp) {
		return g.folded == 0
	}
	value, err := strconv.ParseUint(stamp, 16, 64)
	number := value - g.base
	if err != nil || number < max(g.folded, 1) || number > g.issued {
		return false
	}
	g.folded = number
	return true
}

// dataStamp returns the stamp in the data file. That is noStamp before a new
// store's first checkpoint, and "" for a file that cannot be an open store.
func (g *fileGuard) dataStamp() (string, error) {
	header := make([]byte, fileHeaderSize)
	if _, err := g.data.ReadAt(header, 0); err != nil && !errors.Is(err, io.EOF) {
		return "", err
	}
	pageSize := headerPageSize(header)
	if !isPageSize(pageSize) || !usesWAL(header) {
		return "", nil
	}
	return readStamp(g.data, pageSize)
}

// beforeWrite is check, and also looks for a write-ahead log that was emptied or
// overwritten in place. Only one write may be under way.
func (g *fileGuard) beforeWrite() error {
	if err := g.check(); err != nil {
		return err
	}
	return g.checkWAL()
}

// checkWAL must not be called during a write, which may change the log's header.
func (g *fileGuard) checkWAL() error {
	header, err := g.readWALHeader()
	if err != nil {
		return cannotCheck(err)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.walHeader == nil || bytes.Equal(header, g.walHeader) {
		return nil
	}
	// Another SQLite program may start the log over, but only after it has folded
	// every commit into the data file.
	stamp, err := g.dataStamp()
	if err != nil {
		return cannotCheck(err)
	}
	if stamp != g.committed {
		g.walLost = filesLost(g.path+walSuffix, "overwritten")
	}
	return g.walLost
}

// nextStamp returns the stamp for a commit that is about to be made.
func (g *fileGuard) nextStamp() string {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.issued++
	return fmt.Sprintf("%016X", g.base+g.issued)
}

// afterWrite records what a write left. stamp is empty if the write failed.
func (g *fileGuard) afterWrite(stamp string) {
	// If the header cannot be read just now, the next write has none to compare.
	header, _ := g.readWALHeader()
	g.mu.Lock()
	defer g.mu.Unlock()
	g.walHeader = header
	if stamp != "" {
		g.committed = stamp
	}
}

// readWALHeader returns nil for a log that is empty.
func (g *fileGuard) readWALHeader() ([]byte, error) {
	header := make([]byte, walHeaderSize)
	if _, err := g.wal.ReadAt(header, 0); err != nil {
		if errors.Is(err, io.EOF) {
			return nil, nil
		}
		return nil, err
	}
	return header, nil
}

// mayFold reports whether SQLite may fold its write-ahead log into the data file
// and then delete the -wal and -shm files by name. Folding a log that was deleted
// is safe, and saves its commits.
func (g *fileGuard) mayFold() bool {
	_, err := os.Stat(g.path + walSuffix)
	walIsGone := errors.Is(err, fs.ErrNotExist)
	if !walIsGone && g.checkIdentity(walSuffix) != nil {
		return false
	}
	return g.checkIdentity("") == nil && g.checkContents() == nil && g.checkWAL() == nil
}
