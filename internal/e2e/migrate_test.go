package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store/pgtest"
)

// stallMoves makes a move that has copied its entries wait for advisory lock 1.
const stallMoves = `
	CREATE FUNCTION stall() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
		IF EXISTS (SELECT 1 FROM entries) THEN PERFORM pg_advisory_xact_lock(1); END IF;
	END $$;
	CREATE EVENT TRIGGER stall ON ddl_command_start WHEN TAG IN ('CREATE INDEX') EXECUTE FUNCTION stall()`

func TestMigrateKeepsEveryPositionThroughInterruptions(t *testing.T) {
	t.Parallel()
	url, err := pgtest.Run(t).NewDatabase(t.Context())
	must(t, err)
	url = strings.Replace(url, "@", ":s3cret@", 1)
	c := startCUCM(t, simulator.Options{})
	c.Burst(30)
	g := startTLSGateway(t, c.flags()...)
	g.catchUp("default", c)
	readers := g.readers("default")
	wantToRead(t, readers, c.history())
	c.Burst(20)
	g.catchUp("default", c)
	wantExit(t, g.dir, nil, 1, "in use by another cnfgw", "migrate", "--to", url)
	g.signal(syscall.SIGKILL)

	conn, err := pgx.Connect(t.Context(), url)
	must(t, err)
	defer conn.Close(t.Context())
	run := func(script string) {
		_, err := conn.Exec(t.Context(), script)
		must(t, err)
	}
	holds := func(condition string) (yes bool) {
		must(t, conn.QueryRow(t.Context(), "SELECT "+condition).Scan(&yes))
		return yes
	}
	run(stallMoves)
	for signal, code := range map[os.Signal]int{os.Interrupt: 1, os.Kill: -1} {
		run(`SELECT pg_advisory_lock(1)`)
		p := launch(t, g.dir, nil, binary, "migrate", "--store", "cnfgw.db", "--to", url)
		p.expect(`copying entries: \d+ of \d+ rows`)
		eventually(t, "the move to stall", func() bool { return holds(`EXISTS (SELECT 1 FROM pg_locks WHERE objid = 1 AND NOT granted)`) })
		if got := p.signal(signal); got != code || strings.Contains(p.String(), "s3cret") {
			t.Errorf("after %v: exit code %d, and %s", signal, got, p.String())
		}
		run(`SELECT pg_advisory_unlock(1)`)
		if holds(`EXISTS (SELECT 1 FROM pg_tables WHERE schemaname = 'public')`) {
			t.Fatalf("%v left tables behind", signal)
		}
	}
	wantExit(t, g.dir, nil, 0, "verified the counts", "migrate", "cnfgw.db", url)
	wantExit(t, g.dir, []string{"CNFGW_TO=" + url}, 1, "already been moved", "migrate")

	c.Burst(10)
	certificate := g.trust().RootCAs
	g.flags = append(g.flags, "--store", url)
	g.start()
	g.catchUp("default", c)
	wantToRead(t, readers, c.history()[30:])
	wantToRead(t, g.readers("default"), c.history())
	if !g.trust().RootCAs.Equal(certificate) {
		t.Error("the gateway made a new certificate")
	}
}

func TestARestoredDumpKeepsEarlierCursorsAndDisownsLaterOnes(t *testing.T) {
	t.Parallel()
	pg := pgtest.Run(t)
	url, err := pg.NewDatabase(t.Context())
	must(t, err)
	restored, err := pg.NewDatabase(t.Context())
	must(t, err)
	c := startCUCM(t, simulator.Options{})
	g := startGateway(t, append(c.flags(), "--store", url)...)
	cursorAfterABurst := func() string {
		c.Burst(10)
		g.catchUp("default", c)
		reply, err := g.listOverREST("default", "latest")
		must(t, err)
		return reply.GetNextCursor()
	}
	run := func(program string, args ...string) {
		if p := launch(t, g.dir, nil, filepath.Join(pgtest.Programs(t), program), args...); p.wait() != 0 {
			t.Fatalf("%s failed", program)
		}
	}
	before := cursorAfterABurst()
	g.signal(syscall.SIGTERM) // or the dump would hold a lease, which takes seconds to lapse
	run("pg_dump", "--format=custom", "--file=monday.dump", url)
	g.start()
	after := cursorAfterABurst()
	g.signal(syscall.SIGTERM)

	run("pg_restore", "--single-transaction", "--no-owner", "--dbname="+restored, "monday.dump")
	g.flags = append(c.flags(), "--store", restored)
	g.start()
	cursorAfterABurst()
	wantToRead(t, map[string]reader{"REST": &listReader{cursor: before, list: g.listOverREST}}, c.history()[10:])
	_, err = g.listOverGRPC("default", after)
	if reason, _ := missed(err); reason != "CURSOR_UNKNOWN" {
		t.Errorf("a cursor from after the dump: got %v, want CURSOR_UNKNOWN", err)
	}
}

func TestMigrateAndBackupNameWhatTheyCannotTake(t *testing.T) {
	t.Parallel()
	const url = "postgres://cnfgw:s3cret@127.0.0.1:0/cnfgw"
	dir := t.TempDir()
	config := save(t, t.TempDir()+"/c.yaml", "store: kept.db\n")
	for want, args := range map[string][]string{
		"--to: must be the postgres:// URL": {"migrate"},
		"URL of an empty database":          {"migrate", "cnfgw.db", "mysql://cnfgw:s3cret@127.0.0.1:0"},
		"must be the SQLite file":           {"migrate", url, "cnfgw.db"},
		"takes either":                      {"migrate", url},
		"kept.db to postgres://127.0.0.1":   {"migrate", "--config", config, "--to", url},
		"pg_dump":                           {"backup", "--store", url, "out.db"},
	} {
		p := launch(t, dir, nil, binary, args...)
		if p.wait() == 0 || !strings.Contains(p.String(), want) || strings.Contains(p.String(), "s3cret") {
			t.Errorf("%v: got %q, want a failure with %q", args, p.String(), want)
		}
	}
	wantEmpty(t, dir)
}
