package server

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const eventStream = "text/event-stream"

var isCursorShaped = regexp.MustCompile(`^[\w-]{1,64}$`)

func wantsEvents(r *http.Request) bool {
	return strings.Contains(strings.ToLower(strings.Join(r.Header.Values("Accept"), ",")), eventStream)
}

func appendEvent(b []byte, e *queue.Entry, o *object.Object) []byte {
	if hasCursor(e) {
		b = append(e.Cursor.Append(append(b, "id: "...)), '\n')
	}
	return append(appendJSON(append(b, "data: "...), e, o), "\n\n"...)
}

// serveEvents serves a watch to an EventSource, or err if that is set already.
func (s *changeService) serveEvents(w http.ResponseWriter, r *http.Request, req *cnfv1.WatchChangesRequest, err error) {
	if id := r.Header.Get("Last-Event-ID"); id != "" {
		req.Cursor, req.QueueId, req.StartChangeId = id, "", 0
	}
	var watch *watcher
	if err == nil {
		watch, err = s.watch(r.Context(), req, &s.encodings.sse)
	}
	if err != nil {
		refuseEvents(w, r, err)
		return
	}
	beginEvents(w, r)
	var (
		told   *cnfv1.QueueInfo
		toldAt time.Time
	)
	endEvents(w, watch.each(w, func(b batch) error {
		// Changes say nothing of the link to CUCM, so a busy stream has progress too:
		// early, since this batch puts the next heartbeat off.
		info := b.envelope.GetQueueInfo()
		saysMore := len(b.envelope.GetNextCursor()) > queue.CursorLength // than the last change's id
		if b.changes.count() > 0 && !saysMore && time.Since(toldAt) < heartbeatInterval/3 &&
			info.GetConnected() == told.GetConnected() && info.GetHealing() == told.GetHealing() {
			return writeJoined(w, nil, b.changes, nil)
		}
		told, toldAt = info, time.Now()
		event, err := envelopeEvent(b.envelope)
		if err != nil {
			return err
		}
		return writeJoined(w, nil, b.changes, event)
	}))
}

func envelopeEvent(envelope *cnfv1.WatchChangesResponse) ([]byte, error) {
	name, id := "progress", ""
	if envelope.GetNextCursor() != "" {
		id = "id: " + envelope.GetNextCursor() + "\n"
	}
	switch {
	case envelope.GetInitialStart():
		name, id = "initial_start", "id\n" // clears it, so that a cut snapshot starts over
	case envelope.GetInitialDone():
		name = "initial_done"
	}
	data, err := jsonFormat.Marshal(envelope)
	return fmt.Appendf(nil, "event: %s\n%sdata: %s\n\n", name, id, data), err
}

// refuseEvents answers 200 where it can, since an EventSource hides any other
// status from its page and never comes back.
func refuseEvents(w http.ResponseWriter, r *http.Request, err error) {
	if code := status.Code(err); code == codes.Unauthenticated || code == codes.PermissionDenied {
		writeError(w, r, err)
		return
	}
	beginEvents(w, r)
	endEvents(w, err)
}

func beginEvents(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", eventStream)
	preamble := "retry: 1000\n"
	// A client that takes the standard literally would forget its place at the blank line.
	if id := r.Header.Get("Last-Event-ID"); isCursorShaped.MatchString(id) {
		preamble += "id: " + id + "\n"
	}
	_, _ = io.WriteString(w, preamble+"\n")
}

// endEvents tells a page to close the stream only if coming back would not help.
// For one that does not, it puts the browser's next try a day off.
func endEvents(w io.Writer, err error) {
	const final = "retry: 86400000\nevent: %s\ndata: %s\n\n"
	switch st := status.Convert(err); {
	case errors.Is(err, io.EOF):
		_, _ = fmt.Fprintf(w, final, "end", "{}")
	case st.Code() == codes.Unavailable, st.Code() == codes.ResourceExhausted:
		_, _ = fmt.Fprintf(w, "event: unavailable\ndata: %s\n\n", statusJSON(st))
	default:
		_, _ = fmt.Fprintf(w, final, "failure", statusJSON(st))
	}
}
