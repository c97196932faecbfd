package soapcompat

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/queue"
)

const (
	// firstCallReach is the size of CUCM's own queue.
	firstCallReach = 100_000
	// firstCallTries bounds how often a first call starts over.
	firstCallTries = 10
	// outageGrace is how long polls may fail before caught-up callers are told.
	outageGrace = time.Minute
)

func (h *handler) listChange(ctx context.Context, out *responder, c *cluster, req *request) error {
	var whole *[]byte
	select {
	case h.wholeSlots <- struct{}{}:
		whole = wholePool.Get().(*[]byte)
		defer func() { <-h.wholeSlots }()
	default:
	}
	for range firstCallTries {
		p, err := h.newPage(ctx, c, req, whole)
		if err == nil {
			// After a failed write, HTTP/2 may still be reading the buffer.
			if err = p.send(ctx, out); err == nil && whole != nil {
				wholePool.Put(whole)
			}
			return err
		}
		// A first call has no position to lose. When retention overtakes it, it
		// starts over, so that its queueInfo and its changes agree.
		if req.start != nil || !errors.As(err, new(*queue.MissedError)) {
			return err
		}
	}
	return errors.New("retention kept overtaking a first call")
}

func (h *handler) newPage(ctx context.Context, c *cluster, req *request, whole *[]byte) (*page, error) {
	back := h.firstCall.reach(c.log.Info())
	reader, run, err := h.open(ctx, c.log, req, back)
	if err != nil {
		return nil, err
	}
	// Opening may have made the first poll, which is when a baseline shows.
	info := c.log.Info()
	if req.start == nil && h.firstCall.reach(info) != back {
		back = h.firstCall.reach(info)
		if reader, run, err = h.open(ctx, c.log, req, back); err != nil {
			return nil, err
		}
	}

	caughtUp := back == 0 || run.FirstID == run.NextID
	if req.start != nil {
		caughtUp = req.start.changeID == run.NextID
	}
	if caughtUp && !info.FailingSince.IsZero() && time.Since(info.FailingSince) >= outageGrace {
		return nil, errOutage
	}
	return measurePage(ctx, c, req, reader, run, whole)
}

// reach is how many ids back a first call starts.
func (f FirstCall) reach(info queue.Info) uint64 {
	if f == FirstCallBaseline || f == FirstCallAuto && info.Baseline {
		return 0
	}
	return firstCallReach
}

// open returns a reader at the request's position, or back ids from the end if
// it has none.
func (h *handler) open(ctx context.Context, log *queue.Log, req *request, back uint64) (reader *queue.Reader, run queue.Run, err error) {
	ctx, cancel := context.WithTimeout(ctx, h.timeouts.poll)
	defer cancel()

	// Only a lookup made after the reader is sure to know every spelling in its
	// run, so go on until the filter that it was opened with still stands.
	for opened := []string(nil); ; {
		types, err := req.objects.types(ctx, log)
		if err != nil {
			return nil, run, err
		}
		if reader != nil && slices.Equal(types, opened) {
			return reader, run, nil
		}
		opened = types
		if req.start != nil {
			reader, run, err = log.NewRunReader(ctx, req.start.queueID, req.start.changeID, queue.Filter{Types: types})
		} else {
			reader, run, err = log.NewRecentReader(ctx, back, queue.Filter{Types: types})
		}
		if ctx.Err() != nil && errors.As(err, new(*queue.UnreachableError)) && log.Info().FailingSince.IsZero() {
			err = errCatchingUp // no poll has failed
		}
		if err != nil {
			return nil, run, err
		}
		// Taking the cursor pins a start that retention would otherwise move
		// past run.FirstID unnoticed.
		reader.Cursor()
	}
}
