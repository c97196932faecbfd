package server

import (
	"context"
	"fmt"
	"net/http"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"github.com/grpc-ecosystem/grpc-gateway/v2/utilities"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/port"
	"github.com/cnfgw/cnfgw/internal/render"
)

// restWatch serves a watch as server-sent events to a client that asks for them, and
// as lines of JSON to any other. grpc-gateway could not send compressed pages.
func (s changeService) restWatch() http.Handler {
	serve := func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := port.WithGRPCTimeout(r)
		defer cancel()
		watch, err := s.openRESTWatch(ctx, r)
		switch {
		case err != nil:
			refuse(w, r, err)
		case port.WantsEvents(r):
			sendEvents(w, r, watch)
		default:
			sendLines(w, r, watch)
		}
	}
	return withLastEventID(restMethod(http.HandlerFunc(serve), &cnfv1.WatchChangesRequest{}))
}

func (s changeService) openRESTWatch(ctx context.Context, r *http.Request) (*watch, error) {
	req := &cnfv1.WatchChangesRequest{}
	if err := runtime.PopulateQueryParameters(req, r.Form, &utilities.DoubleArray{}); err != nil {
		return nil, invalid("%v", err)
	}
	format := render.JSON
	if port.WantsEvents(r) {
		format = render.Events
		resumeAtLastEvent(req, r)
	}
	return s.openWatch(ctx, req, otherSpellings(ctx, req.GetNames()), format)
}

// sendLines sends each batch, and the error that ends them, as grpc-gateway would.
func sendLines(w http.ResponseWriter, r *http.Request, watch *watch) {
	stream := port.NewHTTPStream(w, r, "application/json")
	defer stream.Close()
	watch.pager.SetGzip(stream.TakesGzip())

	head := []byte(`{"result":{"changes":[`)
	err := watch.sendAll(func(b batch) error {
		_, tail, err := port.JSONAroundItems(b.envelope)
		if err != nil {
			return err
		}
		return stream.Send(head, b.page, append(tail, "}\n"...))
	})
	if err == nil {
		return
	}

	st := status.Convert(err)
	if !stream.HasBegun() {
		w.WriteHeader(runtime.HTTPStatusFromCode(st.Code()))
	}
	_ = stream.SendText(fmt.Appendf(nil, "{\"error\":%s}\n", port.StatusJSON(st)))
}
