package server

import (
	"context"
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
}

// read returns up to limit changes that fit in one message.
func (f *feed) read(ctx context.Context, limit int) (changes []*cnfv1.Change, more bool, err error) {
	room := maxMessageBytes - envelopeBytes
	more, err = f.reader.Read(ctx, limit, func(e *queue.Entry) bool {
		c := changeMessage(e)
		if room -= protowire.SizeTag(1) + protowire.SizeBytes(proto.Size(c)); room < 0 && len(changes) > 0 {
			return false
		}
		changes = append(changes, c)
		return true
	})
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
