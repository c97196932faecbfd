package textfile_test

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/cnfgw/cnfgw/internal/textfile"
)

func save(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	const line = "pä ss#🔑"
	for _, text := range []string{line, line + "\n", line + "\r\n", line + "\r", line + "\u00a0", " \t" + line + " \r\n\r\n"} {
		for _, marked := range []string{text, "\ufeff" + text} {
			for _, saved := range []string{marked, inUTF16(binary.LittleEndian, marked), inUTF16(binary.BigEndian, marked)} {
				if got, err := textfile.ReadLine(save(t, saved)); got != line || err != nil {
					t.Errorf("saved as %q: got %q, %v", saved, got, err)
				}
			}
		}
	}
	if got, err := textfile.Read(save(t, "\ufeff\ufeffa\r\n\ufeffb\rc\n")); got != "a\nb\nc\n" || err != nil {
		t.Errorf("joined files: got %q, %v", got, err)
	}
}

func TestErrorsNameTheFileAndNotItsContent(t *testing.T) {
	for want, path := range map[string]string{
		"is empty":          save(t, " \r\n"),
		"character U+200B":  save(t, "hunter2\u200b\n"),
		"character U+001A":  save(t, "hunter2\x1a"),
		"several lines":     save(t, "hunter2\nhunter3"),
		"neither UTF-8 nor": save(t, "hunter2\xe4"),
		"a byte too many":   save(t, inUTF16(binary.LittleEndian, "\ufeffhunter2")+"\n"),
		"larger than 4 MiB": save(t, strings.Repeat("hunter2", 1<<20)),
		"no such file":      filepath.Join(t.TempDir(), "absent"),
		"is a directory":    t.TempDir(),
	} {
		_, err := textfile.ReadLine(path)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("got %v, want %q and the path", err, want)
		}
	}
}
