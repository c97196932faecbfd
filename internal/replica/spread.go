package replica

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/internal/sleep"
)

// docs/replicas.md states most of these.
const (
	// A replica posts every postEvery, and every busyPostEvery while leases are moving.
	postEvery     = 2 * time.Second
	busyPostEvery = 250 * time.Millisecond
	// postLife is how long after its last post a replica counts as live.
	postLife = 3 * postEvery
	// steadyAfter is how long a replica must have been live before it asks for a lease.
	// One that keeps crashing would otherwise take clusters down with it.
	steadyAfter = 10 * time.Second
	// reachTimeout bounds the test of the way to a CUCM, with its login.
	reachTimeout = 30 * time.Second
	// grantTimeout is how long a replica that is ready waits for the handover.
	grantTimeout = 5 * time.Second
	// retryAfter is how long a replica leaves a cluster alone once it has given the cluster
	// away, or has asked for it in vain.
	retryAfter = time.Minute
)

// Cluster is one of the clusters that a replica serves.
type Cluster struct {
	Node *Node
	// Reach tests that this replica can log in to the cluster's CUCM.
	Reach func(context.Context) error
	// Busy reports whether the leader is in the middle of costly work, which another would
	// have to begin again.
	Busy func(context.Context) bool
}

// Note is a small value in the shared store, such as a [store.Note].
type Note interface {
	Update(ctx context.Context, change func(old []byte) ([]byte, error)) error
}

// SpreadConfig joins a replica's clusters to the other replicas.
type SpreadConfig struct {
	// ID is what [Lease.HandOver] knows this replica by.
	ID    int64
	Board Note
	// Clusters are by name.
	Clusters map[string]Cluster
	Logger   *slog.Logger
}

// Spread evens out the leases among the replicas, until ctx ends.
//
// A replica that leads too few clusters picks one, tests its way to that CUCM, and asks
// for it on the board. The cluster's leader then hands it over. The board only advises:
// whatever it says, the lease alone decides who writes.
func Spread(ctx context.Context, c SpreadConfig) {
	s := &spreader{SpreadConfig: c, tried: map[string]time.Time{}, unreachable: map[string]bool{}}
	runUntilStop(ctx, c.Logger, func() {
		for ctx.Err() == nil {
			sleep.For(ctx, s.round(ctx))
		}
	})
}

// spreader is the state of Spread.
type spreader struct {
	SpreadConfig
	// liveSince is when the present series of posts began, and lastPost is its latest.
	liveSince, lastPost time.Time
	// lastAsk is when the board last showed a replica ready to take a cluster.
	lastAsk time.Time
	// want is the cluster that this replica is trying to get, or nil.
	want *want
	// tried has when each cluster was last given away, or asked for in vain.
	tried map[string]time.Time
	// unreachable is true for each cluster whose CUCM failed its last test.
	unreachable map[string]bool
}

// want is one attempt to get a cluster.
type want struct {
	cluster string
	// reached gets the result of Cluster.Reach.
	reached chan error
	// readySince is zero until the cluster's CUCM has answered.
	readySince time.Time
}

// round posts once, and acts on the board. It returns the pause before the next round.
func (s *spreader) round(ctx context.Context) time.Duration {
	s.reviewWant()
	b, err := s.post(ctx)
	if err != nil {
		return postEvery // The nodes report a store that fails.
	}
	if wanted := b[s.ID].Wants; wanted != "" && s.want == nil {
		s.beginWant(ctx, wanted)
	}
	if s.grant(ctx, b) {
		return 0 // Until the next post, the board shows that cluster with the wrong leader.
	}
	if s.want != nil || time.Since(s.lastAsk) < postEvery {
		return busyPostEvery
	}
	return postEvery
}

