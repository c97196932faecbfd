package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// SQLite applies any write-ahead log that lies beside a file, whichever file it
// was written for. So every commit renews a stamp that also names the one
// before, and a file goes with a log only if its stamp is in that log's chain.
//
// The stamp is the only row of the first table, so it ends page 2.
const (
	createStamp = `CREATE TABLE stamp (link TEXT NOT NULL); INSERT INTO stamp VALUES ('` + stampPrefix + noStamp + noStamp + `')`
	renewStamp  = `UPDATE stamp SET link = '` + stampPrefix + `' || substr(link, -16) || hex(randomblob(8))`
	stampPrefix = "link:"
	noStamp     = "0000000000000000"
	stampPage   = 2
)

// From https://sqlite.org/fileformat.html.
const (
	fileMagic       = "SQLite format 3\x00"
	fileHeaderSize  = 100
	walHeaderSize   = 32
	frameHeaderSize = 24
	lockByte        = 1 << 30 // its page is never written
	walSuffix       = "-wal"
	shmSuffix       = "-shm"
)

// checkFiles checks what SQLite does not: that the file and its write-ahead log
// belong together and hold every page between them.
//
// The store must not be open in this process, since closing any descriptor of
// a file drops all of the process's POSIX locks on it.
func checkFiles(path string) error {
	wal, err := readWAL(path + walSuffix)
	if err != nil {
		return err
	}
	foreign := fmt.Errorf("%s was written for another file than the one now there: to keep this file, as after a restore, "+
		"move the -wal and -shm files aside; or else put back the file that they belong to", filepath.Base(path)+walSuffix)

	f, err := os.Open(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err == nil {
		defer f.Close()
	}
	size := fileSize(path)
	if size == 0 {
		if fileSize(path+walSuffix) > 0 {
			return foreign
		}
		return nil
	}
	header := make([]byte, fileHeaderSize)
	if _, err := f.ReadAt(header, 0); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	pageSize := int64(binary.BigEndian.Uint16(header[16:]))
	if pageSize == 1 {
		pageSize = 1 << 16
	}
	if !bytes.HasPrefix(header, []byte(fileMagic)) || !isPageSize(pageSize) {
		return damaged("the file is not a database, if --store is right")
	}
	if len(wal.pages) > 0 {
		_, stamp, err := readStamp(f, stampPage*pageSize)
		if err != nil {
			return err
		}
		if usesWAL := header[18] == 2; !usesWAL || len(wal.stamps) > 0 && !wal.stamps[stamp] {
			return foreign
		}
	}
	// A checkpoint that was cut off leaves a short file, with the rest in the log.
	for page := size/pageSize + 1; page <= int64(binary.BigEndian.Uint32(header[28:])); page++ {
		if !wal.pages[page] && page != lockByte/pageSize+1 {
			return damaged("the file is cut short at %d bytes", size)
		}
	}
	return nil
}

// walContents is the page numbers and stamps that a write-ahead log holds.
type walContents struct {
	pages  map[int64]bool
	stamps map[string]bool
}

func readWAL(path string) (walContents, error) {
	wal := walContents{map[int64]bool{}, map[string]bool{}}
	size := fileSize(path)
	if size <= walHeaderSize {
		return wal, nil
	}
	f, err := os.Open(path)
	if err != nil {
		return wal, err
	}
	defer f.Close()
	header, frame := make([]byte, walHeaderSize), make([]byte, frameHeaderSize)
	if _, err := f.ReadAt(header, 0); err != nil {
		return wal, err
	}
	// SQLite would drop such a log in silence, with the commits in it.
	pageSize := int64(binary.BigEndian.Uint32(header[8:]))
	if binary.BigEndian.Uint32(header)|1 != 0x377f0683 || !isPageSize(pageSize) {
		return wal, damaged("%s is not a write-ahead log", filepath.Base(path))
	}
	for at := int64(walHeaderSize); at+frameHeaderSize+pageSize <= size; at += frameHeaderSize + pageSize {
		if _, err := f.ReadAt(frame, at); err != nil {
			return wal, err
		}
		if !bytes.Equal(frame[8:16], header[16:24]) {
			continue // other salts: left from before the log started over
		}
		page := int64(binary.BigEndian.Uint32(frame))
		wal.pages[page] = true
		if page != stampPage {
			continue
		}
		previous, stamp, err := readStamp(f, at+frameHeaderSize+pageSize)
		if err != nil {
			return wal, err
		}
		if stamp != noStamp {
			wal.stamps[previous], wal.stamps[stamp] = true, true
		}
	}
	return wal, nil
}

// readStamp reads the stamp that ends at an offset, or returns noStamp.
func readStamp(f *os.File, end int64) (previous, stamp string, err error) {
	row := make([]byte, len(stampPrefix)+2*len(noStamp))
	if _, err := f.ReadAt(row, end-int64(len(row))); err != nil && !errors.Is(err, io.EOF) {
		return "", "", err
	}
	link, ok := bytes.CutPrefix(row, []byte(stampPrefix))
	if !ok {
		return noStamp, noStamp, nil
	}
	return string(link[:len(noStamp)]), string(link[len(noStamp):]), nil
}

func isPageSize(n int64) bool { return n >= 512 && n <= 1<<16 && n&(n-1) == 0 }
