package main

import (
	"context"
	"fmt"
	"math"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
)

// dial returns a gRPC connection with grpc-go's default flow control.
func (s *scope) dial(p *process, options ...grpc.DialOption) (*grpc.ClientConn, error) {
	transport := insecure.NewCredentials()
	if s.security != nil {
		transport = credentials.NewTLS(s.security.client)
	}
	defaults := []grpc.DialOption{
		grpc.WithTransportCredentials(transport),
		grpc.WithContextDialer(dialTCP),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
	}
	conn, err := grpc.NewClient("passthrough:///"+p.addr, append(defaults, options...)...)
	if err != nil {
		return nil, err
	}
	s.onEnd(func() { _ = conn.Close() })
	return conn, nil
}

// tally stands in for a reply that is counted, not decoded.
type tally struct {
	field         protowire.Number
	changes, size int
}

// tallyCodec counts into a *tally, and is plain protobuf for anything else.
type tallyCodec struct{}

func (tallyCodec) Name() string { return "proto" }

func (tallyCodec) Marshal(v any) (mem.BufferSlice, error) {
	data, err := proto.Marshal(v.(proto.Message))
	return mem.BufferSlice{mem.SliceBuffer(data)}, err
}

func (tallyCodec) Unmarshal(data mem.BufferSlice, v any) (err error) {
	t, ok := v.(*tally)
	if !ok {
		whole := data.MaterializeToBuffer(mem.DefaultBufferPool())
		defer whole.Free()
		return proto.Unmarshal(whole.ReadOnlyData(), v.(proto.Message))
	}
	counter := fieldCounter{field: t.field}
	for _, piece := range data {
		_, _ = counter.Write(piece.ReadOnlyData())
	}
	t.size = data.Len()
	t.changes, err = counter.total()
	return err
}

// openStream sends a watch's request, and reads the server's first answer.
func (s *scope) openStream(ctx context.Context, p *process, conn *grpc.ClientConn, desc *grpc.StreamDesc, method string, request, first proto.Message, options ...grpc.CallOption) (_ grpc.ClientStream, err error) {
	if conn == nil {
		var through []grpc.DialOption
		if s.link != nil {
			through = append(through, grpc.WithContextDialer(s.link.dial))
		}
		conn, err = s.dial(p, through...)
		if err != nil {
			return nil, err
		}
	}
	call, err := conn.NewStream(ctx, desc, method, append(options, grpc.ForceCodecV2(tallyCodec{}))...)
	if err != nil {
		return nil, err
	}
	if err := call.SendMsg(request); err != nil {
		return nil, fmt.Errorf("send the request: %w", err)
	}
	return call, call.RecvMsg(first)
}

func countField(call grpc.ClientStream, field protowire.Number) stream {
	t := new(tally)
	return func() (int, int, error) {
		*t = tally{field: field}
		err := call.RecvMsg(t)
		return t.changes, t.size, err
	}
}
