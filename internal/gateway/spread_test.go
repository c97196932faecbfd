//go:build unix

package gateway

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/queue"
)

func TestAClusterIsBusyWhileAnyDestinationIsDueASnapshot(t *testing.T) {
	// The gateway never runs, so nothing is sent to these URLs.
	const settings = `
destinations:
  - {name: changes, kind: webhook, url: "http://127.0.0.1:1/"}
  - {name: objects, kind: webhook, url: "http://127.0.0.1:1/", types: [Phone], send-initial: true}
`
	path := filepath.Join(t.TempDir(), "cnfgw.yaml")
	if err := os.WriteFile(path, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	g, err := open(t, "--config", path, "--store", ":memory:", "--track", "Phone")
	if err != nil {
		t.Fatal(err)
	}
	defer g.Close()
	c := g.clusters[0]
	seek := func(loop *deliver.Loop, cursor string) {
		t.Helper()
		if err := loop.Seek(t.Context(), cursor, time.Time{}); err != nil {
			t.Fatal(err)
		}
	}

	seek(c.loops[0], queue.Latest)
	seek(c.loops[1], deliver.Snapshot)
	if !c.busy(t.Context()) {
		t.Error("the cluster may move while a snapshot is due")
	}
	seek(c.loops[1], queue.Latest)
	if c.busy(t.Context()) {
		t.Error("the cluster must stay although both destinations are in the log")
	}
}
