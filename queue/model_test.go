package queue_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

// model is the log as a plain slice.
type model struct {
	*fixture
	rnd     *rand.Rand
	entries []queue.Entry
	queues  int
	next    uint64
}

var (
	someTypes = []string{"Phone", "User", "Line"}
	someUUIDs = []string{"u1", "u2", "u3", "u4"}
	someTags  = []string{"name", "description"}
)

func pick[T any](r *rand.Rand, from []T) T { return from[r.IntN(len(from))] }

// subset is empty half of the time.
func subset[T any](r *rand.Rand, from []T) (some []T) {
	for range r.IntN(2) * (1 + r.IntN(2)) {
		some = append(some, pick(r, from))
	}
	return some
}

func (m *model) poll() {
	last := m.now
	m.now = m.now.Add(time.Duration(m.rnd.IntN(3)) * time.Second)
	var b queue.Batch
	if m.Info().QueueID != "" && m.rnd.IntN(6) == 0 {
		b.Gap, m.next = queue.GapRestart, 1
		m.queues++
		m.entries = append(m.entries, queue.Entry{Observed: m.now, Gap: &queue.Gap{Reason: b.Gap, Start: last}})
	}
	b.QueueID, b.FirstID = fmt.Sprint("q", m.queues, "-"), m.next
	for range m.rnd.IntN(8) {
		m.next += uint64(m.rnd.IntN(4) / 3) // ids may skip
		e := queue.Entry{
			Observed: m.now, QueueID: b.QueueID, ChangeID: m.next, Type: pick(m.rnd, someTypes), UUID: pick(m.rnd, someUUIDs),
			Action: queue.Action(m.rnd.IntN(4)), DoGet: m.rnd.IntN(4) == 0,
		}
		for _, name := range subset(m.rnd, someTags) {
			e.Tags = append(e.Tags, queue.Tag{Name: name})
		}
		m.entries, b.Changes = append(m.entries, e), append(b.Changes, &e)
		m.next++
	}
	b.NextID = m.next
	m.check(m.Append(m.t.Context(), b))
}

func (m *model) query() queue.Query {
	q := queue.Query{AllowGaps: true, Backward: m.rnd.IntN(2) == 0, Filter: queue.Filter{
		Types: subset(m.rnd, someTypes), UUIDs: subset(m.rnd, someUUIDs), Tags: subset(m.rnd, someTags),
		Actions: subset(m.rnd, []queue.Action{queue.ActionAdd, queue.ActionUpdate}),
	}}
	if m.rnd.IntN(2) == 0 {
		q.Since = m.now.Add(-time.Duration(m.rnd.IntN(20)) * time.Second)
	}
	if m.rnd.IntN(2) == 0 {
		q.Until = m.now.Add(-time.Duration(m.rnd.IntN(10)) * time.Second)
	}
	return q
}

// expect restates the contract's rules without the log's code.
func (m *model) expect(q queue.Query) (labels []string) {
	for _, e := range m.entries {
		start := e.Observed
		if e.Gap != nil {
			start = e.Gap.Start
		}
		if e.Observed.Before(q.Since) || !q.Until.IsZero() && !start.Before(q.Until) {
			continue
		}
		f := q.Filter
		untouched := f.Tags != nil && e.Action == queue.ActionUpdate && !e.DoGet && e.Tags != nil &&
			!slices.ContainsFunc(e.Tags, func(t queue.Tag) bool { return slices.Contains(f.Tags, t.Name) })
		if e.Gap != nil || !untouched && (f.Types == nil || slices.Contains(f.Types, e.Type)) &&
			(f.UUIDs == nil || slices.Contains(f.UUIDs, e.UUID)) && (f.Actions == nil || slices.Contains(f.Actions, e.Action)) {
			labels = append(labels, label(&e))
		}
	}
	if q.Backward {
		slices.Reverse(labels)
	}
	return labels
}

// page follows q with a new reader for each page, going on from the page's
// cursor or from its last entry's.
func (m *model) page(q queue.Query) (labels []string) {
	for more := true; more; {
		r := m.reader(q)
		var last *queue.Entry
		var err error
		more, err = r.Read(m.t.Context(), 1+m.rnd.IntN(6), func(e *queue.Entry) bool {
			if last != nil && m.rnd.IntN(8) == 0 {
				return false
			}
			last, labels = e, append(labels, label(e))
			return true
		})
		m.check(err)
		if q.Cursor = r.Cursor().String(); last != nil && m.rnd.IntN(2) == 0 {
			q.Cursor = last.Cursor.String()
		}
	}
	return labels
}

func TestEveryQueryAgreesWithAPlainSlice(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := &model{rnd: rand.New(rand.NewPCG(seed, 0)), next: 1}
			m.fixture = openFixture(t, store.Memory, pick(m.rnd, []int{1, 3000, 0}))
			for range 50 {
				switch m.poll(); m.rnd.IntN(12) {
				case 0:
					m.reopen()
				case 1:
					keep := 1 + m.rnd.IntN(60)
					m.check(m.Trim(t.Context(), queue.Retention{Entries: uint64(keep)}))
					m.entries = m.entries[max(0, len(m.entries)-keep):]
				}
				q := m.query()
				if !q.Backward {
					q.Cursor = queue.Oldest // alone, a since that retention has passed is an error
				}
				if got, want := m.page(q), m.expect(q); !slices.Equal(got, want) {
					t.Fatalf("%+v:\n got %v\nwant %v", q, got, want)
				}
			}
		})
	}
}

func TestReadersRacingTheWriterGetEachChangeOnceInOrder(t *testing.T) {
	const total = 1500
	f := newFixture(t, 10_000) // so that readers cross between tail and store
	var readers sync.WaitGroup
	for limit := 1; limit < 200; limit *= 5 {
		r := f.reader(queue.Query{})
		readers.Go(func() {
			for next := uint64(1); next <= total && !t.Failed(); {
				more, err := r.Read(t.Context(), limit, func(e *queue.Entry) bool {
					if e.ChangeID != next {
						t.Errorf("got change %d, want %d", e.ChangeID, next)
					}
					next++
					return true
				})
				if err != nil {
					t.Error(err)
				} else if !more && next <= total {
					<-r.Changed()
				}
			}
		})
	}
	for first := uint64(1); first <= total; first += 50 {
		f.add(queue.NoGap, "a", first, first+49)
	}
	readers.Wait()
}
