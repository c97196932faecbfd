package ingest

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

// FuzzReply follows a reply from the wire to the batches that the log would take.
func FuzzReply(f *testing.F) {
	for _, script := range []string{"A 1 9 10 4 4* 5 - 7 7 9", "A 1 6 7 6 0 4 <", "- - - - - -", "fault"} {
		w := httptest.NewRecorder()
		scriptedReply(w, script)
		f.Add(w.Body.Bytes(), uint8(3))
	}
	f.Add([]byte(declared("latin1")+edited("Café", "\xe9&<![CDATA[&]]><a>&#1;</a>")), uint8(0))
	url := must(axl.ParseURL("cucm"))
	f.Fuzz(func(t *testing.T, body []byte, before uint8) {
		client := axl.NewClient(axl.Config{
			URL: url, Password: func() (string, error) { return "p", nil },
			Transport: transportFunc(func(*http.Request) (*http.Response, error) {
				return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(bytes.NewReader(body))}, nil
			}),
		})
		from := axl.Position{QueueID: "A", ChangeID: uint64(before) + 1}
		p, err := (&queueReader{client: client, metrics: newMetrics(nil, func() queue.Info { return queue.Info{} })}).list(t.Context(), from)
		if err != nil {
			if text := err.Error(); len(text) > 1024 || !isText(text) || strings.Contains(text, "\n") || resultOf(err) == "unreachable" {
				t.Fatalf("failed with %q", text)
			}
			return
		}
		batches, found := step{page: p, from: from}.batches(names{})
		delivered := checkBatches(t, batches, from.ChangeID)
		var due uint64
		for _, c := range p.Changes {
			if c.ID >= from.ChangeID {
				due++
			} else if !c.HasID && (p.Last == 0 || p.Last >= from.ChangeID) && !slices.ContainsFunc(p.Changes, func(c axl.Change) bool { return c.HasID && c.ID < from.ChangeID }) {
				t.Fatalf("a change without an id passes for an old one: %+v", p.Changes)
			}
		}
		lost := found[unreadableChange].count
		if due != delivered+lost+found[repeatedChange].count || (lost > 0) != (len(batches) > 1) {
			t.Fatalf("%d changes are due, and %d are in %d batches, with %v", due, delivered, len(batches), found)
		}
	})
}

func checkBatches(t *testing.T, batches []queue.Batch, next uint64) (changes uint64) {
	for i, b := range batches {
		if (i == 0) != (b.Gap == queue.NoGap) || (i == 0) != (b.FirstID == next) || b.FirstID < next {
			t.Fatalf("batch %d is %+v, after %d", i, b, next)
		}
		next = b.FirstID
		for _, e := range b.Changes {
			texts := []string{e.Type, e.UUID, e.ServiceType}
			for _, tag := range e.Tags {
				texts = append(texts, tag.Name, tag.Value)
			}
			if e.ChangeID < next || max(len(e.Type), len(e.UUID)) > maxKeyBytes || !isText(strings.Join(texts, " ")) {
				t.Fatalf("got %+v, after %d", e, next)
			}
			next, changes = e.ChangeID+1, changes+1
		}
		if b.NextID < next || b.NextID >= 1<<63 {
			t.Fatalf("batch ends at %d, after %d", b.NextID, next)
		}
		next = b.NextID
	}
	return changes
}

// isText reports what protobuf, XML and SQL all take.
func isText(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' && !strings.ContainsRune("\t\r\n", r) })
}
