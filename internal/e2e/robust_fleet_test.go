package e2e

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

const (
	storeFile   = "cnfgw.db"
	clockFile   = "clock"
	noFileLimit = math.MaxUint64
)

// replica is one process, as clients see it.
type replica struct {
	*process
	// ctx ends with the process, so that nobody calls a port that it has given up.
	ctx    context.Context
	addr   string
	base   string // the URL
	hasTLS bool
	http   *http.Client
	// timeline moves on when the process is known to have noticed a promotion.
	timeline atomic.Int32
	conn     *grpc.ClientConn // the suite's own, apart from its clients'
	id       int
	paused   atomic.Bool
	served   atomic.Bool // a client has had changes from it
}

// fleet is the processes that serve one store, which for SQLite is one at a
// time. Clients and faults reach them only through it.
type fleet struct {
	r           *trial
	binary, dir string
	slots       []atomic.Pointer[replica]
	// aim is the slot that the gateway's lane of faults stops and starts.
	aim      int
	launched int
	trust    *tls.Config
	http     *http.Client // the suite's own
}

func startFleet(r *trial) *fleet {
	f := &fleet{r: r, binary: filepath.Join(r.t.TempDir(), "cnfgw"), dir: r.t.TempDir(), slots: make([]atomic.Pointer[replica], r.size())}
	must(r.t, build(f.binary, "-tags", "faultclock"))
	f.writeTokens()
	for f.aim = range f.slots {
		p := f.start()
		eventually(r.t, "the first polls", func() bool {
			return p.connected() && p.statusOf(r.neighbour.cluster).GetQueueInfo().GetConnected()
		})
	}
	return f
}

// pick returns a replica to call, which may have ended.
func (f *fleet) pick(random *rand.Rand) *replica { return f.slots[random.IntN(len(f.slots))].Load() }

func (f *fleet) aimed() *replica { return f.slots[f.aim].Load() }

// awake returns the replicas that can answer.
func (f *fleet) awake() (all []*replica) {
	for i := range f.slots {
		if p := f.slots[i].Load(); p.ctx.Err() == nil && !p.paused.Load() {
			all = append(all, p)
		}
	}
	return all
}

func (f *fleet) check(err error) {
	if err != nil {
		f.r.t.Helper()
		f.r.t.Error(err)
	}
}

// start runs a process, and sends clients to it.
func (f *fleet) start() *replica { return f.admit(f.launch()) }

func (f *fleet) admit(p *replica) *replica {
	f.slots[f.aim].Store(p)
	return p
}

func (f *fleet) launch() *replica {
	r := f.r
	env := []string{"CNFGW_AXL_PASSWORD=" + simulator.DefaultPassword, "NEIGHBOUR_PASSWORD=" + simulator.DefaultPassword, "FAULT_CLOCK_FILE=" + clockFile}
	args := append([]string{"serve", "--listen", "127.0.0.1:0", "--store", storeFile, "--retention-changes", strconv.Itoa(r.retention),
		"--track", strings.Join(changeTypes, ","), "--fetch-rate", strconv.Itoa(robustFetchRate)}, r.cucm.flags()...)
	f.launched++
	args = append(args, "--auth", "on", "--token-file", robustTokenFile, "--config", f.writeConfig(f.launched))
	if r.database != nil {
		url, fingerprint := r.doors.open(r, f.launched)
		args = append(args, "--store", r.database.url, "--axl-url", url, "--axl-fingerprint", fingerprint)
	}
	// Every third process goes without TLS, as it would behind a proxy.
	hasTLS := f.launched%3 != 0
	scheme := "http://"
	if hasTLS {
		scheme = "https://"
		args = append(args, "--tls", "on", "--tls-cert-out", trustFile)
	}
	ctx, cancel := context.WithCancel(r.ctx)
	p := &replica{process: launch(r.t, f.dir, env, f.binary, args...), ctx: ctx, id: f.launched, hasTLS: hasTLS}
	p.timeline.Store(int32(r.history.Timeline()))
	p.addr = p.expect(listening)
	p.base = scheme + p.addr
	if f.trust == nil {
		f.pinCertificate()
	}
	p.http = f.http
	p.conn = f.dial(p, readerToken)
	go func() {
		<-p.exited
		cancel()
	}()
	return p
}

// dial returns a connection that closes with the process. Its window is fixed,
// so that a client that stops reading soon holds the gateway's sender up.
func (f *fleet) dial(p *replica, token string) *grpc.ClientConn {
	security := insecure.NewCredentials()
	if p.hasTLS {
		security = credentials.NewTLS(f.trust)
	}
	conn, err := grpc.NewClient("passthrough:///"+p.addr, grpc.WithTransportCredentials(security), grpc.WithPerRPCCredentials(rpcHeader(headerFor(token))),
		grpc.WithStaticStreamWindowSize(64<<10), grpc.WithStaticConnWindowSize(1<<20))
	must(f.r.t, err)
	context.AfterFunc(p.ctx, func() { _ = conn.Close() })
	return conn
}

