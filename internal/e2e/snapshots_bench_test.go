package e2e

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	stdbinary "encoding/binary"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// BenchmarkSnapshots reports the gateway's CPU time for one send_initial snapshot of
// phones of a real size, and for twenty at once. Its clients count the phones without
// decoding them, each on a connection of its own.
func BenchmarkSnapshots(b *testing.B) {
	path := storeOfPhones(b)
	c := startCUCM(b, simulator.Options{})
	c.SetDown(true) // The gateway would otherwise add to the store.
	g := startGateway(b, append(c.flags(), "--track", "Phone", "--store", path, "--retention", "0")...)
	defer g.signal(syscall.SIGTERM)
	g.awaitIndexes()

	for _, protocol := range []struct {
		name  string
		count func(ctx context.Context, base string, useGzip bool) (phones int, err error)
	}{{"grpc", countGRPCSnapshot}, {"rest", countRESTSnapshot}} {
		for _, encoding := range []string{"plain", "gzip"} {
			for _, clients := range []int{1, 20} {
				b.Run(fmt.Sprintf("%s/%s/clients=%d", protocol.name, encoding, clients), func(b *testing.B) {
					measureSnapshots(b, g, clients, func() (int, error) { return protocol.count(b.Context(), g.base, encoding == "gzip") })
				})
			}
		}
	}
}

// awaitIndexes waits for the indexes that a gateway builds in the background, whose CPU
// time would otherwise be measured too.
func (g *gateway) awaitIndexes() {
	eventually(g.t, "the copies to load", func() bool {
		tracking := g.cluster("default").GetTracking()
		return len(tracking) > 0 && all(tracking, (*cnfv1.Tracking).GetLoaded)
	})
	g.askUntilAnswered("/v1/objects:search?query=x1")
}

func measureSnapshots(b *testing.B, g *gateway, clients int, count func() (phones int, err error)) {
	var cpu, wall time.Duration
	for b.Loop() {
		began := time.Now()
		cpuBefore := g.cpuTime()
		var running sync.WaitGroup
		for range clients {
			running.Go(func() {
				phones, err := count()
				if err != nil || phones != *benchPhones {
					b.Errorf("a snapshot has %d phones, want %d: %v", phones, *benchPhones, err)
				}
			})
		}
		running.Wait()
		cpu += g.cpuTime() - cpuBefore
		wall += time.Since(began)
	}
	b.ReportMetric(cpu.Seconds()/float64(b.N), "gateway-CPU-s")
	b.ReportMetric(wall.Seconds()/float64(b.N), "wall-s")
	b.ReportMetric(g.peakMegabytes(), "peak-RSS-MB-so-far")
	b.ReportMetric(0, "ns/op")
}

// storeOfPhones returns the path of a store with a whole copy of -bench.phones phones.
// It loads one only if -bench.dir has none yet.
func storeOfPhones(b *testing.B) string {
	dir, err := filepath.Abs(cmp.Or(*benchDir, b.TempDir()))
	must(b, err)
	path := filepath.Join(dir, fmt.Sprintf("phones-%d.db", *benchPhones))
	if _, err := os.Stat(path); err == nil {
		return path
	}

	// The store gets its name once it is whole, so a run that is cut off leaves none.
	must(b, os.MkdirAll(dir, 0o700))
	loading, err := os.MkdirTemp(dir, "loading")
	must(b, err)
	defer os.RemoveAll(loading)
	file := filepath.Join(loading, storeFile)
	c := startCUCM(b, simulator.Options{Phones: *benchPhones, FullPhones: true})
	g := startGateway(b, append(c.flags(), "--track", "Phone", "--fetch-rate", "5000", "--poll-interval", "2s", "--store", file)...)
	g.awaitFetches()
	g.signal(syscall.SIGTERM)
	must(b, os.Rename(file, path))
	return path
}

