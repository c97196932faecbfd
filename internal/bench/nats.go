package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

const natsStream = "changes"

// jetStream returns a NATS contender that publishes the given number of changes in
// each message.
func jetStream(batch int) contender {
	return contender{name: "JetStream", needs: &natsProgram, slow: batch == 1, start: func(s *scope) (system, error) {
		n := &natsServer{scope: s, batch: batch}
		return n, n.launch()
	}}
}

// natsServer is a NATS server whose messages each hold a WatchChangesResponse.
type natsServer struct {
	*scope
	batch   int
	process *process
	js      nats.JetStreamContext
}

func (n *natsServer) launch() error {
	binary, err0 := n.build(natsProgram)
	addr, err1 := freeAddress()
	config := filepath.Join(n.dir, "nats.conf")
	settings := fmt.Appendf(nil, "listen: %q\nwrite_deadline: \"5m\"\njetstream { store_dir: %q }\n", addr, n.dir)
	err := errors.Join(err0, err1, os.WriteFile(config, settings, 0o600))
	if err != nil {
		return err
	}
	if n.process, err = n.start(addr, binary, "--config", config); err != nil {
		return err
	}
	conn, err := nats.Connect("nats://"+addr, nats.NoReconnect(), nats.Timeout(time.Minute))
	if err != nil {
		return err
	}
	n.onEnd(conn.Close)
	if n.js, err = conn.JetStream(nats.MaxWait(time.Minute), nats.PublishAsyncMaxPending(2*burstSize)); err != nil {
		return err
	}
	_, err = n.js.AddStream(&nats.StreamConfig{Name: natsStream, Storage: nats.FileStorage})
	return err
}

func (n *natsServer) server() *process { return n.process }

func (n *natsServer) stage(changes []*cnfv1.Change) (func() error, error) {
	var messages [][]byte
	for chunk := range slices.Chunk(changes, n.batch) {
		message, err := proto.Marshal(&cnfv1.WatchChangesResponse{Changes: chunk})
		if err != nil {
			return nil, err
		}
		messages = append(messages, message)
	}
	return func() error {
		acks := make([]nats.PubAckFuture, len(messages))
		for i, message := range messages {
			var err error
			if acks[i], err = n.js.PublishAsync(natsStream, message); err != nil {
				return err
			}
		}
		for _, ack := range acks {
			select {
			case <-ack.Ok():
			case err := <-ack.Err():
				return err
			case <-n.ctx.Done():
				return n.ctx.Err()
			}
		}
		return nil
	}, nil
}

// watch speaks the NATS protocol directly, because nats.go would copy and queue each message.
// Its consumer is set up as that library's ordered one is.
func (n *natsServer) watch(ctx context.Context, _ watch) (stream, error) {
	conn, err := dialTCP(ctx, n.process.addr)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	inbox := nats.NewInbox()
	if _, err := fmt.Fprintf(conn, "CONNECT {\"verbose\":false,\"headers\":true}\r\nSUB %s 1\r\n", inbox); err != nil {
		return nil, err
	}
	r := bufio.NewReaderSize(conn, 64<<10)
	if _, err := io.WriteString(conn, "PING\r\n"); err != nil {
		return nil, err
	}
	for said := ""; said != "PONG\r\n"; {
		if said, err = r.ReadString('\n'); err != nil {
			return nil, err
		}
	}
	_, err = n.js.AddConsumer(natsStream, &nats.ConsumerConfig{
		DeliverSubject: inbox, DeliverPolicy: nats.DeliverNewPolicy, AckPolicy: nats.AckNonePolicy,
		FlowControl: true, Heartbeat: 5 * time.Second, MemoryStorage: true, Replicas: 1,
	})
	return func() (int, int, error) { return readNATS(r, conn) }, err
}

// readNATS takes one operation from the server, and answers it if it asks.
func readNATS(r *bufio.Reader, w io.Writer) (changes, size int, err error) {
	op, err := r.ReadSlice('\n')
	if err != nil {
		return 0, 0, err
	}
	op = bytes.TrimSpace(op)
	isStatus := bytes.HasPrefix(op, []byte("HMSG "))
	switch {
	case isStatus, bytes.HasPrefix(op, []byte("MSG ")):
	case string(op) == "PING":
		_, err = io.WriteString(w, "PONG\r\n")
		return 0, 0, err
	case bytes.HasPrefix(op, []byte("-ERR")):
		return 0, 0, fmt.Errorf("NATS says %q", op)
	default:
		return 0, 0, nil
	}
	if size, err = strconv.Atoi(string(op[bytes.LastIndexByte(op, ' ')+1:])); err != nil {
		return 0, 0, err
	}
	if isStatus {
		if words := bytes.Fields(op); len(words) == 6 { // flow control, with a reply subject
			_, err = fmt.Fprintf(w, "PUB %s 0\r\n\r\n", words[3])
		}
		_, skipErr := r.Discard(size + len("\r\n"))
		return 0, 0, errors.Join(err, skipErr)
	}
	counter := fieldCounter{field: changesField}
	for left := size; left > 0; {
		if _, err := r.Peek(1); err != nil {
			return 0, 0, err
		}
		piece, _ := r.Peek(min(left, r.Buffered()))
		_, _ = counter.Write(piece)
		taken, _ := r.Discard(len(piece))
		left -= taken
	}
	if _, err := r.Discard(len("\r\n")); err != nil {
		return 0, 0, err
	}
	changes, err = counter.total()
	return changes, size, err
}
