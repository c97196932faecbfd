package soapcompat

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/cnfgw/cnfgw/queue"
)

// CUCM's limits on one reply.
const (
	maxPageChanges = 10_000
	maxReplyBytes  = 8 << 20
)

// chunkBytes is how much of a reply waits in memory for its caller, give or
// take one change.
const chunkBytes = 64 << 10

// wholePages is how many replies may be held whole at a time.
const wholePages = 2

var wholePool = sync.Pool{New: func() any { return new([]byte) }}

// page is one reply to listChange.
//
// queueInfo comes first but says where the page ends, and holding whole pages
// would cost 8 MB for each stalled caller. So only a few at a time are held whole.
// Of any other, what lies beyond the first chunk is read twice: once to measure
// it, and again as the caller takes it.
type page struct {
	cluster *cluster
	secrets bool
	head    []byte // the reply up to its first change
	chunk   []byte // changes that are ready to send
	// reader stands after the chunk, with this much of the page ahead of it.
	reader                 *queue.Reader
	restChanges, restBytes int
}

// tally counts a page's changes against its limits.
type tally struct {
	room           int // bytes that the changes may take
	changes, bytes int
	lastID         uint64
	full           bool
}

// add reports whether the page takes e, whose XML has the given size.
func (t *tally) add(e *queue.Entry, size int) bool {
	// A lone change goes out whatever its size, or no caller could get past it.
	if t.changes > 0 && t.bytes+size > t.room {
		t.full = true
		return false
	}
	t.changes, t.bytes, t.lastID = t.changes+1, t.bytes+size, e.ChangeID
	t.full = t.changes == maxPageChanges
	return true
}

func measurePage(ctx context.Context, c *cluster, req *request, reader *queue.Reader, run queue.Run, whole *[]byte) (*page, error) {
	p := &page{cluster: c, secrets: req.secrets, reader: reader, head: appendHead(nil, req.call, run, run.NextID)}
	// No other nextStartChangeId makes a longer head.
	t := tally{room: maxReplyBytes - len(p.head) - len(replyTail)}
	var scratch []byte
	first := chunkBytes
	if whole != nil {
		first, p.chunk = maxReplyBytes, (*whole)[:0]
		defer func() { *whole = p.chunk }()
	}

	// A read loads up to its limit, so ask for about what a chunk takes.
	const typicalChangeBytes = 256
	var err error
	more := true
	for more && !t.full && len(p.chunk) < first {
		more, err = c.read(ctx, reader, min(first/typicalChangeBytes, maxPageChanges-t.changes), func(e *queue.Entry) bool {
			before := len(p.chunk)
			if before >= first {
				return false
			}
			p.chunk = appendChange(p.chunk, e, p.secrets)
			if !t.add(e, len(p.chunk)-before) {
				p.chunk = p.chunk[:before]
			}
			return len(p.chunk) > before
		})
		if err != nil {
			return nil, err
		}
	}

	inChunk := t
	scout := reader.Clone()
	for more && !t.full {
		more, err = c.read(ctx, scout, maxPageChanges-t.changes, func(e *queue.Entry) bool {
			scratch = appendChange(scratch[:0], e, p.secrets)
			return t.add(e, len(scratch))
		})
		if err != nil {
			return nil, err
		}
	}
	p.restChanges, p.restBytes = t.changes-inChunk.changes, t.bytes-inChunk.bytes
	if t.full {
		p.head = appendHead(p.head[:0], req.call, run, t.lastID+1)
	}
	return p, nil
}

func (p *page) send(ctx context.Context, out *responder) error {
	out.start(http.StatusOK, contentTypeXML, len(p.head)+len(p.chunk)+p.restBytes+len(replyTail))
	if err := out.write(p.head, p.chunk); err != nil {
		return err
	}
	for p.restChanges > 0 {
		if err := p.nextChunk(ctx); err != nil {
			return err
		}
		if err := out.write(p.chunk); err != nil {
			return err
		}
	}
	return out.write([]byte(replyTail))
}

func (p *page) nextChunk(ctx context.Context) error {
	p.chunk = p.chunk[:0]
	limit := min(p.restChanges, 1+chunkBytes*p.restChanges/p.restBytes)
	more, err := p.cluster.read(ctx, p.reader, limit, func(e *queue.Entry) bool {
		if len(p.chunk) >= chunkBytes {
			return false
		}
		p.chunk = appendChange(p.chunk, e, p.secrets)
		p.restChanges--
		return true
	})
	p.restBytes -= len(p.chunk)
	if err == nil && p.restChanges > 0 && (!more || p.restBytes <= 0) {
		return errors.New("the store is damaged: a page changed while it was being sent")
	}
	return err
}
