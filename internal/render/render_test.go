package render

import (
	"bytes"
	"context"
	"encoding/json"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

type anyType struct{}

func (anyType) Narrow(types []string) ([]string, error) { return types, nil }

// logOf returns a log of changes whose one tag has valueBytes.
func logOf(t *testing.T, changes uint64, valueBytes int) *queue.Log {
	db, err := store.Open(t.Context(), store.Memory)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	s, _ := db.Log(t.Context(), "default")
	log, _ := queue.Open(t.Context(), s, queue.Options{})

	batch := queue.Batch{QueueID: "q", FirstID: 1, NextID: changes + 1}
	tags := []queue.Tag{{Name: "description", Value: strings.Repeat("x", valueBytes)}}
	for id := range changes {
		batch.Changes = append(batch.Changes, &queue.Entry{ChangeID: id + 1, Type: "Phone", Action: queue.ActionUpdate, Tags: tags})
	}
	if err := log.Append(t.Context(), batch); err != nil {
		t.Fatal(err)
	}
	return log
}

func newPager(ctx context.Context, t *testing.T, r *Renderer, log *queue.Log, format Format) *Pager {
	s, err := feed.Open(ctx, feed.Cluster{Log: log}, anyType{}, feed.Request{})
	if err != nil {
		t.Fatal(err)
	}
	return r.NewPager(ctx, s, format)
}

func readShared(t *testing.T, p *Pager, limit int) Page {
	page, err := p.ReadShared(t.Context(), limit)
	if err != nil {
		t.Fatal(err)
	}
	return page
}

func TestWatchersAtOnePlaceShareAPageForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := New()
		log := logOf(t, 200, 10)
		read := func(format Format) Page { return readShared(t, newPager(t.Context(), t, r, log, format), 100) }

		first := read(JSON)
		if second := read(JSON); !isShared(first, second) || second.Count != 100 {
			t.Errorf("the second watcher encoded its own %d changes", second.Count)
		}
		if isShared(first, read(Proto)) {
			t.Error("two formats share a page")
		}
		fakeclock.Sleep(2 * maxPageAge)
		if late := read(JSON); isShared(first, late) || !bytes.Equal(first.Changes, late.Changes) {
			t.Error("a late watcher must get the same bytes, read anew")
		}
	})
}

func TestGzipWatchersShareOneCompressedPageAndAreChargedForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := New()
		log := logOf(t, 20, 100)
		read := func(gzip bool) Page {
			pager := newPager(t.Context(), t, r, log, Events)
			pager.SetGzip(gzip)
			return readShared(t, pager, 100)
		}

		first := read(true)
		if held := int(r.budget.held.Load()); held != len(first.Changes) || r.cache.bytes != pageOverhead+2*held {
			t.Errorf("a page of %d bytes holds %d, and %d of the cache", len(first.Changes), held, r.cache.bytes)
		}
		if second := read(true); first.sum == nil || second.sum != first.sum || &second.Changes[0] != &first.Changes[0] {
			t.Error("the second watcher did not get the first one's compressed page")
		}
		if plain := read(false); plain.sum != nil || len(plain.Changes) < 5*len(first.Changes) {
			t.Errorf("the plain page has %d bytes, and the compressed one %d", len(plain.Changes), len(first.Changes))
		}
	})
}

func TestEachWatcherOfASharedPageGetsItsOwnEnvelope(t *testing.T) {
	page := readShared(t, newPager(t.Context(), t, New(), logOf(t, 100, 10), JSON), 100)
	for _, cursor := range []string{"a", "a", "b", "longer"} {
		var got struct {
			Changes []any
			Cursor  string
		}
		err := json.Unmarshal(page.Between([]byte(`{"changes":[`), []byte(`],"cursor":"`+cursor+`"}`)), &got)
		if err != nil || len(got.Changes) != 100 || got.Cursor != cursor {
			t.Errorf("got %d changes and cursor %q, want %q: %v", len(got.Changes), got.Cursor, cursor, err)
		}
	}
}

func TestMemoryIsBoundedAndGivenBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const changes, valueBytes = 500, 50 << 10
		r := New()
		ctx, endRequest := context.WithCancel(t.Context())
		pager := newPager(ctx, t, r, logOf(t, changes, valueBytes), JSON)
		for total := 0; total < changes; {
			page := readShared(t, pager, 1000)
			total += page.Count
			if page.Count == 0 || len(page.Changes) > maxJSONPage || r.cache.bytes > cacheBytes {
				t.Fatalf("a page of %d changes and %d bytes, with %d in the cache", page.Count, len(page.Changes), r.cache.bytes)
			}
		}
		if r.cache.bytes < cacheBytes/2 {
			t.Errorf("the cache holds only %d bytes, so its bound was not tried", r.cache.bytes)
		}

		endRequest()
		synctest.Wait()
		if held := r.budget.held.Load(); held != 0 {
			t.Errorf("%d bytes stay reserved after the request", held)
		}
	})
}
