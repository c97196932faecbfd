package e2e

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

func startDemo(t *testing.T) (demo *process, dir string) {
	t.Helper()
	dir = t.TempDir()
	demo = launch(t, dir, nil, binary, "demo", "--listen", "127.0.0.1:0")
	demo.expect("Ctrl-C")
	return demo, dir
}

func TestTheDemosLinesWorkWhenPasted(t *testing.T) {
	t.Parallel()
	demo, _ := startDemo(t)
	lines := regexp.MustCompile(`(?m)^  (\S.*)$`).FindAllStringSubmatch(demo.String(), -1)
	demo.expect(`(?m)^Open the console at http://127\.0\.0\.1:\d+/$`)
	steps := []struct {
		name, line, output string
		endless            bool
	}{
		{"CLI watch", "cnfgw watch", `ACTION +TYPE +NAME(?s:.*) → `, true},
		{"REST list", "/v1/changes?", `"changeId": *"3"`, false},
		{"REST watch", "/v1/changes:watch", `"changeId"`, true},
		{"objects", "/v1/objects/", `"name": *"\w`, false},
		{"gRPC list", "/ListChanges", `"changeId": *"3"`, false},
		{"gRPC watch", "/WatchChanges", `"changeId"`, true},
		{"SOAP", "/axl/", `(?s)listChangeResponse.*<id>3</id>`, false},
		{"pass-through", "listPhone", `(?s)listPhoneResponse.*<name>SEP`, false},
		{"burst", "/sim/burst", `"lastChangeId": *\d{4}`, false},
		{"restart", "/sim/restart", `"lastChangeId": *\d\b`, false},
	}
	if len(lines) != len(steps) {
		t.Fatalf("the demo printed %d commands, and this test knows %d", len(lines), len(steps))
	}
	for i, step := range steps {
		t.Run(step.name, func(t *testing.T) {
			line := lines[i][1]
			if !strings.Contains(line, step.line) {
				t.Fatalf("command %d is %s, want one with %s", i+1, line, step.line)
			}
			if _, err := exec.LookPath(strings.Fields(line)[0]); err != nil {
				t.Skip(err)
			}
			// exec, so that ending the shell's process ends a watch.
			p := launch(t, t.TempDir(), nil, "sh", "-c", "exec "+line)
			p.expect(step.output)
			if !step.endless && p.wait() != 0 {
				t.Errorf("exit code %d", p.wait())
			}
		})
	}
}

func TestTheDemoLeavesNoFiles(t *testing.T) {
	t.Parallel()
	for signal, want := range map[os.Signal]int{os.Interrupt: 0, syscall.SIGKILL: -1} {
		demo, dir := startDemo(t)
		if code := demo.signal(signal); code != want {
			t.Errorf("exit code %d after %v, want %d", code, signal, want)
		}
		wantEmpty(t, dir)
	}
}
