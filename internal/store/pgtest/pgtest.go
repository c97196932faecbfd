// Package pgtest runs a PostgreSQL server of a test's own, on loopback.
package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/cnfgw/cnfgw/internal/testport"
)

// Variable names the folder of PostgreSQL's programs, such as /usr/lib/postgresql/15/bin.
const Variable = "CNFGW_TEST_POSTGRES_BIN"

// Server is a PostgreSQL server with its data in a temporary folder.
type Server struct {
	// Port is on 127.0.0.1, and Dir holds the data.
	Port int
	Dir  string
	bin  string
}

// Programs returns the folder that Variable names, or skips the test.
func Programs(t testing.TB) string {
	t.Helper()
	if os.Getenv(Variable) == "" {
		t.Skipf("needs PostgreSQL: set %s to the folder of initdb and pg_ctl", Variable)
	}
	return os.Getenv(Variable)
}

// Run starts a server for the length of a test, or skips the test.
func Run(t testing.TB) *Server {
	t.Helper()
	s, err := New(Programs(t))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

// New makes and starts a server with the programs in bin.
func New(bin string) (*Server, error) {
	return create(bin, func(s *Server) error {
		return s.run("initdb", "--no-sync", "--auth=trust", "--username=cnfgw", "--encoding=UTF8", "--no-locale")
	})
}

// create starts a server on a free port, once fill has put data in its folder.
func create(bin string, fill func(*Server) error) (*Server, error) {
	// The listener keeps the port from others while the folder is filled.
	l, err := testport.Listen()
	if err != nil {
		return nil, err
	}
	s := &Server{bin: bin, Port: l.Addr().(*net.TCPAddr).Port}
	s.Dir, err = os.MkdirTemp("", "cnfgw-postgres")
	if err == nil && os.Geteuid() == 0 {
		err = exec.Command("chown", "postgres", s.Dir).Run()
	}
	if err == nil {
		err = fill(s)
	}
	err = errors.Join(err, l.Close())
	if err == nil {
		err = s.Start()
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(s.Dir))
	}
	return s, nil
}

// run runs a program on the data. PostgreSQL refuses to run as root.
func (s *Server) run(program string, args ...string) error {
	command := append([]string{filepath.Join(s.bin, program), "-D", s.Dir}, args...)
	if os.Geteuid() == 0 {
		command = append([]string{"runuser", "-u", "postgres", "--"}, command...)
	}
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir = s.Dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", program, err, out)
	}
	return nil
}

// Start starts a stopped server, and waits until it takes connections.
func (s *Server) Start() error {
	options := fmt.Sprintf("-p %d -c listen_addresses=127.0.0.1 -c unix_socket_directories=", s.Port)
	if s.HasSocket() {
		options += "'" + s.Dir + "'"
	}
	err := s.run("pg_ctl", "start", "--wait", "--log", filepath.Join(s.Dir, "server.log"), "-o", options)
	if err != nil {
		log, _ := os.ReadFile(filepath.Join(s.Dir, "server.log")) // Without it, the error is all there is.
		return fmt.Errorf("%w\n%s", err, log)
	}
	return nil
}

// HasSocket reports whether the server also listens on a Unix socket in Dir. A
// socket's path has room for about 100 bytes, which a temporary folder may exceed.
func (s *Server) HasSocket() bool {
	return runtime.GOOS != "windows" && len(s.Dir) < 80
}

// Stop stops the server: cleanly in the mode "fast", or as a crash would in "immediate".
func (s *Server) Stop(mode string) error {
	return s.run("pg_ctl", "stop", "--wait", "--mode", mode)
}

// Close stops the server if it runs, and removes its data.
func (s *Server) Close() (err error) {
	if s.running() {
		err = s.Stop("immediate")
	}
	return errors.Join(err, os.RemoveAll(s.Dir))
}

func (s *Server) running() bool {
	_, err := os.Stat(filepath.Join(s.Dir, "postmaster.pid"))
	return err == nil
}

// URL returns the address of a database.
func (s *Server) URL(database string) string {
	return fmt.Sprintf("postgres://cnfgw@127.0.0.1:%d/%s?sslmode=disable", s.Port, database)
}

// NewDatabase makes an empty database, and returns its address.
func (s *Server) NewDatabase(ctx context.Context) (string, error) {
	conn, err := pgx.Connect(ctx, s.URL("postgres"))
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	name := "t" + strings.ToLower(rand.Text())
	_, err = conn.Exec(ctx, "CREATE DATABASE "+name)
	return s.URL(name), err
}
