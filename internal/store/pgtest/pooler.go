package pgtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/testport"
)

// PoolerVariable names the PgBouncer program. Without it, PATH is searched.
const PoolerVariable = "CNFGW_TEST_PGBOUNCER"

// poolerSettings has one connection to the server for each database, so that all
// clients share whatever one of them leaves in the session.
const poolerSettings = `[databases]
* = host=127.0.0.1 port=%d user=cnfgw
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 1
ignore_startup_parameters = %s
`

// Pooler runs PgBouncer in transaction mode in front of s for the length of a
// test, and returns its port. It drops the ignored settings from the start of a
// connection, where it would refuse them. Without PgBouncer, the test is skipped.
func (s *Server) Pooler(t testing.TB, ignored ...string) (port int) {
	t.Helper()
	program := os.Getenv(PoolerVariable)
	if program == "" {
		program, _ = exec.LookPath("pgbouncer")
	}
	if program == "" {
		t.Skipf("needs PgBouncer: put it on PATH, or set %s to the program", PoolerVariable)
	}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	listener, err := testport.Listen()
	must(err)
	port = listener.Addr().(*net.TCPAddr).Port
	must(listener.Close())

	// The server's folder is one that the user postgres can read.
	settings := filepath.Join(s.Dir, fmt.Sprintf("pgbouncer-%d.ini", port))
	text := fmt.Sprintf(poolerSettings, s.Port, port, strings.Join(ignored, ","))
	must(os.WriteFile(settings, []byte(text), 0o644)) //nolint:gosec // it holds no secret
	args := []string{settings}
	if os.Geteuid() == 0 {
		args = append(args, "--user=postgres") // it refuses to run as root
	}
	var output strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...) //nolint:gosec // whoever runs the tests names it
	cmd.Stderr = &output
	must(cmd.Start())
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait() // the end of the test kills it
	}()
	t.Cleanup(func() { <-exited })

	for {
		if conn, err := net.Dial("tcp", listener.Addr().String()); err == nil {
			must(conn.Close())
			return port
		}
		select {
		case <-exited:
			t.Fatalf("PgBouncer exited: %s", output.String())
		case <-time.After(10 * time.Millisecond):
		}
	}
}
