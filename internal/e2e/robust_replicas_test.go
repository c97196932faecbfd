package e2e

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/e2e/history"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store/pgtest"
)

const (
	// A lease that was not released has at least 4.5 s left, so this tells the two apart.
	cleanHandover = 3 * time.Second
	crashHandover = 10 * time.Second
	// ownUpTime is how soon a replica must see that its database has gone.
	ownUpTime = 4 * time.Second
)

// database is the PostgreSQL that three replicas share.
type database struct {
	*pgtest.Server // the primary
	// spare is stopped, except while a promotion is prepared.
	spare *pgtest.Server
	url   string // names both
}

var replicaFaults = []fault{
	{"paused leader", "gateway", crashing, 3, (*turn).pauseLeader},
	{"paused follower", "gateway", crashing, 3, (*turn).pauseFollower},
	{"PostgreSQL restart", "gateway", crashing, 1, restartDatabase("fast")},
	{"PostgreSQL crash", "gateway", crashing, 1, restartDatabase("immediate")},
	{"promoted standby", "gateway", crashing, 1, (*turn).promoteStandby},
}

// TestRobustnessWithReplicas is TestRobustness with three replicas, between which
// every client hops.
func TestRobustnessWithReplicas(t *testing.T) {
	if stopSignal == nil {
		t.Skip("needs Linux, to pause processes")
	}
	pg := pgtest.Run(t)
	url, err := pg.NewDatabase(t.Context())
	must(t, err)
	spare, err := pg.Standby()
	must(t, err)
	t.Cleanup(func() { must(t, spare.Close()) })
	must(t, spare.Stop("immediate"))
	host := fmt.Sprint("127.0.0.1:", pg.Port)
	url = strings.Replace(url, host, fmt.Sprintf("%s,127.0.0.1:%d", host, spare.Port), 1)
	runTrial(t, &database{pg, spare, url}, slices.Concat(commonFaults, replicaFaults))
}

// size is how many processes run at once.
func (r *trial) size() int {
	if r.database == nil {
		return 1
	}
	return 3
}

// doors gives each process its own address for the simulator, which so learns who polls.
type doors struct {
	// entering is held from a poll's arrival until the simulator has recorded it.
	entering sync.Mutex
	mu       sync.Mutex
	poller   int
	entered  func()
}

// open returns a process's own address for the simulator.
func (d *doors) open(r *trial, id int) (url, fingerprint string) {
	return serveHTTPS(r.t, http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		body, err := io.ReadAll(req.Body)
		if err != nil {
			return
		}
		if req.Body = io.NopCloser(bytes.NewReader(body)); bytes.Contains(body, []byte("listChange")) {
			defer d.enter(id)()
		}
		if req.Header.Get("Authorization") != "" {
			defer answerLostLogin(w)
		}
		r.cucm.ServeHTTP(w, req)
	}))
}

// answerLostLogin must be deferred. It sends 503 where the simulator drops the connection
// without a word. To a gateway, a new address is an account whose password was never accepted,
// so two lost replies would stop its logins for 31 minutes. Real replicas share one address.
func answerLostLogin(w http.ResponseWriter) {
	abort := recover()
	if abort == nil {
		return
	}
	hasBegun := w.Header().Get("Content-Type") != ""
	if hasBegun || abort != any(http.ErrAbortHandler) {
		panic(abort)
	}
	clear(w.Header())
	w.WriteHeader(http.StatusServiceUnavailable)
}

func (d *doors) enter(id int) (entered func()) {
	d.entering.Lock()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.poller, d.entered = id, sync.OnceFunc(d.entering.Unlock)
	return d.entered
}

// caller names the process whose poll is being recorded, and lets the next in.
func (d *doors) caller() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.entered != nil {
		d.entered()
	}
	return d.poller
}

func (p *replica) leads() bool {
	text, _ := p.metrics() // one that does not answer does not lead
	return bytes.Contains(text, []byte(`cnfgw_leader{cluster="default"} 1`))
}

// aimAtLeader waits for one. It is nil if none came.
func (u *turn) aimAtLeader() (leader *replica) {
	f := u.fleet
	found := u.await(patience, func() bool {
		for i := range f.slots {
			if p := f.slots[i].Load(); p.ctx.Err() == nil && !p.paused.Load() && p.leads() {
				f.aim, leader = i, p
				return true
			}
		}
		return !pause(u.ctx, 50*time.Millisecond)
	})
	if !found && u.ctx.Err() == nil {
		u.t.Error("no replica leads")
	}
	return leader
}

// wantTakeover times the next leader from now, and keeps the aim.
func (u *turn) wantTakeover(cause string, limit time.Duration) {
	began, aim := time.Now(), u.fleet.aim
	leader := u.aimAtLeader()
	took := time.Since(began).Round(time.Millisecond)
	if u.fleet.aim = aim; leader != nil && took > limit {
		u.t.Errorf("the takeover after %s took %v, want at most %v", cause, took, limit)
	} else if leader != nil {
		u.t.Logf("the takeover after %s took %v", cause, took)
	}
}

// failOver replaces the leader only after another has taken over.
func (u *turn) failOver(signal os.Signal, meanwhile func()) bool {
	leader := u.aimAtLeader()
	if leader == nil {
		return false
	}
	u.history.Deposed(leader.id, time.Now().Add(patience))
	u.history.SessionLost()
	u.deposeNeighbour(leader)
	u.fleet.stop(signal)
	meanwhile()
	if signal == syscall.SIGTERM {
		u.wantTakeover("a clean stop", cleanHandover)
	} else {
		u.wantTakeover("a crash", crashHandover)
	}
	return u.await(biteTime, u.fleet.start().served.Load)
}

