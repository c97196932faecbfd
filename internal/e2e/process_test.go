package e2e

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// output collects what a process writes while tests read it.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// excerpt leaves out the middle of a long output. The end is what explains a late failure.
func (o *output) excerpt() string {
	const head, tail = 5_000, 15_000
	text := o.String()
	if len(text) <= head+tail {
		return text
	}
	return text[:head] + "\n[…]\n" + text[len(text)-tail:]
}

// process is a running program, which ends with the test at the latest.
type process struct {
	output
	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}
	// quiet keeps the output out of a failed test's log.
	quiet atomic.Bool
}

// launch starts a program with dir as its working, home and temporary folder,
// and with none of the developer's own variables.
func launch(t testing.TB, dir string, env []string, program string, args ...string) *process {
	t.Helper()
	must(t, dependOnSources())
	p := &process{t: t, cmd: exec.Command(program, args...), exited: make(chan struct{})}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = dir, &p.output, &p.output
	p.cmd.Env = append([]string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "TMPDIR=" + dir, "GORACE=atexit_sleep_ms=0"}, env...)
	must(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // ProcessState has the result
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.signal(syscall.SIGKILL)
		if strings.Contains(p.String(), "DATA RACE") {
			t.Errorf("the process had a data race:\n%.20000s", p.String())
		}
		if t.Failed() && !p.quiet.Load() {
			t.Logf("%v wrote:\n%s", p.cmd.Args, p.excerpt())
		}
	})
	return p
}

// expect waits for output that matches, and returns the pattern's last group.
func (p *process) expect(pattern string) string {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	var match []string
	eventually(p.t, "output like "+pattern, func() bool {
		p.t.Helper()
		select {
		case <-p.exited:
			if !re.MatchString(p.String()) {
				p.t.Fatalf("the process ended (%v) with no output like %s", p.cmd.ProcessState, pattern)
			}
		default:
		}
		match = re.FindStringSubmatch(p.String())
		return match != nil
	})
	return match[len(match)-1]
}

// wait returns the exit code.
func (p *process) wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatalf("%v did not end", p.cmd.Args)
	}
	return p.cmd.ProcessState.ExitCode()
}

// signal sends a signal that ends the process, and returns the exit code.
func (p *process) signal(s os.Signal) int {
	p.t.Helper()
	_ = p.cmd.Process.Signal(s) // it may have ended already
	return p.wait()
}
