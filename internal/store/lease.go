package store

import (
	"context"

	"github.com/cnfgw/cnfgw/internal/store/postgres"
)

type (
	// Lease is the right to poll one cluster and write its log.
	Lease = postgres.Lease
	// LeaseState is a lease, and what its holder last reported.
	LeaseState = postgres.LeaseState
)

// ErrNotLeader refuses a write by a gateway that does not hold the log's lease.
var ErrNotLeader = postgres.ErrNotLeader

// Shared reports whether other gateways may use the store at the same time. A
// log of such a store takes writes only under its Lease.
func (db *DB) Shared() bool {
	_, shared := db.engine.(*postgres.Engine)
	return shared
}

// Lease returns a cluster's lease, held or not. The store must be Shared.
func (db *DB) Lease(ctx context.Context, cluster string) (*Lease, error) {
	l, err := db.log(ctx, cluster)
	if err != nil {
		return nil, err
	}
	return db.engine.(*postgres.Engine).Lease(l.key)
}

// ReplicaID returns the number by which other gateways hand a lease over to this one.
// The store must be Shared.
func (db *DB) ReplicaID() int64 {
	return db.engine.(*postgres.Engine).ReplicaID()
}

// Listen calls wake with the key of each log that changes, until ctx ends. The
// calls are only hints, and may be lost. The store must be Shared.
func (db *DB) Listen(ctx context.Context, wake func(key int64)) {
	db.engine.(*postgres.Engine).Listen(ctx, wake)
}
