package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

func TestEveryProtocolReadsTheSameBacklogFromOnePort(t *testing.T) {
	t.Parallel()
	for name, baseline := range map[string]bool{"first call returns all": false, "first call returns a baseline": true} {
		t.Run(name, func(t *testing.T) {
			c := startCUCM(t, simulator.Options{Baseline: baseline, PageSize: 500})
			c.Burst(1200)
			g := startGateway(t, append(c.flags(), "--soap-first-call", "all")...)
			g.catchUp("default", c)
			wantToRead(t, g.readers("default"), c.history())
			if logins := c.Stats().Logins[simulator.DefaultUser]; logins != 1 {
				t.Errorf("the gateway logged in %d times, want once", logins)
			}
		})
	}
}

func TestPositionsOutliveKill(t *testing.T) {
	t.Parallel()
	c := startCUCM(t, simulator.Options{PageSize: 5})
	c.Burst(50)
	g := startGateway(t, c.flags()...)
	g.catchUp("default", c)

	// Small pages keep the gateway committing, so each kill lands amid ingest.
	readers, seen := g.readers("default"), map[string][]change{}
	for range 3 {
		before := c.newest().ID
		c.Burst(400)
		eventually(t, "ingest to begin", func() bool { return g.cluster("default").GetQueueInfo().GetLastChangeId() > before })
		for protocol, r := range readers {
			changes, _, err := r.page()
			must(t, err)
			seen[protocol] = append(seen[protocol], changes...)
		}
		g.signal(syscall.SIGKILL)
		c.Burst(20)
		g.start()
	}
	g.catchUp("default", c)
	for protocol, r := range readers {
		rest, err := drain(r)
		must(t, err)
		wantChanges(t, protocol, append(seen[protocol], rest...), c.history())
	}

	// What was read is on disk, and needs no CUCM.
	g.signal(syscall.SIGKILL)
	c.SetDown(true)
	g.start()
	wantToRead(t, g.readers("default"), c.history())
}

func TestEveryProtocolReportsTheGapOfARestart(t *testing.T) {
	t.Parallel()
	const before = 30
	c := startCUCM(t, simulator.Options{})
	c.Burst(10)
	g := startGateway(t, c.flags()...)
	g.catchUp("default", c)
	readers := g.readers("default")
	wantToRead(t, readers, c.history())
	api := cnfv1.NewChangeServiceClient(g.conn)
	watch, err := api.WatchChanges(bounded(t), &cnfv1.WatchChangesRequest{Cursor: "oldest"})
	must(t, err)

	c.Burst(before - 10)
	g.catchUp("default", c)
	c.Restart()
	c.Burst(5)
	g.catchUp("default", c)
	history := c.history()

	for _, protocol := range []string{"gRPC", "REST"} {
		r := readers[protocol].(*listReader)
		got, err := drain(r)
		wantChanges(t, protocol, got, history[10:before])
		reason, resume := missed(err)
		if reason != "GAP" {
			t.Fatalf("%s: got %v, want a GAP error", protocol, err)
		}
		r.cursor = resume
	}

	got, err := drain(readers["SOAP"])
	wantChanges(t, "SOAP", got, history[10:before])
	if err == nil {
		_, _, err = readers["SOAP"].page()
	}
	if fault, ok := errors.AsType[*soapFault](err); !ok || fault.Code != 5007 || !strings.Contains(fault.Message, "queueId value does not match") {
		t.Fatalf("SOAP: got %v, want CUCM's fault for a wrong queueId", err)
	}
	readers["SOAP"] = &soapReader{g: g, path: "/axl/"} // a first call starts at the gap
	wantToRead(t, readers, history[before:])

	var watched []change
	for err = nil; err == nil; {
		var batch *cnfv1.WatchChangesResponse
		batch, err = watch.Recv()
		watched = append(watched, fromAPI(batch.GetChanges())...)
	}
	wantChanges(t, "watch", watched, history[:before])
	if reason, resume := missed(err); reason != "GAP" || strings.Join(watch.Trailer().Get("cnf-resume-cursor"), "") != resume {
		t.Errorf("the watch ended with %v and trailers %v", err, watch.Trailer())
	}

	all, err := api.ListChanges(bounded(t), &cnfv1.ListChangesRequest{AllowGaps: true})
	must(t, err)
	if entries := all.GetChanges(); len(entries) != len(history)+1 || entries[before].GetGap().GetReason() != cnfv1.GapReason_GAP_REASON_RESTART {
		t.Errorf("with allow_gaps, want a restart as entry %d of %d, got %v", before, len(history)+1, entries)
	}
}

