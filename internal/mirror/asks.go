package mirror

import (
	"context"
	"encoding/json"
	"slices"
	"sync"

	"github.com/cnfgw/cnfgw/internal/fair"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/scheduler"
	"github.com/cnfgw/cnfgw/internal/sleep"
)

// These bound the fetches that callers have asked to move up. An ask beyond them is
// dropped, and its record keeps the place that it has.
const (
	maxAsksPerCaller = 20
	maxAsks          = 1000
)

// ask is a caller's wish that an object be fetched soon.
type ask struct {
	Caller string     `json:"caller"`
	Key    object.Key `json:"key"`
	// Differs means that a live read found the copy out of date, so its record must be
	// marked stale first.
	Differs bool `json:"differs,omitempty"`
}

// askQueue holds asks, each caller's in their order. The leader fetches them. A
// follower passes them on.
type askQueue struct {
	mu   sync.Mutex
	asks []ask
}

func (q *askQueue) add(a ask) {
	q.mu.Lock()
	defer q.mu.Unlock()
	own := 0
	for _, other := range q.asks {
		if other == a {
			return
		}
		if other.Caller == a.Caller {
			own++
		}
	}
	if own < maxAsksPerCaller && len(q.asks) < maxAsks {
		q.asks = append(q.asks, a)
	}
}

func (q *askQueue) any() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.asks) > 0
}

// queues returns a queue for each caller that has asks.
func (q *askQueue) queues() []scheduler.Queue {
	q.mu.Lock()
	defer q.mu.Unlock()
	var queues []scheduler.Queue
	seen := map[string]bool{}
	for _, a := range q.asks {
		if !seen[a.Caller] {
			seen[a.Caller] = true
			queues = append(queues, scheduler.Queue{Priority: object.Asked, Owner: a.Caller})
		}
	}
	return queues
}

// take removes a caller's oldest ask. It returns the zero key if there is none.
func (q *askQueue) take(caller string) object.Key {
	q.mu.Lock()
	defer q.mu.Unlock()
	i := slices.IndexFunc(q.asks, func(a ask) bool { return a.Caller == caller })
	if i < 0 {
		return object.Key{}
	}
	key := q.asks[i].Key
	q.asks = slices.Delete(q.asks, i, i+1)
	return key
}

func (q *askQueue) takeAll() []ask {
	q.mu.Lock()
	defer q.mu.Unlock()
	all := q.asks
	q.asks = nil
	return all
}

// askFor moves an object's fetch up for the caller of ctx. It is a favour to the
// caller, so a failure is logged and not returned.
func (m *Mirror) askFor(ctx context.Context, key object.Key, differs bool) {
	caller, _ := fair.Caller(ctx)
	m.accept(fair.WithoutCaller(ctx), ask{Caller: caller, Key: key, Differs: differs})
}

func (m *Mirror) accept(ctx context.Context, a ask) {
	if a.Differs && m.leading.Load() {
		err := m.changeRecords(ctx, a.Key.Type, []string{a.Key.UUID}, func(_ object.Key, r *object.Record, mark uint64) *object.Record {
			if r != nil {
				r.MarkDiffers(mark)
			}
			return r
		})
		m.errors.report(ctx, allTypes, "ask", err)
	}
	m.asks.add(a)
	m.wakeFetcher.raise()
}

// Mailbox is a small value in a shared store, through which followers pass their
// callers' asks on to the leader.
type Mailbox interface {
	Load(ctx context.Context) ([]byte, error)
	Update(ctx context.Context, change func(old []byte) ([]byte, error)) error
}

// postAsks passes a follower's asks on to the leader.
func (m *Mirror) postAsks(ctx context.Context) {
	asks := m.asks.takeAll()
	if m.mailbox == nil || len(asks) == 0 {
		return
	}
	err := m.mailbox.Update(ctx, func(old []byte) ([]byte, error) {
		box := askQueue{asks: decodeAsks(old)}
		for _, a := range asks {
			box.add(a)
		}
		return json.Marshal(box.asks)
	})
	m.errors.report(ctx, allTypes, "ask", err)
}

// collectAsks takes in what followers have posted, until ctx ends.
func (m *Mirror) collectAsks(ctx context.Context) {
	for sleep.For(ctx, idleTime) {
		// Most of the time the mailbox is empty, and a read costs far less than a write.
		posted, err := m.mailbox.Load(ctx)
		if err == nil && posted != nil {
			err = m.mailbox.Update(ctx, func(old []byte) ([]byte, error) {
				posted = old
				return nil, nil
			})
		}
		m.errors.report(ctx, allTypes, "ask", err)
		if err != nil {
			continue
		}
		for _, a := range decodeAsks(posted) {
			m.accept(ctx, a)
		}
	}
}

// decodeAsks takes an unreadable mailbox for an empty one, since asks are only hints.
func decodeAsks(encoded []byte) []ask {
	var asks []ask
	if json.Unmarshal(encoded, &asks) != nil {
		return nil
	}
	return asks
}
