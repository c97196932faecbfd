package mirror

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// wideListBytes is the size that a page of wide rows aims at. Cisco asks for replies
	// under 2 MB while another large query runs, and a later row may be larger than any before.
	wideListBytes = 1_700_000
	// guessedFieldBytes is generous, and sizes the first page.
	guessedFieldBytes = 200
	// maxRefusedFields bounds the tries before a list falls back on the main fields.
	maxRefusedFields = 5
)

// pager reads the pages of one list of a type, for tracking.
type pager struct {
	source *source
	t      axl.Type
	query  axl.ListQuery
	// rowBytes is the size of the largest row so far, or 0 before the first.
	rowBytes int
	// maxRows is lowered when CUCM finds a page too large.
	maxRows int
	// refusedFields counts the fields that were left out because CUCM refused them.
	refusedFields int
}

// newPager returns a pager of wide rows, which have most of an object's fields, or else of names.
func (m *Mirror) newPager(objectType string, wide bool) *pager {
	p := &pager{source: m.source, t: m.tracked[objectType], maxRows: listPageSize}
	p.query.Wide = wide
	p.query.KeysOnly = !wide
	for _, field := range p.t.RowFields() {
		if queue.IsSecret(objectType, field) {
			p.query.Without = append(p.query.Without, field)
		}
	}
	return p
}

// read returns the page after skip rows, and the number of rows that it asked for.
func (p *pager) read(ctx context.Context, skip int) (rows []*axl.Object, asked int, err error) {
	for {
		p.query.Skip = skip
		p.query.First = p.pageSize()
		rows, asked, err = p.source.listGently(ctx, p.t, p.query)
		if err != nil && p.narrow(err) {
			continue
		}
		if err != nil {
			return nil, 0, err
		}
		if asked < p.query.First {
			p.maxRows = asked
		}
		for _, row := range rows {
			p.rowBytes = max(p.rowBytes, row.Bytes)
		}
		return rows, asked, nil
	}
}

func (p *pager) pageSize() int {
	if p.query.KeysOnly {
		return p.maxRows
	}
	rowBytes := p.rowBytes
	if rowBytes == 0 {
		rowBytes = (len(p.t.RowFields()) + len(p.t.Keys)) * guessedFieldBytes
	}
	// Pages overlap, so it takes two rows to get anywhere.
	return min(max(wideListBytes/rowBytes, 2), p.maxRows)
}

var word = regexp.MustCompile(`\w+`)

// narrow asks for less after a failed page, and reports whether that is worth a try. A
// release may refuse a field that its schema has, or be too slow for wide rows.
func (p *pager) narrow(err error) bool {
	if p.query.KeysOnly || (!refused(err) && !errors.Is(err, axl.ErrTimeout)) {
		return false
	}
	// If the fault names a field, the others may be fine.
	if fault, ok := errors.AsType[*axl.Fault](err); ok && p.refusedFields < maxRefusedFields {
		for _, named := range word.FindAllString(fault.Message, -1) {
			if slices.Contains(p.t.RowFields(), named) && !slices.Contains(p.query.Without, named) {
				p.refusedFields++
				p.query.Without = append(p.query.Without, named)
				return true
			}
		}
	}
	// The first fall-back is the main fields, and the second is names alone.
	p.query.KeysOnly = !p.query.Wide
	p.query.Wide = false
	return true
}

// listGently is list for tracking. CUCM may just have restarted, so these lists go one at a
// time, and a wide one is followed by a pause as long as it took.
func (s *source) listGently(ctx context.Context, t axl.Type, q axl.ListQuery) (rows []*axl.Object, asked int, err error) {
	if err := s.listGate.Acquire(ctx, 1); err != nil {
		return nil, 0, err
	}
	var began time.Time
	turn := func(ctx context.Context) error {
		err := s.turn(ctx)
		began = time.Now()
		return err
	}
	rows, asked, err = s.list(ctx, turn, t, q)

	if q.KeysOnly || ctx.Err() != nil {
		s.listGate.Release(1)
	} else {
		// The caller goes on with its rows during the pause.
		time.AfterFunc(time.Since(began), func() { s.listGate.Release(1) })
	}
	return rows, asked, err
}
