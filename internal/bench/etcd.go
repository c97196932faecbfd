package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// eventsField is the number of the events field in etcd's WatchResponse.
const eventsField = 11

// etcdMaxTxn is the default of --max-txn-ops.
const etcdMaxTxn = 128

var etcd = etcdWith(etcdMaxTxn)

// etcdWith returns an etcd contender that writes the given number of changes in each
// transaction.
func etcdWith(batch int) contender {
	return contender{name: "etcd", needs: &etcdProgram, start: func(s *scope) (system, error) {
		e := &etcdServer{scope: s, batch: batch}
		return e, e.launch()
	}}
}

// etcdServer keeps each change under a short key of its own.
type etcdServer struct {
	*scope
	batch   int
	process *process
	kv      etcdserverpb.KVClient
}

func (e *etcdServer) launch() error {
	binary, err0 := e.build(etcdProgram)
	addr, err1 := freeAddress()
	peer, err2 := freeAddress()
	err := errors.Join(err0, err1, err2)
	if err != nil {
		return err
	}
	args := []string{
		"--data-dir", filepath.Join(e.dir, "etcd"), "--max-txn-ops", strconv.Itoa(e.batch),
		"--listen-client-urls", e.url(addr), "--advertise-client-urls", e.url(addr),
		"--listen-peer-urls", "http://" + peer, "--initial-advertise-peer-urls", "http://" + peer, "--initial-cluster", "default=http://" + peer,
	}
	if e.security != nil {
		// Over TLS, etcd puts gRPC behind net/http unless HTTP has a port of its own.
		// Its makers advise that port, and it makes etcd faster.
		web, err := freeAddress()
		if err != nil {
			return err
		}
		args = append(args, "--cert-file", e.security.certFile, "--key-file", e.security.keyFile, "--listen-client-http-urls", e.url(web))
	}
	e.process, err = e.start(addr, binary, args...)
	if err != nil {
		return err
	}
	conn, err := e.dial(e.process)
	if err != nil {
		return err
	}
	e.kv = etcdserverpb.NewKVClient(conn)
	_, err = e.kv.Range(e.ctx, &etcdserverpb.RangeRequest{Key: []byte("ready")}, grpc.WaitForReady(true))
	return err
}

func (e *etcdServer) server() *process { return e.process }

func (e *etcdServer) restart() error {
	if err := e.process.stop(); err != nil {
		return err
	}
	return e.launch()
}

func (e *etcdServer) stage(changes []*cnfv1.Change) (func() error, error) {
	var txns []*etcdserverpb.TxnRequest
	for chunk := range slices.Chunk(changes, e.batch) {
		txn := new(etcdserverpb.TxnRequest)
		for _, c := range chunk {
			value, err := proto.Marshal(c)
			if err != nil {
				return nil, err
			}
			put := &etcdserverpb.PutRequest{Key: fmt.Appendf(nil, "c%06d", c.GetChangeId()), Value: value}
			txn.Success = append(txn.Success, &etcdserverpb.RequestOp{Request: &etcdserverpb.RequestOp_RequestPut{RequestPut: put}})
		}
		txns = append(txns, txn)
	}
	return func() error {
		if len(changes) == 1 {
			_, err := e.kv.Put(e.ctx, txns[0].GetSuccess()[0].GetRequestPut())
			return err
		}
		for _, txn := range txns { // one at a time, since a feed has an order
			if _, err := e.kv.Txn(e.ctx, txn); err != nil {
				return err
			}
		}
		return nil
	}, nil
}

func (e *etcdServer) watch(ctx context.Context, w watch) (stream, error) {
	create := &etcdserverpb.WatchCreateRequest{Key: []byte("c"), RangeEnd: []byte("d")}
	if w.oldest {
		create.StartRevision = 1
	}
	call, err := e.openStream(ctx, e.process, w.conn, &grpc.StreamDesc{ServerStreams: true, ClientStreams: true}, "/etcdserverpb.Watch/Watch",
		&etcdserverpb.WatchRequest{RequestUnion: &etcdserverpb.WatchRequest_CreateRequest{CreateRequest: create}}, new(etcdserverpb.WatchResponse))
	if err != nil || !w.decode {
		return countField(call, eventsField), err
	}
	var seen order
	return func() (int, int, error) {
		var batch etcdserverpb.WatchResponse
		if err := call.RecvMsg(&batch); err != nil {
			return 0, 0, err
		}
		for _, event := range batch.GetEvents() {
			c := new(cnfv1.Change)
			if err := errors.Join(proto.Unmarshal(event.GetKv().GetValue(), c), seen.check(c)); err != nil {
				return 0, 0, err
			}
		}
		return len(batch.GetEvents()), 0, nil
	}, nil
}
