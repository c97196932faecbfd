package server

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/consumer"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/render"
)

const (
	defaultPageSize = 1000
	maxPageSize     = 10_000
	maxWait         = time.Minute
)

// listed is an answer of ListChanges: the encoded changes, and the rest of the response.
type listed struct {
	page     render.Page
	envelope *cnfv1.ListChangesResponse
}

func (s changeService) ListChanges(ctx context.Context, req *cnfv1.ListChangesRequest) (*cnfv1.ListChangesResponse, error) {
	answer, err := s.listChanges(ctx, req, nil, formatOf(ctx))
	if err != nil {
		return nil, s.errors.status(ctx, err)
	}
	return withChanges(ctx, answer.envelope, answer.page), nil
}

// listChanges serves every protocol. otherNames are more spellings of req's names.
func (s changeService) listChanges(ctx context.Context, req *cnfv1.ListChangesRequest, otherNames []string, format render.Format) (listed, error) {
	if err := checkListRequest(req); err != nil {
		return listed{}, err
	}
	c, grant, err := callerOf(ctx).admit(ctx, req.GetCluster())
	if err != nil {
		return listed{}, err
	}

	request, err := newFeedRequest(req)
	if err != nil {
		return listed{}, err
	}
	request.NewestFirst = req.GetNewestFirst()
	request.OtherSpellings = otherNames
	tracker, err := s.consumers[c.name].TrackClient(ctx, grant, req.GetConsumer(), request)
	if err != nil {
		return listed{}, err
	}
	subscription, err := feed.Open(ctx, c.Cluster, grant, request)
	if err != nil {
		tracker.Fail(err)
		return listed{}, err
	}

	pager := s.renderer.NewPager(ctx, subscription, format)
	limit := min(cmp.Or(int(req.GetPageSize()), defaultPageSize), maxPageSize)
	var page render.Page
	if wait := req.GetWait().AsDuration(); wait > 0 {
		// The wait also ends when the caller's credential does.
		ctx = grant.Bind(ctx, subscription.Filter().Types)
		page, err = s.longPoll(ctx, c, subscription, tracker, pager, limit, min(wait, maxWait))
	} else {
		page, err = s.readNow(ctx, subscription, pager, limit)
	}
	if err != nil {
		tracker.Fail(err)
		// Only the bound context knows that a credential has ended.
		return listed{}, s.errors.status(ctx, err)
	}
	tracker.Follow(subscription)

	// A long poll may time out while entries are withheld. Its cursor has not moved then,
	// so a client that was told to call again at once would spin.
	hasMore := page.More || (page.Withheld && page.Count > 0)
	envelope := &cnfv1.ListChangesResponse{
		NextCursor: subscription.Cursor(),
		HasMore:    hasMore,
		QueueInfo:  feed.QueueInfoMessage(c.Log.Info()),
		Warnings:   slices.Concat(subscription.Warnings(), tracker.Warnings()),
	}
	if req.GetNewestFirst() {
		envelope.LatestCursor = new(subscription.HeadAtOpen().String())
	}
	return listed{page: page, envelope: envelope}, nil
}

func checkListRequest(req *cnfv1.ListChangesRequest) error {
	wait := req.GetWait().AsDuration()
	switch {
	case req.GetPageSize() < 0:
		return invalid("page_size is negative")
	case wait < 0:
		return invalid("wait is negative")
	case wait > 0 && req.GetNewestFirst():
		return invalid("wait does not go with newest_first, since history does not grow backwards")
	}
	return nil
}

// readNow answers at once, unless all that there is to return is withheld for a moment.
func (s changeService) readNow(ctx context.Context, subscription *feed.Subscription, pager *render.Pager, limit int) (render.Page, error) {
	for {
		page, err := pager.Read(ctx, limit)
		if err != nil || page.Count > 0 || !page.Withheld {
			return page, err
		}
		if s.draining.Err() != nil {
			return render.Page{}, errDraining
		}
		if _, err := subscription.Wait(ctx, nil); err != nil {
			return render.Page{}, err
		}
	}
}

// longPoll reads until there is something to return, or the wait is over.
func (s changeService) longPoll(ctx context.Context, c *cluster, subscription *feed.Subscription, tracker *consumer.Tracker, pager *render.Pager, limit int, wait time.Duration) (render.Page, error) {
	lag, err := s.joinWatchers(ctx, c, subscription, tracker)
	if err != nil {
		return render.Page{}, err
	}
	waitCtx := untilDrain(ctx, s.draining)
	timeout := time.NewTimer(wait)
	defer timeout.Stop()

	timedOut := false
	for {
		page, err := pager.Read(ctx, limit)
		if err != nil {
			return render.Page{}, err
		}
		if timedOut || page.Count > 0 || page.More || page.Done {
			return page, nil
		}
		lag.update()

		timedOut, err = subscription.Wait(waitCtx, timeout.C)
		if errors.Is(err, errDraining) {
			// An empty page is a fine answer from a gateway that is stopping.
			return page, nil
		}
		if err != nil {
			return render.Page{}, err
		}
	}
}
