package e2e

import (
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cnfgw/cnfgw/internal/simulator"
)

func TestCrashLoopFailsOneLogin(t *testing.T) {
	t.Parallel()
	c := startCUCM(t, simulator.Options{})
	c.Burst(1)
	file := save(t, filepath.Join(t.TempDir(), "password"), "hunter2\n")
	g := startGateway(t, append(c.flags(), "--axl-password-file", file)...)
	const refusal = "CUCM refused the user name or password"
	for range 3 {
		g.expect(refusal)
		g.signal(syscall.SIGKILL)
		g.start()
	}
	g.expect(refusal)
	if strings.Contains(g.String(), "hunter2") {
		t.Error("the password was logged")
	}
	save(t, file, simulator.DefaultPassword)
	g.catchUp("default", c)
	if failures := c.Stats().FailedLogins[simulator.DefaultUser]; failures != 1 {
		t.Errorf("%d failed logins, want 1", failures)
	}
}

func TestThirdPasswordIsHeldBackAndSaysSo(t *testing.T) {
	t.Parallel()
	c := startCUCM(t, simulator.Options{})
	failures := func() int { return c.Stats().FailedLogins[simulator.DefaultUser] }
	file := save(t, filepath.Join(t.TempDir(), "password"), "one")
	g := startGateway(t, append(c.flags(), "--axl-password-file", file)...)
	g.expect("CUCM refused")
	save(t, file, "two")
	eventually(t, "the second password to be tried", func() bool { return failures() == 2 })
	save(t, file, "three")
	g.expect(`has not been tried yet.*will be tried at \d{4}-`)
	if failures() != 2 {
		t.Errorf("%d failed logins, want 2", failures())
	}
}
