package server

import (
	"context"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/auth"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	maxMessageBytes = 1 << 20
	// envelopeBytes is room for a response's cursors and queue info.
	envelopeBytes = 4 << 10
	// minUntilWait keeps a reader from spinning when its window has ended by
	// this clock but not yet by the log's.
	minUntilWait = 20 * time.Millisecond
)

// feed is one request's reader. List and Watch both take their pages from it.
type feed struct {
	log    *queue.Log
	reader *queue.Reader
	grant  *auth.Grant
	until  time.Time

	watchers *watcherSet
	// taken is the cursor after the last page that the client has been sent.
	taken atomic.Pointer[queue.Cursor]
	room  *pageRoom
	// held is the size of the page that is on its way.
	held atomic.Int64
}

func (f *feed) markTaken() {
	f.taken.Store(new(f.reader.Cursor()))
}

// hold gives back the last page's room, and keeps that of the next.
func (f *feed) hold(bytes int) {
	f.room.release(int(f.held.Swap(int64(bytes))))
}

// read returns up to limit changes that fit in one message.
func (f *feed) read(ctx context.Context, limit int) (changes []*cnfv1.Change, more bool, err error) {
	claimed, size := f.room.claim(), 0
	more, err = f.reader.Read(ctx, limit, func(e *queue.Entry) bool {
		c := changeMessage(e)
		n := protowire.SizeTag(1) + protowire.SizeBytes(proto.Size(c))
		if size+n > claimed && len(changes) > 0 {
			return false
		}
		changes, size = append(changes, c), size+n
		return true
	})
	f.room.release(claimed - size)
	if f.hold(size); ctx.Err() != nil {
		f.hold(0) // the request's end may have come and gone
	}
	return changes, more, err
}

// wait returns once another read may find something. It reports whether it
// was timeout that ended the wait.
func (f *feed) wait(ctx context.Context, timeout <-chan time.Time, draining <-chan struct{}) (timedOut bool, err error) {
	var windowEnd <-chan time.Time
	if !f.until.IsZero() {
		timer := time.NewTimer(max(time.Until(f.until), minUntilWait))
		defer timer.Stop()
		windowEnd = timer.C
	}
	select {
	case <-f.reader.Changed():
	case <-windowEnd:
	case <-timeout:
		return true, nil
	case <-draining:
		return false, errDraining
	case <-ctx.Done():
		return false, context.Cause(ctx)
	}
	return false, nil
}
