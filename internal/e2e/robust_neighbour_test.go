package e2e

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/cnfgw/cnfgw/internal/e2e/history"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// The second cluster is slow, so that it costs little CPU, and a greedy caller
// needs few requests to fill its queue of gets.
const (
	neighbourInterval  = 100 * time.Millisecond
	neighbourFetchRate = 10
)

var (
	neighbourKinds = []clientKind{
		{"neighbour's gRPC watch", (*client).watchGRPC, fast, false, history.Filter{}},
		{"neighbour's REST long-poll", (*client).listREST, fast, false, history.Filter{}},
		{"neighbour's SOAP", (*client).listSOAP, slow, false, history.Filter{}},
	}
	neighbourKeeperKinds = []clientKind{
		{"neighbour's table", (*client).watchEither, flighty, true, tracked},
	}
)

// newNeighbour returns the trial of a second cluster on the same gateways. Its CUCM
// has no faults, so any gap in its log is a violation. The seed is the same, so its
// objects have the same uuids and names as the first cluster's, and then change in
// other ways: a store or a cache that forgets the cluster mixes them up.
func (r *trial) newNeighbour() *trial {
	n := &trial{scale: r.scale, t: r.t, ctx: r.ctx, seed: r.seed, database: r.database, cluster: "neighbour", token: neighbourToken}
	n.page = simulator.DefaultPageSize
	n.queue = simulator.DefaultQueueSize
	n.history = history.New(history.Config{Retention: r.retention, PollInterval: neighbourInterval, FetchRate: neighbourFetchRate, Replicas: r.size()})
	n.startCUCM()
	n.write(func() {})
	return n
}

// histories returns both clusters' histories, for what befalls a process or the store.
func (r *trial) histories() []*history.History {
	return []*history.History{r.history, r.neighbour.history}
}

// writeConfig returns a config file that adds the neighbour and the destinations to a process.
func (f *fleet) writeConfig(id int) string {
	n := f.r.neighbour
	url, fingerprint := n.cucm.url, n.cucm.fingerprint
	if n.database != nil {
		url, fingerprint = n.doors.open(n, id)
	}
	yaml := fmt.Sprintf(`
clusters:
  - {name: %[1]s, axl-url: %[2]q, axl-fingerprint: %[3]q, axl-user: %[4]s, axl-password-env: NEIGHBOUR_PASSWORD, poll-interval: %[5]v, fetch-rate: %[7]d}
tokens:
  - {name: %[6]s, clusters: [%[1]s]}
`, n.cluster, url, fingerprint, simulator.DefaultUser, neighbourInterval, neighbourToken, neighbourFetchRate)
	return save(f.r.t, filepath.Join(f.dir, fmt.Sprintf("config-%d.yaml", id)), yaml+f.r.destinationsConfig())
}

// makeFewChanges is the neighbour's traffic.
func (r *trial) makeFewChanges(ctx context.Context) {
	for random := r.random("few changes"); pause(ctx, 400*time.Millisecond); {
		r.write(func() { r.cucm.Burst(1) })
		if random.IntN(3) == 0 {
			r.write(func() { r.cucm.Churn(1) })
		}
	}
}

// deposeNeighbour excuses a process that is about to be stopped, paused or cut off
// from its store, since any replica may be the neighbour's leader. It returns how to
// say that the process is back.
func (r *trial) deposeNeighbour(p *replica) (back func()) {
	// The replicas then spread their leases anew, which may move the first cluster too.
	const noReplica = -1
	r.history.Deposed(noReplica, time.Now())

	h := r.neighbour.history
	h.Deposed(p.id, time.Now().Add(patience))
	h.SessionLost()
	return func() { h.Deposed(p.id, time.Now()) }
}

// backingUp is called before a copy of the store is made. It returns how to say
// that the copy has taken the store's place.
func (r *trial) backingUp() (restored func()) {
	own := r.history.BackingUp()
	neighbours := r.neighbour.history.BackingUp()
	return func() {
		r.history.Restored(own)
		r.neighbour.history.Restored(neighbours)
	}
}
