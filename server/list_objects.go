package server

import (
	"cmp"
	"context"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/filter"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/render"
)

func (s objectService) ListObjects(ctx context.Context, req *cnfv1.ListObjectsRequest) (*cnfv1.ListObjectsResponse, error) {
	c, objectType, err := admitToType(ctx, req.GetCluster(), req.GetType())
	if err != nil {
		return nil, s.errors.status(ctx, err)
	}
	limit, err := objectPageSize(req.GetPageSize())
	if err != nil {
		return nil, err
	}
	progress, tracked := c.Tracking(objectType)
	fields, err := filter.ParseFields(req.GetFields())
	if err != nil {
		return nil, invalid("%v", err)
	}
	first := pageToken{Cluster: c.name, Type: objectType, Tracked: tracked, Query: listDigest(req)}
	isQuery := first.Query != ""
	if isQuery && !tracked {
		return nil, status.Errorf(codes.FailedPrecondition, "filter, order_by and as_of need a tracked type: add %s to --track", objectType)
	}
	token, err := parsePageToken(req.GetPageToken(), first)
	if err != nil {
		return nil, err
	}
	if tracked && !progress.Loaded {
		if !req.GetAllowPartial() {
			return nil, status.Errorf(codes.Unavailable, "%s: try again later, or set allow_partial for what there is", feed.DescribeLoad(progress))
		}
		token.Partial = true
	}

	page := &objectPage{token: token, fields: fields, reservation: s.renderer.Reserve(ctx, render.MaxProtoPage)}
	var more bool
	switch {
	case isQuery:
		more, err = page.readQuery(ctx, s.queries, c, req, limit)
	case tracked && token.Partial:
		more, err = page.readPartial(ctx, c, limit)
	case tracked:
		more, err = page.readCopy(ctx, c, limit)
	default:
		more, err = page.readLive(ctx, c, limit)
	}
	if err != nil {
		return nil, s.errors.status(ctx, err)
	}
	if tracked && !isQuery {
		page.setPlainTotal(progress, req.GetPageToken() == "" && !more)
	}
	if more {
		page.response.NextPageToken = encodeToken(page.token)
	}
	return &page.response, nil
}

// objectPage builds one response within the bounds on size and memory.
type objectPage struct {
	response    cnfv1.ListObjectsResponse
	token       pageToken
	fields      filter.Fields
	reservation *render.Reservation
}

func (p *objectPage) readCopy(ctx context.Context, c *cluster, limit int) (more bool, err error) {
	// The cursor is taken before the first object is read, so a watch from it overlaps the list.
	p.token.Cursor = cmp.Or(p.token.Cursor, c.Log.Latest().String())
	p.response.Cursor = new(p.token.Cursor)

	p.reservation.Begin()
	defer p.reservation.End()
	return c.Objects.ListCopy(ctx, p.token.Type, p.token.After, limit, p.add)
}

// readPartial gives no cursor, since the log does not tell what a first load adds.
func (p *objectPage) readPartial(ctx context.Context, c *cluster, limit int) (more bool, err error) {
	p.reservation.Begin()
	defer p.reservation.End()
	return c.Objects.ListPartial(ctx, p.token.Type, p.token.After, limit, p.add)
}

func (p *objectPage) readLive(ctx context.Context, c *cluster, limit int) (more bool, err error) {
	rows, more, err := c.Objects.ListLive(ctx, p.token.Type, p.token.Skip, limit)
	if err != nil {
		return false, err
	}
	p.reservation.Begin()
	defer p.reservation.End()
	for _, row := range rows {
		if !p.add(row) {
			return true, nil
		}
	}
	return more, nil
}

// setPlainTotal spares the store a count, by using that of the last commit of fetches.
func (p *objectPage) setPlainTotal(progress object.Progress, isOnlyPage bool) {
	// An object without a fetch is shown once its fetches keep failing.
	total := min(progress.Fetched+progress.Failing, progress.Total)
	if isOnlyPage {
		total = len(p.response.Objects)
	} else if p.token.Partial {
		total = progress.Total
	}
	p.response.TotalSize = new(int32(total))
}

// add reports whether the object fits.
func (p *objectPage) add(o *object.Object) bool {
	chosen := *o
	chosen.Fields = p.fields.Apply(o.Fields)
	m := feed.ObjectMessage(&chosen)
	if !reserveItem(p.reservation, m) {
		return false
	}
	p.response.Objects = append(p.response.Objects, m)
	p.token.After = o.UUID
	p.token.Skip++
	return true
}

// pageToken is a place in a list: after a uuid of the copy, or after a number of CUCM's rows.
type pageToken struct {
	Cluster string `json:"c"`
	Type    string `json:"t"`
	Tracked bool   `json:"k,omitempty"`
	Cursor  string `json:"r,omitempty"`
	After   string `json:"a,omitempty"`
	Skip    int    `json:"s,omitempty"`
	// Partial is set once a page has been read during a first load. That page may lack
	// objects, so the list stays partial even if the load ends before it does.
	Partial bool `json:"p,omitempty"`
	// Query is the digest of a query's request, and Position is the place among its matches.
	Query    string `json:"q,omitempty"`
	Position []byte `json:"o,omitempty"`
	// SortedAt is the time whose values decide the order, in microseconds since 1970.
	SortedAt int64 `json:"w,omitempty"`
}

// parsePageToken returns first if there is no text. It refuses a token of any other list.
func parsePageToken(text string, first pageToken) (pageToken, error) {
	const maxSkip = 1 << 30
	if text == "" {
		return first, nil
	}
	var t pageToken
	isWellFormed := decodeToken(text, &t) && t.Skip >= 0 && t.Skip <= maxSkip
	if !isWellFormed || t.Cluster != first.Cluster || t.Type != first.Type || t.Tracked != first.Tracked || t.Query != first.Query {
		return t, invalid("page_token is not from this list: start again without it")
	}
	return t, nil
}