func TestOneClustersFailureDoesNotTouchAnother(t *testing.T) {
	t.Parallel()
	eu, us := startCUCM(t, simulator.Options{Seed: 1}), startCUCM(t, simulator.Options{Seed: 2, Release: "12.5"})
	dir := t.TempDir()
	save(t, filepath.Join(dir, "password"), "\ufeff"+simulator.DefaultPassword+"\r\n")
	yaml := "poll_interval: 20ms\nlog-format: json\nclusters:\n"
	for name, c := range map[string]*cucm{"eu": eu, "us": us} {
		yaml += fmt.Sprintf("- {name: %s, hosts: [%[1]s.example], axl-url: %q, axl-fingerprint: %q, axl-user: %s, axl-password-file: password}\n",
			name, c.url, c.fingerprint, simulator.DefaultUser)
		c.Burst(10)
	}
	eu.SetDown(true)
	g := startGateway(t, "--config", save(t, filepath.Join(dir, "cnfgw.yaml"), yaml))

	eventually(t, "eu to fail", func() bool { return g.cluster("eu").GetLastError() != "" })
	us.Burst(10)
	g.catchUp("us", us)
	if code, body, err := g.send(http.MethodGet, "", "/readyz", ""); code != http.StatusOK {
		t.Errorf("/readyz with one cluster down: %d %s %v", code, body, err)
	}

	eu.SetDown(false)
	g.catchUp("eu", eu)
	readers := g.readers("eu")
	readers["SOAP by host name"] = &soapReader{g: g, host: "eu.example", path: "/axl/"}
	wantToRead(t, readers, eu.history())
	if _, err := g.listOverGRPC("us", readers["gRPC"].(*listReader).cursor); status.Code(err) != codes.OutOfRange {
		t.Errorf("eu's cursor on us: got %v, want OUT_OF_RANGE", err)
	}

	eu.Restart()
	eu.Burst(1)
	us.Burst(10)
	g.catchUp("eu", eu)
	g.catchUp("us", us)
	wantToRead(t, g.readers("us"), us.history())
	if c := g.cluster("us"); c.GetLastError() != "" || !c.GetQueueInfo().GetConnected() {
		t.Errorf("us is %v", c)
	}
}

func TestANewPasswordNeedsNoRestart(t *testing.T) {
	t.Parallel()
	const right, wrong = "right-hunter2", "wrong-hunter2"
	c := startCUCM(t, simulator.Options{Accounts: []simulator.Account{{User: simulator.DefaultUser, Password: right}}})
	c.Burst(1)
	file := save(t, filepath.Join(t.TempDir(), "password"), wrong)
	g := startGateway(t, append(c.flags(), "--axl-password-file", file, "--log-level", "debug")...)
	eventually(t, "the refusal", func() bool { return g.cluster("default").GetLastError() != "" })
	refusal := g.cluster("default").GetLastError()
	save(t, file, right+"\n")
	g.catchUp("default", c)
	if strings.Contains(refusal+g.String(), "hunter2") {
		t.Errorf("a password is in the log or in %q", refusal)
	}
}

func TestRetentionExpiresACursor(t *testing.T) {
	t.Parallel()
	c := startCUCM(t, simulator.Options{})
	c.Burst(5)
	g := startGateway(t, append(c.flags(), "--retention-changes", "10")...)
	g.catchUp("default", c)
	r := &listReader{list: g.listOverREST}
	wantToRead(t, map[string]reader{"REST": r}, c.history())
	c.Burst(25)
	eventually(t, "retention", func() bool { return g.cluster("default").GetQueueInfo().GetFirstChangeId() == 21 })
	_, err := drain(r)
	reason, resume := missed(err)
	if reason != "CURSOR_EXPIRED" {
		t.Fatalf("got %v, want CURSOR_EXPIRED", err)
	}
	r.cursor = resume
	wantToRead(t, map[string]reader{"REST": r}, c.history()[20:])
}

func TestTheStoreIsPrivateAndSIGTERMEndsWatches(t *testing.T) {
	t.Parallel()
	c := startCUCM(t, simulator.Options{})
	c.Burst(1)
	g := startGateway(t, c.flags()...)
	g.catchUp("default", c)

	files, err := filepath.Glob(filepath.Join(g.dir, "cnfgw.db*"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no store in the working folder: %v", err)
	}
	for _, file := range files {
		info, err := os.Stat(file)
		must(t, err)
		if info.Mode().Perm() != 0o600 {
			t.Errorf("%s has mode %v", file, info.Mode())
		}
	}

	watch, err := cnfv1.NewChangeServiceClient(g.conn).WatchChanges(bounded(t), &cnfv1.WatchChangesRequest{})
	must(t, err)
	_, err = watch.Recv()
	must(t, err)
	if code := g.signal(syscall.SIGTERM); code != 0 {
		t.Errorf("exit code %d after SIGTERM", code)
	}
	for err == nil {
		_, err = watch.Recv()
	}
	if status.Code(err) != codes.Unavailable {
		t.Errorf("the watch ended with %v, want UNAVAILABLE", err)
	}
}
