package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cnfgw/cnfgw/internal/textfile"
)

// cursorFile keeps a reader's place between runs. With no path it does nothing.
type cursorFile struct {
	path   string
	cursor string
	// cleared means that the file is there and empty, as a cut snapshot leaves it.
	cleared bool
}

// openCursorFile reads the place, which is "" in a file that is missing or empty.
// It fails now if saving would, before anything is printed that would be repeated.
func openCursorFile(path string) (*cursorFile, error) {
	if path == "" {
		return &cursorFile{}, nil
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target // a rename would replace the link
	}
	f := &cursorFile{path: path}
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is not a regular file", path)
	default:
		text, err := textfile.Read(path)
		if err != nil {
			return nil, err
		}
		if f.cursor = strings.TrimSpace(text); f.cursor != "" && !plainWord.MatchString(f.cursor) {
			return nil, fmt.Errorf("%s holds something other than a cursor", path)
		}
		f.cleared = f.cursor == ""
	}
	probe, err := f.createTemp()
	if err != nil {
		return nil, err
	}
	return f, errors.Join(probe.Close(), os.Remove(probe.Name()))
}

func (f *cursorFile) createTemp() (*os.File, error) {
	temp, err := os.CreateTemp(filepath.Dir(f.path), "."+filepath.Base(f.path)+".*")
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("cannot write in %s: %w", filepath.Dir(f.path), failure.Err)
	}
	return temp, err
}

func (f *cursorFile) differs(cursor string) bool {
	return f.path != "" && cursor != f.cursor
}

// save replaces the file in one step, so that a crash leaves one cursor or the other.
func (f *cursorFile) save(cursor string) error {
	temp, err := f.createTemp()
	if err != nil {
		return fmt.Errorf("save the cursor: %w", err)
	}
	_, err = temp.WriteString(cursor + "\n")
	if err = errors.Join(err, temp.Sync(), temp.Close()); err == nil {
		err = os.Rename(temp.Name(), f.path)
	}
	if err != nil {
		_ = os.Remove(temp.Name()) // the first error is the one to tell
		return fmt.Errorf("save the cursor: %w", err)
	}
	f.cursor = cursor
	return nil
}
