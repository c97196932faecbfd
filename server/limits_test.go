package server_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/queue"
	"github.com/cnfgw/cnfgw/server"
)

func (g *gateway) wantMetrics(lines ...string) {
	g.t.Helper()
	synctest.Wait()
	_, body := g.get("/metrics")
	for _, line := range lines {
		if !strings.Contains(body, "\n"+line+"\n") {
			g.t.Errorf("no line %s in:\n%s", line, body)
		}
	}
}

// raw opens a connection and sends text on it.
func (g *gateway) raw(text string) net.Conn {
	conn, err := g.dial(g.t.Context())
	check(g.t, err)
	g.t.Cleanup(func() { _ = conn.Close() })
	_, _ = io.WriteString(conn, text) // the server may hang up first
	return conn
}

func TestWatcherLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t, func(o *server.Options) { o.MaxWatchers = 1 })
		ctx, cancel := context.WithCancel(t.Context())
		first, err := g.changes.WatchChanges(ctx, &cnfv1.WatchChangesRequest{})
		check(t, err)
		recv(t, first)

		_, err = g.changes.ListChanges(t.Context(), &cnfv1.ListChangesRequest{Wait: durationpb.New(time.Second)})
		if resp, body := g.get("/v1/changes:watch"); status.Code(err) != codes.ResourceExhausted || resp.StatusCode != http.StatusTooManyRequests || !strings.Contains(body, "--max-watchers") {
			t.Errorf("got %v and %d %s", err, resp.StatusCode, body)
		}
		g.list(&cnfv1.ListChangesRequest{})
		g.wantMetrics(`cnfgw_watchers{cluster="default"} 1`, `cnfgw_limit_refusals_total{limit="watchers"} 2`)

		cancel()
		g.wantMetrics(`cnfgw_watchers{cluster="default"} 0`)
		g.watch(&cnfv1.WatchChangesRequest{})
	})
}

func TestConnectionLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t, func(o *server.Options) { o.MaxConnections = 1 })
		only := g.raw("")
		synctest.Wait()

		_, err := g.changes.ListChanges(t.Context(), &cnfv1.ListChangesRequest{})
		if resp, body := g.get("/v1/changes"); !strings.Contains(fmt.Sprint(err), "limit of 1 connections") || resp.StatusCode != http.StatusServiceUnavailable || !strings.Contains(body, "--max-connections") {
			t.Errorf("got %v and %d %s", err, resp.StatusCode, body)
		}
		for range 400 {
			g.raw("")
			synctest.Wait()
		}
		if _, err := g.raw("").Read(make([]byte, 1)); err == nil || time.Since(bubbleStart) != 0 {
			t.Errorf("a connection far past the limit: %v after %v", err, time.Since(bubbleStart))
		}

		check(t, only.Close())
		fakeclock.Sleep(6 * time.Second)
		g.wantMetrics("cnfgw_connections 1")
		synctest.Wait() // until that one is gone too
		if resp, body := g.get("/v1/changes"); resp.StatusCode != http.StatusOK {
			t.Errorf("afterwards: %s", body)
		}
	})
}

var bubbleStart = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

func TestSlowAndLargeRequestsAreCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		for text, want := range map[string]time.Duration{
			"GET /v1/changes HTTP/1.1\r\nHost: loc":                                    10 * time.Second,
			"GET /v1/changes HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n": 30 * time.Second,
		} {
			began := time.Now()
			if _, _ = io.ReadAll(g.raw(text)); time.Since(began).Truncate(time.Second) != want {
				t.Errorf("%q was cut off after %v", text, time.Since(began))
			}
		}

		began := time.Now()
		silent, err := g.conn.NewStream(t.Context(), &grpc.StreamDesc{ClientStreams: true}, cnfv1.ChangeService_ListChanges_FullMethodName)
		check(t, err)
		if err := silent.RecvMsg(&cnfv1.ListChangesResponse{}); err == nil || time.Since(began) != 30*time.Second {
			t.Errorf("an RPC with no message: %v after %v", err, time.Since(began))
		}

		_, err = g.changes.ListChanges(t.Context(), &cnfv1.ListChangesRequest{Cursor: strings.Repeat("x", 8<<20)})
		if status.Code(err) != codes.ResourceExhausted {
			t.Errorf("a large message: %v", err)
		}
		resp, err := http.ReadResponse(bufio.NewReader(g.raw("GET /v1/changes?uuids="+strings.Repeat("x", 70<<10)+" HTTP/1.1\r\n\r\n")), nil)
		if err != nil || resp.StatusCode != http.StatusRequestHeaderFieldsTooLarge {
			t.Errorf("a long URL: %v, %v", resp, err)
		}
	})
}

func TestPagesShrinkWhileStalledClientsHoldMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add(slices.Repeat([]queue.Entry{update("Phone", queue.Tag{Name: "description", Value: strings.Repeat("x", 50<<10)})}, 30)...)
		full := len(g.list(&cnfv1.ListChangesRequest{}).Changes)

		var stalled []net.Conn
		for range 70 {
			stalled = append(stalled, g.raw("GET /v1/changes HTTP/1.1\r\nHost: localhost\r\n\r\n"))
			synctest.Wait()
		}
		if page := g.list(&cnfv1.ListChangesRequest{}); len(page.Changes) == 0 || len(page.Changes) > full/2 || !page.HasMore {
			t.Errorf("a page of %d, where a full one has %d", len(page.Changes), full)
		}

		for _, conn := range stalled {
			check(t, conn.Close())
		}
		synctest.Wait()
		if got := len(g.list(&cnfv1.ListChangesRequest{}).Changes); got != full {
			t.Errorf("afterwards, a page of %d, want %d", got, full)
		}
	})
}

func TestRequestAndLagMetrics(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		g.add()
		g.watch(&cnfv1.WatchChangesRequest{Types: []string{"User"}, AllowGaps: true})
		g.raw("GET /v1/changes:watch HTTP/1.1\r\nHost: localhost\r\n\r\n")
		g.wantMetrics(`cnfgw_watchers{cluster="default"} 2`, `cnfgw_watcher_lag_changes{cluster="default"} 0`)
		fill(g)
		g.restartCUCM()
		g.get("/v1/changes?types=user")
		g.get("/axl/")
		g.get("/made/up")
		_, _ = g.changes.ListChanges(t.Context(), &cnfv1.ListChangesRequest{PageSize: -1})
		g.wantMetrics(
			`cnfgw_watcher_lag_changes{cluster="default"} 61`,
			`cnfgw_log_entries{cluster="default"} 61`,
			`cnfgw_missed_errors_total{reason="GAP"} 1`,
			`cnfgw_requests_total{code="410",protocol="rest",route="/v1/changes"} 1`,
			`cnfgw_requests_total{code="200",protocol="soap",route="/axl"} 1`,
			`cnfgw_requests_total{code="404",protocol="rest",route="other"} 1`,
			`cnfgw_requests_total{code="InvalidArgument",protocol="grpc",route="/cnf.v1.ChangeService/ListChanges"} 1`,
			`cnfgw_request_duration_seconds_count{protocol="soap",route="/axl"} 1`,
		)
	})
}

func TestAHealthWatchLastsUntilTheServerStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := startInBubble(t)
		stream, err := healthv1.NewHealthClient(g.conn).Watch(t.Context(), &healthv1.HealthCheckRequest{})
		check(t, err)
		fakeclock.Sleep(12 * time.Minute)
		began := time.Now()
		for g.stop(); err == nil; {
			_, err = stream.Recv()
		}
		if status.Code(err) != codes.Unavailable || time.Since(began) > 2*time.Second {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
	})
}
