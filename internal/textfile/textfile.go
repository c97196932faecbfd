// Package textfile reads small text files as people's editors save them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// maxSize is far above any file of settings, and stops a wrong path from
// filling memory.
const maxSize = 4 << 20

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// byteOrderMarks matches at the start of every line, because joining two files
// leaves the second file's mark on a later line.
var byteOrderMarks = regexp.MustCompile(`(?m)^\x{feff}+`)

// Read returns a UTF-8 or UTF-16 file's text, with no byte order mark and with
// "\n" for every line end. Its errors never quote the file, which may be secret.
func Read(path string) (string, error) {
	data, err := readBytes(path)
	if err != nil {
		return "", readError(path, err)
	}
	text, err := decode(data)
	if err != nil {
		return "", readError(path, err)
	}
	return text, nil
}

// readError names the file once, though the system's own errors name it too.
func readError(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("read %s: %w", path, err)
}

// ReadLine returns a file's only line, without the space around it.
func ReadLine(path string) (string, error) {
	text, err := Read(path)
	if err != nil {
		return "", err
	}
	text = strings.TrimSpace(text)
	switch {
	case text == "":
		return "", fmt.Errorf("%s is empty", path)
	case strings.Contains(text, "\n"):
		return "", fmt.Errorf("%s has several lines, and must have one", path)
	}
	if err := CheckVisible(text); err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// invisible matches control characters other than tab and newline, and the
// invisible marks that come along when text is copied from a page. It leaves out
// the zero-width joiners, which are part of real words in some scripts.
var invisible = regexp.MustCompile(`[\x00-\x08\x0b-\x1f\x7f-\x9f\xad\x{200b}\x{200e}\x{200f}\x{202a}-\x{202e}\x{2060}-\x{2069}\x{feff}]`)

// CheckVisible returns an error if text has a character that editors do not show.
func CheckVisible(text string) error {
	if found := invisible.FindString(text); found != "" {
		r, _ := utf8.DecodeRuneInString(found)
		return fmt.Errorf("it has the invisible character %U: retype it", r)
	}
	return nil
}

func readBytes(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxSize {
		return nil, fmt.Errorf("it is larger than %d MiB", maxSize>>20)
	}
	return data, nil
}

func decode(data []byte) (string, error) {
	if order, ok := utf16Order(data); ok {
		if len(data)%2 != 0 {
			return "", errors.New("it is UTF-16 with a byte too many or too few: save it as UTF-8")
		}
		var err error
		data, err = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(data)
		if err != nil {
			return "", err
		}
	}
	if !utf8.Valid(data) || bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("it is neither UTF-8 nor UTF-16 text: save it as UTF-8")
	}
	text := lineEnds.Replace(string(data))
	return byteOrderMarks.ReplaceAllString(text, ""), nil
}

// utf16Order reports whether data is UTF-16, and in which byte order. It goes by
// the byte order mark. Without a mark, it goes by the zero byte that UTF-16 puts
// beside a first character in ASCII.
func utf16Order(data []byte) (order unicode.Endianness, ok bool) {
	switch {
	case len(data) < 2:
		return order, false
	case data[0] == 0xff && data[1] == 0xfe, data[1] == 0:
		return unicode.LittleEndian, true
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0:
		return unicode.BigEndian, true
	}
	return order, false
}
