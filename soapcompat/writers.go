package soapcompat

import (
	"context"
	"hash/maphash"
	"maps"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	// writeMemory outlasts the poll that a write asks for.
	writeMemory = 3 * time.Second
	// writeWait bounds how long a writer's listChange waits for that poll.
	writeWait  = 2 * time.Second
	maxWriters = 1024
)

// writers remembers who has just written, by hashes of their credentials, so
// that their next listChange shows the write and nobody else's has to wait.
type writers struct {
	seed maphash.Seed
	mu   sync.Mutex
	at   map[uint64]time.Time
}

func newWriters() *writers {
	return &writers{seed: maphash.MakeSeed(), at: map[uint64]time.Time{}}
}

func (w *writers) keys(r *http.Request, issued []*http.Cookie) []uint64 {
	var keys []uint64
	if login := r.Header.Get("Authorization"); login != "" {
		keys = append(keys, maphash.String(w.seed, login))
	}
	for _, cookie := range append(r.Cookies(), issued...) {
		if strings.HasPrefix(cookie.Name, "JSESSIONID") {
			keys = append(keys, maphash.String(w.seed, cookie.Value))
		}
	}
	return keys
}

// add notes a write, whose reply issued the given cookies.
func (w *writers) add(r *http.Request, issued []*http.Cookie) {
	keys := w.keys(r, issued)
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.at, func(_ uint64, at time.Time) bool { return time.Since(at) > writeMemory })
	for _, key := range keys {
		if _, known := w.at[key]; known || len(w.at) < maxWriters {
			w.at[key] = time.Now()
		}
	}
}

// await waits for a poll if r's caller has just written. If none comes, the
// caller gets the write in a later call.
func (w *writers) await(r *http.Request, log *queue.Log) {
	keys, began, wrote := w.keys(r, nil), time.Now(), false
	w.mu.Lock()
	for _, key := range keys {
		wrote = wrote || began.Sub(w.at[key]) <= writeMemory
	}
	w.mu.Unlock()
	if !wrote {
		return
	}

	ctx, cancel := context.WithTimeout(r.Context(), writeWait)
	defer cancel()
	_ = log.Sync(ctx) // without it, the write shows a poll later

	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.at, func(_ uint64, at time.Time) bool { return ctx.Err() == nil && at.Before(began) })
}
