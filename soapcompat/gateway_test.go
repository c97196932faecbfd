package soapcompat_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
	"github.com/cnfgw/cnfgw/soapcompat"
)

var quiet = slog.New(slog.DiscardHandler)

// noTail makes a log read everything from its store.
var noTail = queue.Options{TailBytes: 1}

// hookedStore is a real store whose reads a test can fail or interleave with.
type hookedStore struct {
	queue.Store
	beforeScan, afterTypes atomic.Pointer[func() error]
}

func (s *hookedStore) Scan(ctx context.Context, span queue.Span) (queue.Scanned, error) {
	if hook := s.beforeScan.Load(); hook != nil {
		if err := (*hook)(); err != nil {
			return queue.Scanned{}, err
		}
	}
	return s.Store.Scan(ctx, span)
}

func (s *hookedStore) Types(ctx context.Context) ([]string, error) {
	types, err := s.Store.Types(ctx)
	if hook := s.afterTypes.Swap(nil); hook != nil && err == nil {
		err = (*hook)()
	}
	return types, err
}

// gateway is the handler on a socket, over a log that the test may write itself.
type gateway struct {
	endpoint
	log   *queue.Log
	store *hookedStore
}

func newGateway(t *testing.T, firstCall soapcompat.FirstCall, opts queue.Options) *gateway {
	t.Helper()
	db, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "log.db"))
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	s, err := db.Log(t.Context(), "default")
	must(t, err)
	g := &gateway{store: &hookedStore{Store: s}}
	g.log, err = queue.Open(t.Context(), g.store, opts)
	must(t, err)
	g.endpoint = serve(t, g.handler(t, firstCall))
	return g
}

func (g *gateway) handler(t *testing.T, firstCall soapcompat.FirstCall) http.Handler {
	t.Helper()
	h, err := soapcompat.New(soapcompat.Options{
		Clusters: []soapcompat.Cluster{{Name: "default", Log: g.log}}, FirstCall: firstCall, Logger: quiet,
	})
	must(t, err)
	return h
}

func serve(t *testing.T, h http.Handler) endpoint {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return endpoint(server.URL + "/axl/")
}

// batch holds an update of a phone for each id.
func batch(gap queue.GapReason, queueID string, ids ...uint64) queue.Batch {
	b := queue.Batch{Gap: gap, QueueID: queueID, FirstID: ids[0], NextID: ids[len(ids)-1] + 1}
	for _, id := range ids {
		b.Changes = append(b.Changes, &queue.Entry{ChangeID: id, Type: "Phone", UUID: uuid(id), Action: queue.ActionUpdate})
	}
	return b
}

func uuid(n uint64) string { return fmt.Sprintf("00000000-0000-4000-8000-%012x", n) }

func (g *gateway) append(t *testing.T, b queue.Batch) {
	t.Helper()
	must(t, g.log.Append(t.Context(), b))
}

// keep applies retention, and returns once the log starts at the given id.
func (g *gateway) keep(ctx context.Context, entries, firstID uint64) {
	ctx, cancel := context.WithCancel(ctx)
	var retention sync.WaitGroup
	retention.Go(func() { g.log.Retain(ctx, queue.Retention{Entries: entries}, quiet) })
	for g.log.Info().FirstChangeID != firstID && ctx.Err() == nil {
		runtime.Gosched()
	}
	cancel()
	retention.Wait()
}