// post puts this replica on the board, and returns the board. It also chooses a cluster to
// ask for, in the same transaction, so that no two replicas choose the same.
func (s *spreader) post(ctx context.Context) (board, error) {
	if time.Since(s.lastPost) > postLife {
		s.liveSince = time.Now()
	}
	var b board
	err := s.Board.Update(ctx, func(old []byte) ([]byte, error) {
		b = decodeBoard(old)
		own := post{Time: time.Now(), Leads: s.leads()}
		delete(b, s.ID)
		if s.want != nil {
			own.Wants = s.want.cluster
			own.Ready = !s.want.readySince.IsZero()
		} else if time.Since(s.liveSince) >= steadyAfter {
			own.Wants = s.choose(b, own)
		}
		b[s.ID] = own
		return json.Marshal(b)
	})
	if err == nil {
		s.lastPost = time.Now()
	}
	return b, err
}

func (s *spreader) leads() []string {
	names := slices.Sorted(maps.Keys(s.Clusters))
	return slices.DeleteFunc(names, func(name string) bool { return !s.Clusters[name].Node.leading() })
}

// choose returns the cluster to ask for, or "" if there is none. It prefers the one that
// was tried longest ago, so that a few CUCMs out of reach do not hide the rest, and then
// the busiest leader.
func (s *spreader) choose(others board, own post) string {
	var best string
	var bestLoad int
	for _, other := range others {
		if !evensOut(other, own) {
			continue
		}
		for _, name := range other.Leads {
			if !s.mayMove(name) || s.Clusters[name].Node.leading() || others.isWanted(name) {
				continue
			}
			order := s.tried[name].Compare(s.tried[best])
			if best == "" || order < 0 || (order == 0 && len(other.Leads) >= bestLoad) {
				best = name
				bestLoad = len(other.Leads)
			}
		}
	}
	return best
}

// mayMove is false while a cluster's polls fail, since a new leader would cut their
// backoff short.
func (s *spreader) mayMove(name string) bool {
	cluster, isServed := s.Clusters[name]
	return isServed && cluster.Node.Log.Info().Connected && time.Since(s.tried[name]) >= retryAfter
}

// beginWant tests the way to a cluster's CUCM in the background, so that posts go on.
func (s *spreader) beginWant(ctx context.Context, name string) {
	reached := make(chan error, 1)
	s.want = &want{cluster: name, reached: reached}
	go func() {
		ctx, cancel := context.WithTimeout(ctx, reachTimeout)
		defer cancel()
		reached <- s.Clusters[name].Reach(ctx)
	}()
}

// reviewWant moves the present attempt on, and ends it once it has succeeded or failed.
func (s *spreader) reviewWant() {
	w := s.want
	if w == nil {
		return
	}
	node := s.Clusters[w.cluster].Node
	switch {
	case node.leading():
		s.want = nil
	case w.readySince.IsZero():
		select {
		case err := <-w.reached:
			s.noteReach(err)
		default:
		}
	case time.Since(w.readySince) > grantTimeout:
		s.giveUp()
	default:
		// Behind a pooler no notification comes, and the node would miss its reservation.
		node.Wake()
	}
}

// noteReach takes the result of Cluster.Reach. Of a series of failures, it logs the first.
func (s *spreader) noteReach(err error) {
	name := s.want.cluster
	wasUnreachable := s.unreachable[name]
	s.unreachable[name] = err != nil
	if err == nil {
		s.want.readySince = time.Now()
		return
	}
	if !wasUnreachable {
		s.Logger.Warn("this replica cannot reach CUCM, so it leaves the cluster to another", "cluster", name, "error", err)
	}
	s.giveUp()
}

func (s *spreader) giveUp() {
	s.tried[s.want.cluster] = time.Now()
	s.want = nil
}

// grant hands at most one cluster to a replica that is ready for it, and reports whether it did.
func (s *spreader) grant(ctx context.Context, b board) bool {
	own := b[s.ID]
	for id, other := range b {
		if !other.Ready {
			continue
		}
		s.lastAsk = time.Now()
		name := other.Wants
		if !slices.Contains(own.Leads, name) || !evensOut(own, other) || !s.mayMove(name) {
			continue
		}
		cluster := s.Clusters[name]
		if cluster.Busy(ctx) {
			continue
		}
		s.tried[name] = time.Now()
		cluster.Node.handOver(id)
		return true
	}
	return false
}
