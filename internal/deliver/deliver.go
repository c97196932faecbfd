// Package deliver pushes a cluster's changes to destinations.
//
// A [Loop] serves one destination and one cluster. It reads a batch from package feed,
// sends it, retries until the receiver has it, and records its position. It holds only
// that batch, so a receiver that is down costs no memory, and no event overtakes another.
//
// Each kind of destination is a package beneath this one, which implements [Sender].
package deliver

import (
	"context"
	"time"

	"github.com/cnfgw/cnfgw/internal/feed"
)

// Sender is a kind of destination. The loops of all clusters share one, so it must be safe
// for concurrent use. If it is an io.Closer, the gateway closes it at the end.
type Sender interface {
	// Send makes one try to pass on some events of one cluster, in order. It returns what
	// the receiver answered, for people to read. After an error, the same events come again,
	// unless the error is a *RefusedError.
	Send(ctx context.Context, events []Event) (answer string, err error)
}

// Checker is a Sender that can try its connection without sending anything.
type Checker interface {
	// Check returns what it found, for people to read.
	Check(ctx context.Context) (finding string, err error)
}

// Gatherer holds events back, so that people get one message about many. A loop with a
// Gatherer passes its events there, and sends only what the Gatherer returns.
type Gatherer interface {
	// Add takes in the next events. What it keeps of them must be bounded.
	Add(events []Event)
	// Due takes out the next message that is due. If there is none, it returns nil, and the
	// time at which to ask again, which may be zero. The loop also asks after each read.
	// caughtUp says that the log has no more events just now.
	Due(ctx context.Context, caughtUp bool) (message Try, next time.Time, err error)
	// State returns all that the Gatherer holds. It is stored together with the position.
	// The loop asks after each read, so an unchanged state should cost nothing.
	State() []byte
}

// Try is one try to send something. Its results are those of Sender.Send.
type Try func(ctx context.Context) (answer string, err error)

// Destination is a receiver, and what it wants.
type Destination struct {
	Name string
	Kind string
	// Request holds the filters and the view. The loop chooses its start.
	Request feed.Request
	// StartAtOldest makes a new destination begin with the oldest entry, and not the next one.
	StartAtOldest bool
	// SkipRefused drops a message that the receiver refuses for good, instead of waiting.
	SkipRefused bool

	Sender Sender
	// Batch is the most events that one Send gets.
	Batch int
	// NewGatherer is nil unless the destination is for people. Its state is what a Gatherer
	// last returned, or nil.
	NewGatherer func(cluster Cluster, state []byte) Gatherer
	// Secrets are taken out of the Sender's errors and answers.
	Secrets []string
}

// Cluster is a source of events.
type Cluster struct {
	Name string
	feed.Cluster
}

// AllTypes is the scope of a destination, which may read whatever its settings ask for.
type AllTypes struct{}

// Narrow implements feed.Scope.
func (AllTypes) Narrow(types []string) ([]string, error) { return types, nil }
