// Package cli carries out the commands that read from a running gateway, and
// prints what they find for people or for programs.
package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/term"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// unlimited is the width of an output that is not fitted.
const unlimited = math.MaxInt32

// style is the parameter of an ANSI colour sequence.
type style string

const (
	plain  style = ""
	bold   style = "1"
	faint  style = "2"
	red    style = "31"
	green  style = "32"
	yellow style = "33"
	cyan   style = "36"
)

var errClosedPipe = errors.New("the output was closed")

// Format is what the user asked of the output.
type Format struct {
	JSON bool
	// Wide shortens nothing, even on a terminal.
	Wide bool
}

// Output gathers a batch of lines, and writes them at once.
type Output struct {
	Format
	stdout, stderr io.Writer
	pending        bytes.Buffer
	colour         bool
	// columns asks the terminal, which may be resized. It is nil without one.
	columns func() int
}

// NewOutput finds out whether stdout is a terminal, and one for colour.
func NewOutput(stdout, stderr io.Writer, env map[string]string, format Format) *Output {
	o := &Output{Format: format, stdout: stdout, stderr: stderr}
	if f, ok := stdout.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		// Windows' old console would show the sequences; its newer ones name themselves.
		capable := runtime.GOOS != "windows" || env["WT_SESSION"]+env["TERM"] != ""
		o.colour = capable && env["NO_COLOR"] == "" && env["TERM"] != "dumb"
		o.columns = func() int {
			if n, _, err := term.GetSize(int(f.Fd())); err == nil && n > 0 {
				return n
			}
			return 80
		}
	}
	return o
}

func (o *Output) onTerminal() bool { return o.columns != nil }

func (o *Output) width() int {
	if o.Wide || !o.onTerminal() {
		return unlimited
	}
	return o.columns()
}

func (o *Output) paint(s style, text string) string {
	if !o.colour || s == plain || text == "" {
		return text
	}
	return "\x1b[" + string(s) + "m" + text + "\x1b[0m"
}

func (o *Output) line(text string) {
	o.pending.WriteString(strings.TrimRight(text, " "))
	o.pending.WriteByte('\n')
}

// jsonLine adds a message as REST spells it.
func (o *Output) jsonLine(m proto.Message) error {
	loose, err := protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(m)
	var compact bytes.Buffer // protojson varies its spaces on purpose
	if err == nil {
		err = json.Compact(&compact, loose)
	}
	if err != nil {
		return fmt.Errorf("encode JSON: %w", err)
	}
	o.line(escapeJSON(compact.String()))
	return nil
}

func (o *Output) flush() error {
	_, err := o.pending.WriteTo(o.stdout)
	const windowsBrokenPipe, windowsNoData = 109, 232
	switch errno, _ := errors.AsType[syscall.Errno](err); {
	case err == nil:
		return nil
	case errno == syscall.EPIPE, runtime.GOOS == "windows" && (errno == windowsBrokenPipe || errno == windowsNoData):
		return errClosedPipe
	default:
		return fmt.Errorf("write the output: %w", err)
	}
}

// sync puts output that goes to a file on disk, so that no cursor outlives it.
func (o *Output) sync() error {
	if f, ok := o.stdout.(*os.File); ok {
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			if err := f.Sync(); err != nil {
				return fmt.Errorf("write the output: %w", err)
			}
		}
	}
	return nil
}

// notice tells the user something that is no part of the result.
func (o *Output) notice(format string, args ...any) {
	fmt.Fprintln(o.stderr, "cnfgw:", escape(fmt.Sprintf(format, args...)))
}

// aside is a notice that only a person at a terminal wants.
func (o *Output) aside(format string, args ...any) {
	if o.onTerminal() && !o.JSON {
		o.notice(format, args...)
	}
}
