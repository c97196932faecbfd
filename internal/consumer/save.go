package consumer

import (
	"context"
	"maps"
	"time"

	"github.com/cnfgw/cnfgw/queue"
)

// docs/consumers.md states the first two.
const (
	saveInterval = 2 * time.Second
	// failureMemory is how long a failing reader outlasts its position. Without it, a
	// reader that keeps being told that its cursor has expired would never be shown.
	failureMemory = time.Hour

	saveTimeout     = 10 * time.Second
	lastSaveTimeout = time.Second
)

// sighting is what a request last noted. It is cheaper to make than a record.
type sighting struct {
	selection   *selection
	position    queue.Cursor
	snapshotDue bool
	failure     string
	time        time.Time
}

// addSighting fails if the reader is new, and there is no room for it.
func (r *Registry) addSighting(k key, s sighting) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, isUnsaved := r.unsaved[k]
	_, isStored := r.stored[k]
	if !isUnsaved && !isStored {
		if err := r.checkRoom(k); err != nil {
			// Another replica may have forgotten some readers since the note was read.
			r.mustReload = true
			return err
		}
	}
	r.unsaved[k] = s
	return nil
}

// checkRoom must be called with r.mu held.
func (r *Registry) checkRoom(newcomer key) error {
	count := r.stored.census()
	for k := range r.unsaved {
		if _, isStored := r.stored[k]; !isStored {
			count.add(k)
		}
	}
	return count.checkRoom(newcomer)
}

// Run stores what requests note, until ctx ends. What cannot be stored waits in memory.
func (r *Registry) Run(ctx context.Context) {
	tick := time.NewTicker(saveInterval)
	defer tick.Stop()
	wasFailing := false
	for ctx.Err() == nil {
		err := r.save(ctx, saveTimeout)
		if err != nil && !wasFailing && ctx.Err() == nil {
			r.config.Logger.Warn("the positions of consumers are kept in memory until they can be stored", "error", err)
		}
		wasFailing = err != nil
		select {
		case <-ctx.Done():
		case <-tick.C:
		}
	}
	// A failure only leaves the stored positions a little behind.
	_ = r.save(context.WithoutCancel(ctx), lastSaveTimeout)
}

func (r *Registry) save(ctx context.Context, timeout time.Duration) error {
	r.mu.Lock()
	isDue := len(r.unsaved) > 0 || r.mustReload
	r.mu.Unlock()
	if !isDue {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return r.update(ctx, func(records) {})
}

// update stores the unsaved sightings, and then whatever edit makes of the records.
func (r *Registry) update(ctx context.Context, edit func(records)) error {
	var all records
	var saved map[key]sighting
	err := r.config.Readers.Update(ctx, func(old []byte) ([]byte, error) {
		// The sightings are taken inside the transaction, so that none can bring back a
		// reader that an earlier transaction has forgotten.
		saved = r.copyUnsaved()
		all = r.merge(old, saved)
		edit(all)
		return all.encode()
	})
	if err != nil {
		return err
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	r.stored = all
	r.mustReload = false
	maps.DeleteFunc(r.unsaved, func(k key, s sighting) bool { return s == saved[k] })
	return nil
}

// load returns the readers as the next save would store them.
func (r *Registry) load(ctx context.Context) (records, error) {
	// The sightings come first, since a save may move them to the store at any moment.
	unsaved := r.copyUnsaved()
	note, err := r.config.Readers.Load(ctx)
	if err != nil {
		return nil, err
	}
	return r.merge(note, unsaved), nil
}

func (r *Registry) copyUnsaved() map[key]sighting {
	r.mu.Lock()
	defer r.mu.Unlock()
	return maps.Clone(r.unsaved)
}

// merge returns the records of a note, brought up to date with sightings.
func (r *Registry) merge(note []byte, sightings map[key]sighting) records {
	all := decodeRecords(note)
	for k, s := range sightings {
		if old, isStored := all[k]; isStored {
			all[k] = old.seenAgain(s)
		}
	}
	maps.DeleteFunc(all, func(_ key, reader record) bool { return r.hasExpired(reader) })

	// Other replicas may have used up the room since these readers were admitted.
	count := all.census()
	for k, s := range sightings {
		newcomer := record{key: k}.seenAgain(s)
		_, isStored := all[k]
		if !isStored && !r.hasExpired(newcomer) && count.checkRoom(k) == nil {
			all[k] = newcomer
			count.add(k)
		}
	}
	return all
}

// seenAgain returns the record after a sighting, unless another replica has had a later one.
func (r record) seenAgain(s sighting) record {
	// A time in the future is from a wrong clock, and must not freeze the record.
	if r.LastSeen.After(s.time) && !r.LastSeen.After(time.Now()) {
		return r
	}
	next := record{
		key:         r.key,
		Selection:   *s.selection,
		Cursor:      s.position.String(),
		Seq:         s.position.Seq(),
		SnapshotDue: s.snapshotDue,
		LastSeen:    s.time,
		Error:       s.failure,
	}
	switch {
	case s.failure == r.Error:
		next.ErrorTime = r.ErrorTime
	case s.failure != "":
		next.ErrorTime = s.time
	}
	return next
}

// hasExpired reports whether retention has passed a reader.
func (r *Registry) hasExpired(reader record) bool {
	if reader.Error != "" && time.Since(reader.LastSeen) < failureMemory {
		return false
	}
	// The head is read first, so that an append in between cannot make the log seem shorter.
	log := r.config.Cluster.Log
	head := log.Latest().Seq()
	return reader.Seq+log.Len() < head
}
