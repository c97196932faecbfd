package render

import (
	"bytes"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/gzipjoin"
)

// docs/limits.md states these.
const (
	cacheBytes = 32 << 20
	// maxPageAge bounds how old the objects in a shared page can be.
	maxPageAge = 2 * time.Second
	// pageOverhead is charged for each page, which bounds the number of empty ones.
	pageOverhead = 512
	// assumedSharers is how many watchers a shared page is taken to have, when its
	// memory is charged to one of them.
	assumedSharers = 8
)

type cacheKey struct {
	page   feed.PageKey
	format Format
	gzip   bool
	limit  int
}

// sharedPage is a page that one watcher reads for all that stand at the same place.
type sharedPage struct {
	// ready is closed once the fields up to mu are final.
	ready chan struct{}
	// usable is false if the read failed, or holds only for the watcher that made it.
	usable  bool
	changes []byte
	sum     *gzipjoin.Sum
	count   int
	stage   feed.Stage
	end     feed.PageEnd

	mu sync.Mutex
	// framed is the last result of between. Watchers of one page nearly always put
	// the same bytes around it.
	framed  []byte
	headLen int

	// The cache's lock guards the rest. serial numbers the pages in the order of their
	// claims, and cost is 0 until the page is published.
	serial  uint64
	cost    int
	expires time.Time
}

// between returns the changes between head and tail.
func (p *sharedPage) between(head, tail []byte) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	isSame := len(head) == p.headLen && len(p.framed) == len(head)+len(p.changes)+len(tail) &&
		bytes.HasPrefix(p.framed, head) && bytes.HasSuffix(p.framed, tail)
	if !isSame {
		p.framed = slices.Concat(head, p.changes, tail)
		p.headLen = len(head)
	}
	return p.framed
}

// pageCache holds recent pages, and drops the least recently used to stay within
// cacheBytes.
type pageCache struct {
	mu    sync.Mutex
	pages *simplelru.LRU[cacheKey, *sharedPage]
	bytes int
	// claims is the serial of the next page.
	claims uint64
}

func newPageCache() *pageCache {
	c := &pageCache{}
	// The bound is in bytes, not in pages. Only a size below 1 is an error.
	c.pages, _ = simplelru.NewLRU(math.MaxInt, func(_ cacheKey, p *sharedPage) { c.bytes -= p.cost })
	return c
}

// nextSerial returns a serial that only pages whose read has yet to begin can reach.
func (c *pageCache) nextSerial() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.claims
}

// claim returns the page for a key, and replaces one whose serial is below minSerial.
// Whoever is first must fill it and publish it.
func (c *pageCache) claim(key cacheKey, minSerial uint64) (page *sharedPage, isFirst bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.dropExpired()

	page, found := c.pages.Get(key)
	if found && !page.isExpired() && page.serial >= minSerial {
		return page, false
	}
	c.pages.Remove(key)
	page = &sharedPage{ready: make(chan struct{}), serial: c.claims}
	c.claims++
	c.pages.Add(key, page)
	return page, true
}

// publish hands a page to those that wait for it, and keeps it for later ones.
func (c *pageCache) publish(key cacheKey, page *sharedPage) {
	defer close(page.ready)
	c.mu.Lock()
	defer c.mu.Unlock()

	if current, _ := c.pages.Peek(key); current != page {
		return // It was pushed out or replaced while it was being read.
	}
	if !page.usable {
		c.pages.Remove(key)
		return
	}
	page.expires = time.Now().Add(maxPageAge)
	page.cost = pageOverhead + len(page.changes)
	if key.format == JSON || page.sum != nil {
		page.cost += len(page.changes) // These are also kept framed.
	}
	c.bytes += page.cost
	for c.bytes > cacheBytes {
		c.pages.RemoveOldest()
	}
}

// dropExpired must be called with c.mu held.
func (c *pageCache) dropExpired() {
	for {
		_, oldest, found := c.pages.GetOldest()
		if !found || !oldest.isExpired() {
			return
		}
		c.pages.RemoveOldest()
	}
}

// isExpired must be called with the cache's lock held.
func (p *sharedPage) isExpired() bool {
	return !p.expires.IsZero() && time.Now().After(p.expires)
}