func countRESTSnapshot(ctx context.Context, base string, useGzip bool) (phones int, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, base+"/v1/changes:watch?types=Phone&send_initial", nil)
	if err != nil {
		return 0, err
	}
	reply, err := (&http.Transport{DisableCompression: !useGzip}).RoundTrip(req)
	if err != nil {
		return 0, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK || reply.Uncompressed != useGzip {
		return 0, fmt.Errorf("HTTP %d, gzip %t", reply.StatusCode, reply.Uncompressed)
	}

	const longestBatch = 5 << 20
	batches := bufio.NewReaderSize(reply.Body, longestBatch)
	for {
		batch, err := batches.ReadSlice('\n')
		if err != nil {
			return phones, err
		}
		count := bytes.Count(batch, []byte("ACTION_ADD"))
		phones += count
		if count == 0 && bytes.Contains(batch, []byte("initialDone")) {
			return phones, nil
		}
	}
}

func countGRPCSnapshot(ctx context.Context, base string, useGzip bool) (phones int, err error) {
	watch, err := openCountingWatch(ctx, base, &cnfv1.WatchChangesRequest{Types: []string{"Phone"}, SendInitial: true}, useGzip)
	if err != nil {
		return 0, err
	}
	defer watch.close()
	for {
		count, envelope, err := watch.next()
		phones += count
		if err != nil || envelope.GetInitialDone() {
			return phones, err
		}
	}
}

// grpcHeaderBytes is a gRPC message's flag byte and length.
const grpcHeaderBytes = 5

// countingWatch is a gRPC watch, on a connection of its own, that decodes no changes.
type countingWatch struct {
	transport *http.Transport
	body      io.ReadCloser
	// The rest is reused for each batch.
	received, inflated bytes.Buffer
	inflater           gzip.Reader
}

func openCountingWatch(ctx context.Context, base string, request *cnfv1.WatchChangesRequest, useGzip bool) (*countingWatch, error) {
	message, err := proto.MarshalOptions{}.MarshalAppend(make([]byte, grpcHeaderBytes), request)
	if err != nil {
		return nil, err
	}
	stdbinary.BigEndian.PutUint32(message[1:], uint32(len(message)-grpcHeaderBytes))
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, base+cnfv1.ChangeService_WatchChanges_FullMethodName, bytes.NewReader(message))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/grpc")
	if useGzip {
		req.Header.Set("Grpc-Encoding", "gzip")
	}

	// The gRPC library for Go takes frames of this size, the smallest that HTTP/2 allows.
	const frameBytes = 16 << 10
	w := &countingWatch{transport: &http.Transport{Protocols: &http.Protocols{}, HTTP2: &http.HTTP2Config{MaxReadFrameSize: frameBytes}}}
	w.transport.Protocols.SetUnencryptedHTTP2(true)
	reply, err := w.transport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	w.body = reply.Body
	return w, nil
}

func (w *countingWatch) close() {
	_ = w.body.Close()
	w.transport.CloseIdleConnections()
}

// next returns the number of changes in the next batch, and the rest of that batch.
func (w *countingWatch) next() (changes int, envelope *cnfv1.WatchChangesResponse, err error) {
	message, err := w.receive()
	if err != nil {
		return 0, nil, err
	}
	const changesField = 1
	var others []byte
	for len(message) > 0 {
		field, _, length := protowire.ConsumeField(message)
		if length < 0 {
			return 0, nil, protowire.ParseError(length)
		}
		if field == changesField {
			changes++
		} else {
			others = append(others, message[:length]...)
		}
		message = message[length:]
	}
	envelope = &cnfv1.WatchChangesResponse{}
	return changes, envelope, proto.Unmarshal(others, envelope)
}

func (w *countingWatch) receive() ([]byte, error) {
	var header [grpcHeaderBytes]byte
	if _, err := io.ReadFull(w.body, header[:]); err != nil {
		return nil, err
	}
	w.received.Reset()
	if _, err := io.CopyN(&w.received, w.body, int64(stdbinary.BigEndian.Uint32(header[1:]))); err != nil {
		return nil, err
	}
	if isCompressed := header[0] == 1; !isCompressed {
		return w.received.Bytes(), nil
	}
	if err := w.inflater.Reset(&w.received); err != nil {
		return nil, err
	}
	w.inflated.Reset()
	_, err := w.inflater.WriteTo(&w.inflated)
	return w.inflated.Bytes(), err
}