func (f *fleet) stop(signal os.Signal) {
	p := f.aimed()
	if p.ctx.Err() != nil && f.r.ctx.Err() == nil {
		f.r.t.Errorf("the gateway ended by itself:\n%s", p.String())
	}
	if code := p.signal(signal); signal == syscall.SIGTERM && code != 0 {
		f.r.t.Errorf("exit code %d after SIGTERM:\n%s", code, p.String())
	}
	p.quiet.Store(!f.r.t.Failed() && len(f.r.violations()) == 0)
	for _, h := range f.r.histories() {
		h.SessionLost()
	}
}

// status is nil while no process answers.
func (f *fleet) status() *cnfv1.Cluster { return f.statusOf(f.r.cluster) }

func (f *fleet) statusOf(cluster string) *cnfv1.Cluster {
	if awake := f.awake(); len(awake) > 0 {
		return awake[0].statusOf(cluster)
	}
	return nil
}

func (p *replica) statusOf(cluster string) *cnfv1.Cluster {
	reply, err := cnfv1.NewClusterServiceClient(p.conn).ListClusters(p.ctx, &cnfv1.ListClustersRequest{Cluster: cluster})
	if err != nil {
		return nil
	}
	return reply.GetClusters()[0]
}

func (f *fleet) setClock(offset time.Duration) {
	path := filepath.Join(f.dir, clockFile)
	f.check(os.WriteFile(path+".new", []byte(offset.String()), 0o600))
	f.check(os.Rename(path+".new", path))
}

func (f *fleet) limitFiles(bytes uint64) {
	f.check(limitFileSize(f.aimed().cmd.Process.Pid, bytes))
}

// backUp copies the live store, and returns how to restore it.
func (f *fleet) backUp() (putBack func()) {
	const name = "backup.db"
	backup := launch(f.r.t, f.dir, nil, f.binary, "backup", "--store", storeFile, name)
	if code := backup.wait(); code != 0 {
		f.r.t.Errorf("backup ended with %d: %s", code, backup.String())
	}
	backup.quiet.Store(true)
	return func() {
		store := filepath.Join(f.dir, storeFile)
		for _, suffix := range []string{"-wal", "-shm"} {
			if err := os.Remove(store + suffix); !errors.Is(err, fs.ErrNotExist) {
				f.check(err)
			}
		}
		f.check(os.Rename(filepath.Join(f.dir, name), store))
	}
}

// askForPolls is a caller whose position is ahead of the log. It asks far more
// often than Gentle lets the gateway poll, and cuts long backoffs short.
func (r *trial) askForPolls() {
	for random := r.random("asker"); pause(r.ctx, 25*time.Millisecond); {
		p := r.fleet.pick(random)
		_, _ = cnfv1.NewChangeServiceClient(p.conn).ListChanges(p.ctx, &cnfv1.ListChangesRequest{Cluster: r.cluster, QueueId: "ahead", StartChangeId: 1})
	}
}

// gauges are the metrics that must not grow, and by how much their floor may wander.
var gauges = []struct {
	name  string
	slack float64
}{
	// Requests are always under way, and move this floor by up to 13 in a process that leaks nothing.
	{"go_goroutines", 20},
	{"go_memstats_heap_alloc_bytes", 8 << 20},
}

// sampleGrowth watches the current process until judge is called. Only a long
// run gives it time to warm up.
func (r *trial) sampleGrowth() (judge func()) {
	if !*robustLong {
		return func() {}
	}
	p, began := r.fleet.aimed(), time.Now()
	ctx, stop := context.WithCancel(p.ctx)
	samples := map[string][]float64{}
	var sampling sync.WaitGroup
	sampling.Go(func() {
		for pause(ctx, 200*time.Millisecond) {
			text, err := p.metrics()
			r.fleet.check(err)
			for _, g := range gauges {
				if match := regexp.MustCompile(`(?m)^` + g.name + ` (\S+)`).FindSubmatch(text); match != nil {
					value, err := strconv.ParseFloat(string(match[1]), 64)
					r.fleet.check(err)
					samples[g.name] = append(samples[g.name], value)
				}
			}
		}
	})
	return func() {
		stop()
		if sampling.Wait(); r.ctx.Err() != nil {
			return
		}
		for _, g := range gauges {
			early, late := r.history.Gauged(g.name, samples[g.name], g.slack)
			r.t.Logf("%s: from %.0f to %.0f, in a process watched for %v", g.name, early, late, time.Since(began).Round(time.Second))
		}
	}
}

func (p *replica) metrics() ([]byte, error) {
	return p.fetch("/metrics")
}

func (p *replica) fetch(path string) ([]byte, error) {
	req, err := http.NewRequest(http.MethodGet, p.base+path, nil)
	if err != nil {
		return nil, err
	}
	maps.Copy(req.Header, headerFor(readerToken))
	reply, err := p.http.Do(req)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", path, reply.Status)
	}
	return io.ReadAll(reply.Body)
}
