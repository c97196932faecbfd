package ingest

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

// rig is a poller with a real client, log and store.
type rig struct {
	*Poller
	t        testing.TB
	store    queue.Store
	registry *prometheus.Registry

	mu       sync.Mutex
	lines    bytes.Buffer
	password string
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// newRig reaches cucm over a socket.
func newRig(t testing.TB, cucm http.Handler) *rig {
	server := httptest.NewServer(cucm)
	t.Cleanup(server.Close)
	return openRig(t, server.URL, nil)
}

func openRig(t testing.TB, url string, transport http.RoundTripper) *rig {
	db := must(store.Open(t.Context(), filepath.Join(t.TempDir(), "log.db")))
	t.Cleanup(func() { _ = db.Close() })
	r := &rig{t: t, store: must(db.Log(t.Context(), "default")), password: simulator.DefaultPassword}
	r.start(axl.NewClient(axl.Config{
		URL: must(axl.ParseURL(url)), User: simulator.DefaultUser, Transport: transport,
		Password: func() (string, error) {
			r.mu.Lock()
			defer r.mu.Unlock()
			return r.password, nil
		},
	}))
	return r
}

// start makes a poller and a log that know only what the store holds.
func (r *rig) start(client *axl.Client) {
	r.registry = prometheus.NewRegistry()
	r.Poller = New(Config{
		Client: client, Log: must(queue.Open(r.t.Context(), r.store, queue.Options{})),
		Logger: slog.New(slog.NewTextHandler(r, nil)), Metrics: r.registry,
	})
}

func (r *rig) Write(line []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lines.Write(line)
}

func (r *rig) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lines.String()
}

func (r *rig) wantLogged(text string, times int) {
	r.t.Helper()
	if got := strings.Count(r.logged(), text); got != times {
		r.t.Errorf("logged %q %d times, want %d:\n%s", text, got, times, r.logged())
	}
}

func (r *rig) poll() {
	r.t.Helper()
	if err := r.reader.poll(r.t.Context()); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) entries() (entries []*queue.Entry) {
	reader := must(r.log.NewReader(r.t.Context(), queue.Query{AllowGaps: true}))
	for more := true; more; {
		more = must(reader.Read(r.t.Context(), 10_000, func(e *queue.Entry) bool {
			entries = append(entries, e)
			return true
		}))
	}
	return entries
}

// want checks the log against an outline such as "1-3 5 restart 1-2".
func (r *rig) want(outline string) {
	r.t.Helper()
	var words []string
	entries := r.entries()
	for i, e := range entries {
		switch {
		case e.Gap != nil:
			words = append(words, e.Gap.Reason.String())
		case i > 0 && entries[i-1].Gap == nil && entries[i-1].ChangeID+1 == e.ChangeID:
			first, _, _ := strings.Cut(words[len(words)-1], "-")
			words[len(words)-1] = fmt.Sprintf("%s-%d", first, e.ChangeID)
		default:
			words = append(words, fmt.Sprint(e.ChangeID))
		}
	}
	if got := strings.Join(words, " "); got != outline {
		r.t.Errorf("log holds %q, want %q", got, outline)
	}
}

var startID = regexp.MustCompile(`queueId="(.*)">(\d+)<`)

// asked returns a request's position, such as "A:4", or "first".
func asked(r *http.Request) string {
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(body))
	if m := startID.FindStringSubmatch(string(body)); m != nil {
		return m[1] + ":" + m[2]
	}
	return "first"
}

func emit(sim *simulator.Simulator, n int) {
	for range n {
		sim.Emit(simulator.Change{Type: "Phone", UUID: "ab", Action: "a", DoGet: true})
	}
}
