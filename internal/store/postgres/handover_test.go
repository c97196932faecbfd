package postgres

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/store/pgtest"
	"github.com/cnfgw/cnfgw/queue"
)

func TestOnlyTheSuccessorTakesALeaseUntilItsReservationEnds(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	location := pgtest.Run(t).URL("postgres")
	first := openEngine(t, location, 1)
	second := openEngine(t, location, 1)
	holder := got(first.Lease(1))(t)
	successor := got(second.Lease(1))(t)
	bystander := got(openEngine(t, location, 1).Lease(1))(t)
	wantAcquired(t, holder)
	check(t, holder.Report(ctx, queue.Health{Connected: true}, 0))

	check(t, bystander.HandOver(ctx, second.ReplicaID(), time.Hour))
	same(t, "reserved by one that is not the holder", got(successor.Read(ctx))(t).Reserved, false)

	check(t, holder.HandOver(ctx, second.ReplicaID(), time.Hour))
	for _, other := range []*Lease{holder, bystander} {
		same(t, "reserved for another", got(other.Read(ctx))(t).Reserved, false)
		same(t, "won by another", got(other.Acquire(ctx, time.Hour))(t), false)
	}
	err := first.Write(ctx, func(ctx context.Context, tx *sql.Tx) error { return first.Fence(ctx, tx, 1) })
	same(t, "the last holder's write is refused", errors.Is(err, ErrNotLeader), true)
	same(t, "reserved", got(successor.Read(ctx))(t).Reserved, true)
	wantAcquired(t, successor)
	state := got(successor.Read(ctx))(t)
	same(t, "reserved once taken", state.Reserved, false)
	same(t, "connected", state.Health.Connected, true)

	check(t, successor.HandOver(ctx, first.ReplicaID(), 0))
	wantAcquired(t, bystander)
	same(t, "won after the reservation", got(holder.Acquire(ctx, time.Hour))(t), false)
}