// freeze returns how to thaw the process, which reports whether it then served a client.
func (u *turn) freeze(p *replica) (thaw func() bool) {
	back := u.deposeNeighbour(p)
	p.paused.Store(true)
	u.fleet.check(p.cmd.Process.Signal(stopSignal))
	return func() bool {
		p.served.Store(false)
		u.fleet.check(p.cmd.Process.Signal(continueSignal))
		p.paused.Store(false)
		back()
		return u.await(biteTime, p.served.Load)
	}
}

// pauseLeader wakes it only when another has polled, so that it may try to write over that.
func (u *turn) pauseLeader() bool {
	leader := u.aimAtLeader()
	if leader == nil {
		return false
	}
	u.history.Deposed(leader.id, time.Now().Add(patience))
	u.history.SessionLost()
	thaw := u.freeze(leader)
	u.wantTakeover("a pause", crashHandover)
	superseded := u.await(biteTime, u.events.rises("caught up"))
	u.history.Deposed(leader.id, time.Now())
	return thaw() && superseded
}

// pauseFollower bites if the leader got on meanwhile. Some pauses outlast retention.
func (u *turn) pauseFollower() bool {
	if u.aimAtLeader() == nil {
		return false
	}
	follower := u.fleet.slots[(u.fleet.aim+1+u.IntN(u.size()-1))%u.size()].Load()
	lags := u.events.rises("caught up")
	thaw := u.freeze(follower)
	pause(u.ctx, 200*time.Millisecond+u.upTo(3*time.Second))
	lagged := u.await(biteTime, lags)
	return thaw() && lagged
}

func restartDatabase(mode string) func(*turn) bool {
	return func(u *turn) bool {
		return u.withoutDatabase(mode, func() { u.fleet.check(u.database.Start()) })
	}
}

// withoutDatabase stops the primary, and calls bringBack once the replicas have
// noticed. It reports whether they then recovered.
func (u *turn) withoutDatabase(mode string, bringBack func()) bool {
	leader := u.aimAtLeader()
	if leader == nil {
		return false
	}
	// It may never hear whether its last commit went through.
	u.history.Deposed(leader.id, time.Now().Add(patience))
	u.history.SessionLost()
	for _, p := range u.fleet.awake() {
		back := u.deposeNeighbour(p)
		defer back()
	}
	u.fleet.check(u.database.Stop(mode))
	u.wantAllToOwnUp()
	returned := time.Now()
	bringBack()
	recovered := u.await(patience, func() bool {
		behind := func(p *replica) bool { return !u.hasRecovered(p, returned) }
		return !slices.ContainsFunc(u.fleet.awake(), behind) || !pause(u.ctx, 50*time.Millisecond)
	})
	if !recovered && u.ctx.Err() == nil {
		u.t.Error("the replicas did not recover with the database")
	}
	u.history.Deposed(leader.id, time.Now())
	return recovered
}

// hasRecovered reports whether p serves, for both clusters, a poll that came after a time.
func (r *trial) hasRecovered(p *replica, after time.Time) bool {
	for _, cluster := range []string{r.cluster, r.neighbour.cluster} {
		info := p.statusOf(cluster).GetQueueInfo()
		if !info.GetConnected() || !info.GetSyncedTime().AsTime().After(after) {
			return false
		}
	}
	return p.ready()
}

// promoteStandby crashes the primary, and promotes a standby that lacks commits
// which clients have seen. The replicas run on, with the lost entries in their
// memory. It bites once a client is told that its cursor is unknown.
func (u *turn) promoteStandby() bool {
	db := u.database
	restored := u.backingUp()
	u.fleet.check(db.spare.StartAsStandbyOf(db.Server))
	u.fleet.check(db.spare.Stop("immediate")) // from here on it falls behind
	now := u.history.Now()
	u.await(biteTime, func() bool { return u.clients.prompt[0].Passed(now) })

	told := u.told(history.Unknown)
	recovered := u.withoutDatabase("immediate", func() {
		restored()
		db.Server, db.spare = db.spare, db.Server
		u.fleet.check(db.Start())
		u.fleet.check(db.Promote())
	})
	for _, p := range u.fleet.awake() {
		p.timeline.Store(int32(u.history.Timeline()))
	}
	return recovered && u.await(biteTime, told)
}

func (p *replica) connected() bool { return p.statusOf("default").GetQueueInfo().GetConnected() }

func (p *replica) ready() bool {
	_, err := p.fetch("/readyz")
	return err == nil
}

// wantAllToOwnUp is called while the database is away.
func (u *turn) wantAllToOwnUp() {
	u.await(ownUpTime, func() bool { return !slices.ContainsFunc(u.fleet.awake(), (*replica).connected) })
	for end := time.Now().Add(u.upTo(2 * time.Second)); pause(u.ctx, 100*time.Millisecond); {
		for _, p := range u.fleet.awake() {
			if ready, connected := p.ready(), p.connected(); ready || connected {
				u.t.Errorf("without its database, replica %d says ready: %t, connected: %t", p.id, ready, connected)
			}
		}
		if time.Now().After(end) {
			return
		}
	}
}

func serveHTTPS(t testing.TB, h http.Handler) (url, fingerprint string) {
	cert, err := simulator.SelfSignedTLS()
	must(t, err)
	server := httptest.NewUnstartedServer(h)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{cert}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0) // killed replicas cut handshakes short
	server.StartTLS()
	t.Cleanup(server.Close)
	return server.URL, simulator.Fingerprint(cert)
}
