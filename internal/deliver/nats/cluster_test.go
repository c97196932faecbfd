package nats_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/cnfgw/cnfgw/internal/deliver/nats"
	"github.com/cnfgw/cnfgw/internal/deliver/nats/natstest"
	"github.com/cnfgw/cnfgw/internal/testport"
)

// startCluster returns one of three servers.
func startCluster(t *testing.T) (server *natstest.Server) {
	var addresses, routes []string
	for range 3 {
		listener, err := testport.Listen()
		check(t, err)
		addresses = append(addresses, listener.Addr().String())
		routes = append(routes, fmt.Sprintf(`"nats://%s"`, listener.Addr()))
		check(t, listener.Close())
	}
	for i, address := range addresses {
		server = natstest.Start(t, fmt.Sprint("server_name: n", i),
			fmt.Sprintf("cluster { name: c, listen: %q, routes: [%s] }", address, strings.Join(routes, ",")))
	}
	return server
}

// keepTrying waits out the elections of a cluster, during which requests fail or go unanswered.
func keepTrying(t *testing.T, try func(context.Context) error) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for timeout := 250 * time.Millisecond; ; timeout += 250 * time.Millisecond {
		ctx, cancel := context.WithTimeout(t.Context(), timeout)
		err := try(ctx)
		if err != nil {
			<-ctx.Done()
		}
		cancel()
		if err == nil || time.Now().After(deadline) {
			check(t, err)
			return
		}
	}
}

// A broken chain stalls a replicated stream of nats-server 2.15. Older servers bear it, so
// this looks for the chain itself.
func TestAClusterIsSentNoChain(t *testing.T) {
	t.Parallel()
	server := startCluster(t)
	conn, err := natsgo.Connect(server.URL(), natsgo.Timeout(time.Minute))
	check(t, err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	check(t, err)
	config := stream()
	config.Replicas = 3
	keepTrying(t, func(ctx context.Context) error {
		_, err := js.CreateStream(ctx, config)
		return err
	})
	published, err := conn.SubscribeSync(subject)
	check(t, err)
	check(t, conn.Flush())

	sender := newSender(t, server, nats.Config{})
	events := updates("e", 5)
	keepTrying(t, func(ctx context.Context) error {
		_, err := sender.Send(ctx, events)
		return err
	})
	wantStored(t, server, "", events)
	for range events {
		message, err := published.NextMsg(time.Minute)
		check(t, err)
		if message.Header.Get(jetstream.ExpectedLastMsgIDHeader) != "" {
			t.Fatalf("a message has the headers %v", message.Header)
		}
	}
}
