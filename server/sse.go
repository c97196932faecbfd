package server

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/accesslog"
	"github.com/cnfgw/cnfgw/internal/port"
	"github.com/cnfgw/cnfgw/queue"
)

// progressInterval is how often a busy stream has a progress event. It is well
// below the heartbeat's, because each batch puts the next heartbeat off.
const progressInterval = heartbeatInterval / 3

// withLastEventID turns the parameter lastEventId, with which event-source-polyfill
// resumes, into the header that a browser would send. A header that is there wins.
func withLastEventID(next http.Handler) http.Handler {
	const parameter = "lastEventId="
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !port.WantsEvents(r) || !strings.Contains(r.URL.RawQuery, parameter) {
			next.ServeHTTP(w, r)
			return
		}
		r = r.Clone(r.Context())
		if r.Header.Get("Last-Event-ID") == "" {
			r.Header.Set("Last-Event-ID", r.URL.Query().Get("lastEventId"))
		}
		// The other parameters stay as they were written, because a "+" has two meanings.
		pairs := strings.Split(r.URL.RawQuery, "&")
		pairs = slices.DeleteFunc(pairs, func(pair string) bool { return strings.HasPrefix(pair, parameter) })
		r.URL.RawQuery = strings.Join(pairs, "&")
		next.ServeHTTP(w, r)
	})
}

// resumeAtLastEvent serves a browser that reconnects. It repeats its first URL, and
// says in a header how far it came.
func resumeAtLastEvent(req *cnfv1.WatchChangesRequest, r *http.Request) {
	if id := r.Header.Get("Last-Event-ID"); id != "" {
		req.Cursor = id
		req.QueueId = ""
		req.StartChangeId = 0
	}
}

func sendEvents(w http.ResponseWriter, r *http.Request, watch *watch) {
	stream := beginEvents(w, r)
	watch.pager.SetGzip(stream.TakesGzip())
	sender := &eventSender{stream: stream}
	endEvents(stream, watch.sendAll(sender.send))
}

// eventSender sends a batch's changes, and then its envelope if that is news.
type eventSender struct {
	stream *port.HTTPStream
	// lastInfo went with the last envelope that was sent, at lastTime.
	lastInfo *cnfv1.QueueInfo
	lastTime time.Time
}

func (s *eventSender) send(b batch) error {
	if !s.needsEnvelope(b) {
		return s.stream.Send(nil, b.page, nil)
	}
	s.lastInfo = b.envelope.GetQueueInfo()
	s.lastTime = time.Now()
	event, err := envelopeEvent(b.envelope)
	if err != nil {
		return err
	}
	return s.stream.Send(nil, b.page, event)
}

func (s *eventSender) needsEnvelope(b batch) bool {
	info := b.envelope.GetQueueInfo()
	linkChanged := info.GetConnected() != s.lastInfo.GetConnected() || info.GetHealing() != s.lastInfo.GetHealing()
	// A long cursor also says how far ahead the client has seen, which a change's id does not.
	hasLongCursor := len(b.envelope.GetNextCursor()) > queue.CursorLength
	return b.page.Count == 0 || linkChanged || hasLongCursor || time.Since(s.lastTime) >= progressInterval
}

func envelopeEvent(envelope *cnfv1.WatchChangesResponse) ([]byte, error) {
	name := "progress"
	idLine := ""
	if cursor := envelope.GetNextCursor(); cursor != "" {
		idLine = "id: " + cursor + "\n"
	}
	switch {
	case envelope.GetInitialStart():
		name = "initial_start"
		// An empty id makes the browser forget its place, so a cut snapshot starts over.
		idLine = "id\n"
	case envelope.GetInitialDone():
		name = "initial_done"
	}
	data, err := port.JSON.Marshal(envelope)
	return fmt.Appendf(nil, "event: %s\n%sdata: %s\n\n", name, idLine, data), err
}

// refuseEvents answers 200 where it can, because an EventSource hides any other
// status from its page, and never comes back.
func refuseEvents(w http.ResponseWriter, r *http.Request, err error) {
	code := status.Code(err)
	accesslog.From(r.Context()).Fail(code)
	if code == codes.Unauthenticated || code == codes.PermissionDenied {
		port.WriteError(w, r, err)
		return
	}
	endEvents(beginEvents(w, r), err)
}

var isCursorShaped = regexp.MustCompile(`^[\w-]{1,64}$`)

func beginEvents(w http.ResponseWriter, r *http.Request) *port.HTTPStream {
	stream := port.NewHTTPStream(w, r, port.EventStream)
	preamble := "retry: 1000\n"
	// A client that takes the standard literally would forget its place at the blank
	// line, so its id is repeated.
	if id := r.Header.Get("Last-Event-ID"); isCursorShaped.MatchString(id) {
		preamble += "id: " + id + "\n"
	}
	// If the client has gone, the next send says so.
	_ = stream.SendText([]byte(preamble + "\n"))
	return stream
}

// endEvents tells a page to close the stream only if coming back would not help.
// For a page that ignores this, it puts the browser's next try a day off. A nil
// error is the end of a time window.
func endEvents(stream *port.HTTPStream, err error) {
	const final = "retry: 86400000\nevent: %s\ndata: %s\n\n"
	var event []byte
	st := status.Convert(err)
	switch st.Code() {
	case codes.OK:
		event = fmt.Appendf(nil, final, "end", "{}")
	case codes.Unavailable, codes.ResourceExhausted:
		event = fmt.Appendf(nil, "event: unavailable\ndata: %s\n\n", port.StatusJSON(st))
	default:
		event = fmt.Appendf(nil, final, "failure", port.StatusJSON(st))
	}
	_ = stream.SendText(event)
	stream.Close()
}
