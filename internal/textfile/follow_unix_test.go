//go:build unix

package textfile_test

import (
	"fmt"
	"log/slog"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/textfile"
)

// A pipe is empty when it is read again, which would revoke every token that it gave.
func TestAPipeIsNotFollowed(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	writer.Close()

	synctest.Test(t, func(t *testing.T) {
		follower := textfile.NewFollower(fmt.Sprint("/dev/fd/", reader.Fd()), "what the pipe held")
		go follower.Run(t.Context(), slog.New(slog.DiscardHandler), func(text string, err error) {
			t.Errorf("it changed to %q, %v", text, err)
		})
		fakeclock.Sleep(5 * time.Second)
	})
}
