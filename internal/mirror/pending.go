package mirror

import (
	"maps"
	"slices"
	"sync"

	"github.com/cnfgw/cnfgw/internal/object"
)

const (
	// maxPending and maxPendingBytes bound the fetches that wait to be committed.
	maxPending      = 2000
	maxPendingBytes = 16 << 20
	// maxRenames bounds the renames that are remembered one by one. Beyond it, every
	// pending fetch is assumed to mention a renamed object.
	maxRenames = 100_000
)

// pendingFetches holds each fetch from its start until its result is committed or
// dropped, and remembers what the log has heard in that time.
type pendingFetches struct {
	// wakeCommitter is raised when a fetch has finished, or its object has changed.
	wakeCommitter signal

	mu sync.Mutex
	// clock ticks at the start of each fetch. The times below are by this clock.
	clock    uint64
	fetches  map[object.Key]*fetch
	finished []*fetch
	bytes    int
	// changedAt is the time of the last change to each object that is being fetched.
	changedAt map[object.Key]uint64
	// renamedAt is the time of the last possible rename of each reference's target.
	renamedAt map[string]uint64
	// gapAt is the time of the last gap.
	gapAt uint64
	// overflowAt is the time of the last rename that did not fit in renamedAt.
	overflowAt uint64
}

func newPendingFetches() *pendingFetches {
	return &pendingFetches{
		wakeCommitter: newSignal(),
		fetches:       map[object.Key]*fetch{},
		changedAt:     map[object.Key]uint64{},
		renamedAt:     map[string]uint64{},
	}
}

// ofType returns the keys of the pending fetches of one type.
func (p *pendingFetches) ofType(objectType string) map[object.Key]bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	keys := map[object.Key]bool{}
	for key := range p.fetches {
		if key.Type == objectType {
			keys[key] = true
		}
	}
	return keys
}

func (p *pendingFetches) has(key object.Key) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.fetches[key] != nil
}

// isOpen reports whether there is room for another fetch.
func (p *pendingFetches) isOpen() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.hasRoom()
}

// hasRoom must be called with p.mu held.
func (p *pendingFetches) hasRoom() bool {
	return len(p.fetches) < maxPending && p.bytes < maxPendingBytes
}

// start adds a fetch. It must be called before the request is sent, or a change could
// go unnoticed.
func (p *pendingFetches) start(r *object.Record, priority object.Priority) *fetch {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clock++
	f := &fetch{key: r.Key, priority: priority, started: p.clock, likelyName: r.LikelyName()}
	p.fetches[r.Key] = f
	return f
}

// finish hands a fetch that has its result to the committer.
func (p *pendingFetches) finish(f *fetch) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.finished = append(p.finished, f)
	p.bytes += len(f.body)
	p.wakeCommitter.raise()
}

// urgent reports whether the finished fetches should be committed at once.
func (p *pendingFetches) urgent() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	isUrgent := func(f *fetch) bool {
		// A changed object cannot be fetched again until its last result is out of the way.
		return f.priority != object.Recheck || p.changedAt[f.key] >= f.started
	}
	return !p.hasRoom() || slices.ContainsFunc(p.finished, isUrgent)
}

// takeFinished returns the finished fetches. They stay pending until remove is called.
func (p *pendingFetches) takeFinished() []*fetch {
	p.mu.Lock()
	defer p.mu.Unlock()
	finished := p.finished
	p.finished = nil
	return finished
}

// remove forgets fetches, and the renames that no remaining fetch can have missed.
func (p *pendingFetches) remove(fetches []*fetch) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range fetches {
		p.bytes -= len(f.body)
		delete(p.fetches, f.key)
		delete(p.changedAt, f.key)
	}
	oldest := p.clock + 1
	for _, f := range p.fetches {
		oldest = min(oldest, f.started)
	}
	maps.DeleteFunc(p.renamedAt, func(_ string, at uint64) bool { return at < oldest })
}

func (p *pendingFetches) noteChange(key object.Key) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.fetches[key] != nil {
		p.changedAt[key] = p.clock
		p.wakeCommitter.raise()
	}
}

func (p *pendingFetches) noteGap() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.gapAt = p.clock
}

// noteRename records that the target of a reference may have been renamed.
func (p *pendingFetches) noteRename(target string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.fetches) == 0 {
		return
	}
	if len(p.renamedAt) >= maxRenames {
		p.overflowAt = p.clock
		return
	}
	p.renamedAt[target] = p.clock
}

// since reports what has happened since f started: a gap, or a change to its object.
func (p *pendingFetches) since(f *fetch) (gap, changed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.gapAt >= f.started, p.changedAt[f.key] >= f.started
}

// renamedSince reports whether a target of refs may have been renamed since f started.
func (p *pendingFetches) renamedSince(f *fetch, refs []object.Reference) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	wasRenamed := func(ref object.Reference) bool { return p.renamedAt[ref.Target] >= f.started }
	return p.overflowAt >= f.started || slices.ContainsFunc(refs, wasRenamed)
}
