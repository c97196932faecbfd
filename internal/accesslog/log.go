// Package accesslog writes a line of JSON for each request. docs/access-log.md is
// its manual.
//
// The port begins and ends an [Entry] for each request, and whoever learns more of
// the request finds that entry with [From]. A request only adds its line to a bounded
// buffer, which one goroutine writes out, so a slow file costs lines and never time.
package accesslog

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxBufferBytes holds about 20,000 lines. As much again may be being written.
	maxBufferBytes = 4 << 20
	// writeInterval lets lines gather, so that a busy gateway makes few system calls.
	writeInterval = 20 * time.Millisecond
	// warnInterval is the least time between two warnings of dropped lines.
	warnInterval = 10 * time.Second
	// closeTimeout keeps a file that takes nothing from holding up the gateway's exit.
	closeTimeout = time.Second
)

// Log is an open access log.
type Log struct {
	out    *output
	logger *slog.Logger
	// open counts the entries that have begun and not ended.
	open atomic.Int64

	mu      sync.Mutex
	buffer  []byte
	dropped uint64
	// cause is why the latest line was dropped.
	cause string

	// hasLines wakes keepWriting, and hasDrops wakes keepWarning.
	hasLines, hasDrops chan struct{}
	// These are closed in turn: closing by Close, written when keepWriting has ended, and
	// warned when keepWarning has reported the lines that the last write dropped.
	closing, written, warned chan struct{}
}

// Open appends to the file at path, or to standard output if path is "-".
func Open(path string, logger *slog.Logger) (*Log, error) {
	out, err := openOutput(path, logger)
	if err != nil {
		return nil, err
	}
	l := &Log{
		out:      out,
		logger:   logger,
		hasLines: make(chan struct{}, 1),
		hasDrops: make(chan struct{}, 1),
		closing:  make(chan struct{}),
		written:  make(chan struct{}),
		warned:   make(chan struct{}),
	}
	go l.keepWriting()
	go l.keepWarning()
	return l, nil
}

// Dropped returns how many lines were not written. A nil log has dropped none.
func (l *Log) Dropped() uint64 {
	if l == nil {
		return 0
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.dropped
}

// Close writes what is left, for up to a second. It does nothing to a nil log.
func (l *Log) Close() {
	if l == nil {
		return
	}
	deadline := time.Now().Add(closeTimeout)
	// Requests that the port has just cut off are about to end.
	for l.open.Load() > 0 && time.Until(deadline) > closeTimeout/2 {
		time.Sleep(writeInterval)
	}
	close(l.closing)
	select {
	case <-l.warned:
	case <-time.After(time.Until(deadline)):
		l.logger.Warn("the access log takes no lines, so its last ones are lost", "dropped_before", l.Dropped())
	}
}

func (l *Log) add(text []byte) {
	l.mu.Lock()
	fits := len(l.buffer)+len(text) <= maxBufferBytes
	if fits {
		l.buffer = append(l.buffer, text...)
	}
	l.mu.Unlock()

	if fits {
		wake(l.hasLines)
	} else {
		l.drop(1, "it takes lines more slowly than they come")
	}
}

func (l *Log) drop(lines int, cause string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.dropped += uint64(lines)
	l.cause = cause
	wake(l.hasDrops)
}

func wake(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

// repeat calls work each time that signal comes, with a pause in between, and once
// more when stop is closed.
func repeat(signal, stop <-chan struct{}, pause time.Duration, work func()) {
	defer work()
	for {
		select {
		case <-signal:
			work()
		case <-stop:
			return
		}
		select {
		case <-time.After(pause):
		case <-stop:
			return
		}
	}
}

func (l *Log) keepWriting() {
	defer close(l.written)
	defer l.out.close()

	var batch []byte
	var told uint64 // The file has been told of this many dropped lines.
	repeat(l.hasLines, l.closing, writeInterval, func() {
		l.mu.Lock()
		batch, l.buffer = l.buffer, batch[:0]
		l.mu.Unlock()

		if lost, err := l.out.write(batch); err != nil {
			l.drop(lost, err.Error())
			return
		}
		dropped := l.Dropped()
		if dropped == told {
			return
		}
		if _, err := l.out.write(line{Event: "dropped", Dropped: dropped - told}.encode()); err == nil {
			told = dropped
		}
	})
}

// keepWarning has a goroutine of its own, because the writer may be stuck in a write,
// and a request must not wait for standard error either.
func (l *Log) keepWarning() {
	defer close(l.warned)

	var told uint64
	repeat(l.hasDrops, l.written, warnInterval, func() {
		l.mu.Lock()
		dropped := l.dropped
		cause := l.cause
		l.mu.Unlock()

		if dropped > told {
			l.logger.Warn("the access log dropped lines", "lines", dropped-told, "total", dropped, "cause", cause)
			told = dropped
		}
	})
}
