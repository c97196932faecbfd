package postgres

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cnfgw/cnfgw/internal/sleep"
)

// listenCheck is how long a silent connection goes before it is tested.
const listenCheck = 10 * time.Second

// Listen calls wake with the key of each log that changes, until ctx ends. The calls
// are only hints: none comes while the connection is down, or through most poolers.
func (e *Engine) Listen(ctx context.Context, wake func(key int64)) {
	for ctx.Err() == nil {
		_ = e.listen(ctx, wake) // the replicas' own reads report an outage
		sleep.For(ctx, time.Second)
	}
}

func (e *Engine) listen(ctx context.Context, wake func(key int64)) error {
	var conn *pgx.Conn
	err := e.hosts.try(ctx, func(config *pgx.ConnConfig) (err error) {
		conn, err = pgx.ConnectConfig(ctx, config)
		return err
	})
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	for {
		// Subscribing again after each silence tests that the connection still works.
		if err := subscribe(ctx, conn); err != nil {
			return err
		}
		err := relayNotifications(ctx, conn, wake)
		if ctx.Err() != nil || conn.IsClosed() || !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
	}
}

// subscribe asks for notifications. It fails on a server that takes no writes,
// as no notification would come from there.
func subscribe(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, leaseTimeout)
	defer cancel()
	if err := pgconn.ValidateConnectTargetSessionAttrsReadWrite(ctx, conn.PgConn()); err != nil {
		return err
	}
	_, err := conn.Exec(ctx, "LISTEN "+notifyChannel)
	return err
}

// relayNotifications calls wake for each notification, until none has come for listenCheck.
func relayNotifications(ctx context.Context, conn *pgx.Conn, wake func(key int64)) error {
	for {
		waitCtx, cancel := context.WithTimeout(ctx, listenCheck)
		n, err := conn.WaitForNotification(waitCtx)
		cancel()
		if err != nil {
			return err
		}
		// Another program's payload gives the key 0, which no log has.
		key, _ := strconv.ParseInt(n.Payload, 10, 64)
		wake(key)
	}
}
