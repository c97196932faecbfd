package nats_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	natsgo "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/deliver/nats"
	"github.com/cnfgw/cnfgw/internal/deliver/nats/natstest"
)

const subject = "cucm.changes"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func stream() jetstream.StreamConfig {
	return jetstream.StreamConfig{Name: "CUCM", Subjects: []string{subject}}
}

func newSender(t *testing.T, server *natstest.Server, config nats.Config) *nats.Sender {
	config.Servers = append(config.Servers, server.Address)
	config.Subject = subject
	sender := nats.New(config)
	t.Cleanup(func() { check(t, sender.Close()) })
	return sender
}

// updates returns events with the ids PREFIX0, PREFIX1 and so on.
func updates(prefix string, count int) (events []deliver.Event) {
	for i := range count {
		change := &cnfv1.Change{Cursor: fmt.Sprint(prefix, i), Type: "Phone", Uuid: "u", Action: cnfv1.Action_ACTION_UPDATE}
		events = append(events, deliver.NewEvent("hq", change))
	}
	return events
}

// wantStored checks the stream's messages whose ids have a prefix.
func wantStored(t *testing.T, server *natstest.Server, prefix string, events []deliver.Event) {
	t.Helper()
	var got, want []string
	for _, m := range server.Messages("CUCM") {
		var event struct{ ID string }
		check(t, json.Unmarshal(m.Data, &event))
		if m.Header.Get("Nats-Msg-Id") != event.ID || m.Header.Get("Content-Type") != "application/cloudevents+json" {
			t.Fatalf("event %s has the headers %v", event.ID, m.Header)
		}
		if strings.HasPrefix(event.ID, prefix) {
			got = append(got, event.ID)
		}
	}
	for _, event := range events {
		want = append(want, event.ID)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("the stream holds %q, want %q", got, want)
	}
}

func wantFault(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) || errors.As(err, new(*deliver.RefusedError)) {
		t.Fatalf("got the error %v, want one with %q that is no refusal", err, text)
	}
}

func TestOutagesAndRepeatsLeaveEachEventOnce(t *testing.T) {
	server := natstest.Start(t)
	sender := newSender(t, server, nats.Config{})
	events := updates("e", 30)

	_, err := sender.Check(t.Context())
	wantFault(t, err, "nats stream add")
	_, err = sender.Send(t.Context(), events[:10])
	wantFault(t, err, "nats stream add")

	server.SetStream(stream())
	_, err = sender.Check(t.Context())
	check(t, err)
	_, err = sender.Send(t.Context(), events[:10])
	check(t, err)

	server.Stop()
	_, _ = sender.Send(t.Context(), events[10:]) // This try may still have the old connection.
	_, err = sender.Send(t.Context(), events[10:])
	wantFault(t, err, "connection refused")

	server.Restart()
	answer, err := sender.Send(t.Context(), events[5:])
	check(t, err)
	if answer != "stored in the stream CUCM as message 30" {
		t.Errorf("the answer is %q", answer)
	}
	wantStored(t, server, "", events)
}

func TestNothingOvertakesARefusedMessage(t *testing.T) {
	for limit, size := range map[string]int{"max_msg_size": 3000, "max_payload": 9000} {
		t.Run(limit, func(t *testing.T) {
			server := natstest.Start(t, "max_payload: 8000")
			config := stream()
			config.MaxMsgSize = 2000
			server.SetStream(config)
			events := updates("e", 6)
			events[2].Change.Name = new(strings.Repeat("x", size))

			_, err := newSender(t, server, nats.Config{}).Send(t.Context(), events)
			if !errors.As(err, new(*deliver.RefusedError)) || !strings.Contains(err.Error(), limit) {
				t.Fatalf("got the error %v, want a refusal that names %s", err, limit)
			}
			wantStored(t, server, "", events[:2])
		})
	}
}

// failAfterTwo sends events to a stream that has room for two, and then makes room for all.
func failAfterTwo(t *testing.T, events []deliver.Event) (*natstest.Server, *nats.Sender) {
	t.Helper()
	server := natstest.Start(t)
	config := stream()
	config.MaxMsgs = 2
	config.Discard = jetstream.DiscardNew
	server.SetStream(config)
	sender := newSender(t, server, nats.Config{})
	_, err := sender.Send(t.Context(), events)
	wantFault(t, err, "maximum messages exceeded")

	server.SetStream(stream())
	return server, sender
}

func TestAFullStreamIsNoRefusal(t *testing.T) {
	events := updates("e", 6)
	server, sender := failAfterTwo(t, events)
	_, err := sender.Send(t.Context(), events)
	check(t, err)
	wantStored(t, server, "", events)
}

