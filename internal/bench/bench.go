package main

import (
	"context"
	"fmt"
	"log"
	"math"
	"net"
	"os"
	"slices"
	"sync"
	"time"
)

// bench is the settings and state of one invocation.
type bench struct {
	ctx      context.Context
	runs     int
	scale    float64
	peers    bool
	binary   string
	data     string // outlives the invocation
	work     string // does not
	profiles string
	postgres string
	timeout  time.Duration

	row   string            // being measured
	spans int               // profiled so far
	known map[string]result // what several rows compare with

	postgresVersion string // once a row has used it
}

func (b *bench) scaled(n int) int {
	return max(1, int(math.Round(float64(n)*b.scale)))
}

// once measures only the first time that it is asked for key.
func (b *bench) once(key string, measure func() (result, error)) (result, error) {
	if r, ok := b.known[key]; ok {
		return r, nil
	}
	row := b.row
	defer func() { b.row = row }()
	b.row = key
	r, err := measure()
	if err == nil {
		b.known[key] = r
	}
	return r, err
}

// repeat takes the medians of several runs.
func (b *bench) repeat(name string, runs int, measure func() (sample, error)) (result, error) {
	var samples []sample
	for range runs {
		s, err := measure()
		if err != nil {
			return result{}, fmt.Errorf("%s: %w", name, err)
		}
		log.Printf("%s: %s: %v", b.row, name, s)
		samples = append(samples, s)
	}
	if runs < b.runs {
		name += ", one run"
	}
	return result{name, medians(samples)}, nil
}

// scope bounds the life of some servers, clients and files.
type scope struct {
	*bench
	ctx context.Context
	dir string
	// security and link are nil unless the contender sets them.
	security *security
	link     *link

	mu       sync.Mutex
	cleanups []func()
}

// within runs work in a scope, and then ends all that it started.
func within[T any](b *bench, work func(*scope) (T, error)) (T, error) {
	dir, err := os.MkdirTemp(b.work, "")
	if err != nil {
		return *new(T), err
	}
	defer os.RemoveAll(dir)
	ctx, cancel := context.WithTimeout(b.ctx, b.timeout)
	s := &scope{bench: b, ctx: ctx, dir: dir}
	defer func() {
		cancel()
		s.mu.Lock()
		cleanups := s.cleanups
		s.mu.Unlock()
		for _, cleanup := range slices.Backward(cleanups) {
			cleanup()
		}
	}()
	return work(s)
}

func (s *scope) onEnd(cleanup func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cleanups = append(s.cleanups, cleanup)
}

// pause waits for d, unless ctx ends first.
func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// dialTCP returns a connection that leaves no port in TIME_WAIT, since a full
// run makes more connections than there are ports.
func dialTCP(ctx context.Context, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	return conn, err
}
