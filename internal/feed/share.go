package feed

import (
	"crypto/sha256"
	"fmt"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	// minSharedBacklog is the fewest plain entries that cost more to read than to share.
	minSharedBacklog = 64
	// minCompressedBacklog is the same for entries that must be compressed too.
	minCompressedBacklog = 4
)

type filterHash [sha256.Size]byte

// PageKey is equal for subscriptions whose next Read would pass the same items, as
// long as it comes to no gap. One of them can then read for all, and the others
// call SkipTo.
//
// In a snapshot there is one more condition, which the caller must keep: the shared Read
// must have begun after the other subscription's SnapshotStart. The log brings a
// subscription only the changes from then on, so older objects could stay wrong for good.
type PageKey struct {
	log    *queue.Log
	filter filterHash

	// These two are the place in the log. head is set only for items with present
	// objects, because those are as of then.
	after uint64
	head  queue.Cursor

	// These two are the place in a snapshot. objectType is empty outside one.
	objectType string
	afterUUID  string
}

// PageKey returns the key of the next Read, if that read is worth sharing.
// isCompressed says that its items will be compressed, which makes it dearer.
func (s *Subscription) PageKey(isCompressed bool) (key PageKey, ok bool) {
	hasWindow := !s.query.Since.IsZero() || !s.query.Until.IsZero()
	switch {
	case s.names != nil || s.query.Backward || hasWindow:
		return PageKey{}, false
	case s.snapshot != nil:
		key, ok = s.placeInSnapshot()
	default:
		key, ok = s.placeInLog(isCompressed)
	}
	if !ok {
		return PageKey{}, false
	}

	if s.filterHash == (filterHash{}) {
		s.filterHash = sha256.Sum256(fmt.Appendf(nil, "%#v", s.query.Filter))
	}
	key.log = s.cluster.Log
	key.filter = s.filterHash
	return key, true
}

func (s *Subscription) placeInSnapshot() (key PageKey, isWorthSharing bool) {
	if !s.snapshot.started || len(s.snapshot.types) == 0 {
		return PageKey{}, false
	}
	return PageKey{objectType: s.snapshot.types[0], afterUUID: s.snapshot.afterUUID}, true
}

func (s *Subscription) placeInLog(isCompressed bool) (key PageKey, isWorthSharing bool) {
	key.after = s.reader.Cursor().Seq()
	head := s.cluster.Log.Latest()
	backlog := uint64(minSharedBacklog)
	if isCompressed {
		backlog = minCompressedBacklog
	}
	if s.withObjects || s.withLastObjects {
		// Each object is a read of the store, so even one entry is worth sharing.
		backlog = 1
	}
	if s.withObjects {
		key.head = head
	}
	return key, head.Seq() >= key.after+backlog
}

// PageEnd is where a subscription stands after a Read.
type PageEnd struct {
	// position is the place in the log. In a snapshot it is where the log ended, which
	// is as far as the page's objects may reach.
	position queue.Cursor
	// snapshot is the place in a snapshot, if the page was part of one.
	snapshot snapshot
}

// PageEnd returns what others need to share the last Read, whose stage must have been
// InLog or InSnapshot.
func (s *Subscription) PageEnd() PageEnd {
	if s.snapshot != nil {
		return PageEnd{position: s.cluster.Log.Latest(), snapshot: *s.snapshot}
	}
	return PageEnd{position: s.reader.Cursor()}
}

// SkipTo moves on to where another subscription stood after a Read with the same
// PageKey, which passed it that many items. It refuses if the log has changed
// under either of them, as after a restored backup.
func (s *Subscription) SkipTo(end PageEnd, items int) bool {
	if s.snapshot != nil {
		return s.skipInSnapshot(end)
	}
	if !s.reader.SkipTo(end.position) {
		return false
	}
	if items > 0 && s.withObjects {
		s.reader.SawLatest()
	}
	return true
}

func (s *Subscription) skipInSnapshot(end PageEnd) bool {
	// This comes first, so that a restore after the check below does not go unseen.
	s.reader.SawLatest()
	// If the log has lost entries that the page's objects reflect, nothing would put those
	// objects right. A loss before the reader's own place shows at its next read of the log.
	isInThisLog := end.position == s.reader.Latest() || s.reader.Clone().SkipTo(end.position)
	if isInThisLog {
		*s.snapshot = end.snapshot
	}
	return isInThisLog
}
