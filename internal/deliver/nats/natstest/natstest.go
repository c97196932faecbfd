// Package natstest runs a real nats-server, with JetStream, for tests.
package natstest

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/cnfgw/cnfgw/internal/testport"
)

// Variable names the nats-server program. Without it, PATH is searched.
const Variable = "CNFGW_TEST_NATS_SERVER"

// timeout is long enough for a machine under load.
const timeout = time.Minute

// Server keeps its address and its streams from one start to the next. Its methods fail
// the test on any error, and are for one goroutine at a time.
type Server struct {
	// Address has the form host:port.
	Address string
	// Options are those with which the methods here connect, such as a password.
	Options []nats.Option

	t        testing.TB
	program  string
	settings string
	// process is nil while the server is stopped.
	process *os.Process
	exited  chan struct{}
}

// Program returns the path of nats-server, or skips the test.
func Program(t testing.TB) string {
	t.Helper()
	if program := os.Getenv(Variable); program != "" {
		return program
	}
	program, err := exec.LookPath("nats-server")
	if err != nil {
		t.Skipf("needs nats-server: put it on PATH, or set %s to the program", Variable)
	}
	return program
}

// Start runs a server until the test ends. The settings are more lines for its config
// file. Without the program, the test is skipped.
func Start(t testing.TB, settings ...string) *Server {
	t.Helper()
	s := &Server{t: t, program: Program(t)}
	listener, err := testport.Listen()
	s.must(err)
	s.Address = listener.Addr().String()
	s.must(listener.Close())

	dir := t.TempDir()
	s.settings = filepath.Join(dir, "nats.conf")
	text := fmt.Sprintf("listen: %q\njetstream { store_dir: %q }\n%s\n", s.Address, dir, strings.Join(settings, "\n"))
	s.must(os.WriteFile(s.settings, []byte(text), 0o600))
	t.Cleanup(s.Stop)
	s.Restart()
	return s
}

// URL returns the server's address as a destination's url.
func (s *Server) URL() string { return "nats://" + s.Address }

// Restart stops the server if it runs, starts it, and waits until it listens.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	var output strings.Builder
	cmd := exec.Command(s.program, "--config", s.settings)
	cmd.Stderr = &output
	s.must(cmd.Start())
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait() // Stop ends it with a signal.
	}()
	s.process = cmd.Process
	s.exited = exited

	for {
		if conn, err := net.Dial("tcp", s.Address); err == nil {
			s.must(conn.Close())
			return
		}
		select {
		case <-exited:
			s.t.Fatalf("nats-server exited: %s", output.String())
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// Stop shuts the server down cleanly, since one that is killed may lose messages that it
// has acknowledged. A server that does not react, such as a paused one, is killed.
func (s *Server) Stop() {
	if s.process == nil {
		return
	}
	_ = s.process.Signal(os.Interrupt) // It may have exited by itself.
	select {
	case <-s.exited:
	case <-time.After(timeout):
		_ = s.process.Kill()
		<-s.exited
	}
	s.process = nil
}

// Signal sends a signal to the running server. SIGSTOP makes it hang, until SIGCONT.
func (s *Server) Signal(signal os.Signal) {
	s.t.Helper()
	s.must(s.process.Signal(signal))
}

// SetStream makes a stream, or changes its settings.
func (s *Server) SetStream(config jetstream.StreamConfig) {
	s.t.Helper()
	s.use(func(ctx context.Context, js jetstream.JetStream) {
		_, err := js.CreateOrUpdateStream(ctx, config)
		s.must(err)
	})
}

// Messages returns all that a stream holds, in order.
func (s *Server) Messages(stream string) []*nats.Msg {
	s.t.Helper()
	var messages []*nats.Msg
	s.use(func(ctx context.Context, js jetstream.JetStream) {
		consumer, err := js.CreateConsumer(ctx, stream, jetstream.ConsumerConfig{AckPolicy: jetstream.AckNonePolicy})
		s.must(err)
		count := int(consumer.CachedInfo().NumPending)
		for len(messages) < count {
			s.must(ctx.Err())
			batch, err := consumer.Fetch(min(count-len(messages), 1000))
			s.must(err)
			for m := range batch.Messages() {
				messages = append(messages, &nats.Msg{Subject: m.Subject(), Header: m.Headers(), Data: m.Data()})
			}
			s.must(batch.Error())
		}
	})
	return messages
}

func (s *Server) use(work func(context.Context, jetstream.JetStream)) {
	s.t.Helper()
	conn, err := nats.Connect(s.URL(), append([]nats.Option{nats.Timeout(timeout)}, s.Options...)...)
	s.must(err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	s.must(err)
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	work(ctx, js)
}

func (s *Server) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}