// A slow cluster could otherwise use up the time of every try on the same first events.
func TestASecondTryGoesOnWhereTheFirstEnded(t *testing.T) {
	events := updates("e", 4)
	server, sender := failAfterTwo(t, events)
	conn, err := natsgo.Connect(server.URL(), natsgo.Timeout(time.Minute))
	check(t, err)
	defer conn.Close()
	published, err := conn.SubscribeSync(subject)
	check(t, err)
	check(t, conn.Flush())
	// The second round stands for a seek, after which all are sent again.
	for _, wanted := range [][]deliver.Event{events[2:], events} {
		_, err = sender.Send(t.Context(), events)
		check(t, err)
		for _, event := range wanted {
			message, err := published.NextMsg(time.Minute)
			check(t, err)
			if id := message.Header.Get("Nats-Msg-Id"); !strings.HasPrefix(id, event.ID) {
				t.Fatalf("%s was published, want %s", id, event.ID)
			}
		}
	}
}

func TestPublishersShareAStream(t *testing.T) {
	server := natstest.Start(t)
	server.SetStream(stream())
	prefixes := []string{"a", "b", "c"}
	// Each has a first message in the stream, so that two are sure to find their chain broken.
	for _, count := range []int{1, 200} {
		var senders sync.WaitGroup
		for _, prefix := range prefixes {
			sender := newSender(t, server, nats.Config{})
			senders.Go(func() {
				if _, err := sender.Send(t.Context(), updates(prefix, count)); err != nil {
					t.Error(err)
				}
			})
		}
		senders.Wait()
	}
	for _, prefix := range prefixes {
		wantStored(t, server, prefix, updates(prefix, 200))
	}
}

func TestASilentServerDoesNotOutlastTheContext(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		defer cancel()
		if conn, err := listener.Accept(); err == nil {
			context.AfterFunc(t.Context(), func() { _ = conn.Close() })
		}
	}()
	_, err = nats.New(nats.Config{Servers: []string{listener.Addr().String()}, Subject: subject}).Send(ctx, updates("e", 1))
	if !errors.Is(err, context.Canceled) {
		t.Fatalf("got the error %v, want the context's", err)
	}
}

// serveTLS returns a server's settings for TLS, and a client's.
func serveTLS(t *testing.T) (settings string, client *tls.Config) {
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	check(t, err)
	text := slices.Concat(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	path := filepath.Join(t.TempDir(), "server.pem")
	check(t, os.WriteFile(path, text, 0o600))
	client = &tls.Config{RootCAs: x509.NewCertPool()}
	client.RootCAs.AddCert(donor.Certificate())
	return fmt.Sprintf("tls { cert_file: %q, key_file: %[1]q, timeout: 60 }", path), client
}

func TestTLSAndPasswords(t *testing.T) {
	tlsSettings, trusting := serveTLS(t)
	server := natstest.Start(t, tlsSettings, `authorization { timeout: 60, users: [
		{user: admin, password: right}
		{user: publisher, password: right, permissions: {publish: "cucm.>"}}
		{user: stranger, password: right, permissions: {publish: other}}
	]}`)
	server.Options = []natsgo.Option{natsgo.Secure(trusting), natsgo.UserInfo("admin", "right")}
	server.SetStream(stream())
	events := updates("e", 2)

	for text, config := range map[string]nats.Config{
		"certificate":             {User: "publisher", Password: "right"},
		"Authorization Violation": {TLS: trusting, User: "publisher", Password: "wrong"},
		"Permissions Violation":   {TLS: trusting, User: "stranger", Password: "right"},
	} {
		_, err := newSender(t, server, config).Send(t.Context(), events)
		wantFault(t, err, text)
	}

	sender := newSender(t, server, nats.Config{TLS: trusting, User: "publisher", Password: "right"})
	finding, err := sender.Check(t.Context())
	check(t, err)
	if !strings.Contains(finding, "may not ask") {
		t.Errorf("the finding is %q", finding)
	}
	_, err = sender.Send(t.Context(), events)
	check(t, err)
	wantStored(t, server, "", events)
}

func TestToken(t *testing.T) {
	server := natstest.Start(t, "authorization { timeout: 60, token: right }")
	server.Options = []natsgo.Option{natsgo.Token("right")}
	server.SetStream(stream())

	_, err := newSender(t, server, nats.Config{Token: "wrong"}).Check(t.Context())
	wantFault(t, err, "Authorization Violation")
	_, err = newSender(t, server, nats.Config{Token: "right"}).Check(t.Context())
	check(t, err)
	// A server without TLS must not be sent the token by a client that asks for TLS.
	_, err = newSender(t, server, nats.Config{Token: "right", TLS: &tls.Config{}}).Check(t.Context())
	wantFault(t, err, "secure connection")
}
