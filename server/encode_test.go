package server

import (
	"bytes"
	"encoding/json"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

func randomEntry(r *rand.Rand) *queue.Entry {
	text := func() string {
		parts := []string{"", "a", "pin", "\"\\/", "\x00\b\f\n\r\t\x1f\x7f", "é\u2028😀", "<pin>1</pin>", " !", strings.Repeat("long", 1<<r.IntN(13))}
		return parts[r.IntN(len(parts))] + parts[r.IntN(2)*r.IntN(len(parts))]
	}
	moment := func() time.Time {
		unit := int64(math.Pow10(3 * r.IntN(4)))
		return []time.Time{{}, time.Unix(r.Int64N(4e9)-1e9, r.Int64N(1e9)/unit*unit), time.Unix(0, r.Int64N(1000)*unit%1e9)}[r.IntN(3)]
	}
	e := &queue.Entry{
		Observed: moment(), QueueID: text(), ChangeID: r.Uint64() >> r.IntN(65), Type: text(), UUID: text(),
		Action: queue.Action(r.IntN(5)), DoGet: r.IntN(2) == 0, ServiceType: text(), Name: text(),
	}
	if e.Action == queue.ActionGap {
		e.Gap = &queue.Gap{Reason: queue.GapReason(r.IntN(3)), Start: moment()}
	} else {
		e.Derived = r.IntN(3) == 0
	}
	for range r.IntN(4) {
		e.Tags = append(e.Tags, queue.Tag{Name: text(), Value: text(), Old: []*string{nil, new(text())}[r.IntN(2)]})
	}
	return e
}

func TestFastEncodersGiveThePlainOnesBytes(t *testing.T) {
	// A new field must be added to both, and to randomEntry.
	if n := (&cnfv1.Change{}).ProtoReflect().Descriptor().Fields().Len() + (&cnfv1.ChangedTag{}).ProtoReflect().Descriptor().Fields().Len(); n != 18 {
		t.Fatalf("the encoders know 18 fields, and the messages have %d", n)
	}
	r := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		e := randomEntry(r)
		want, err := proto.Marshal(&cnfv1.ListChangesResponse{Changes: []*cnfv1.Change{changeMessage(e)}})
		if got := appendProto([]byte("x"), e)[1:]; err != nil || !bytes.Equal(got, want) {
			t.Fatalf("proto: %v\n got %q\nwant %q", err, got, want)
		}
		var compact bytes.Buffer
		if want, err = jsonFormat.Marshal(changeMessage(e)); err == nil {
			err = json.Compact(&compact, want)
		}
		if got := appendJSON([]byte("x"), e)[1:]; err != nil || !bytes.Equal(got, compact.Bytes()) {
			t.Fatalf("JSON: %v\n got %s\nwant %s", err, got, &compact)
		}
	}
}

func TestPiecesAreWrittenWholeAcrossChunks(t *testing.T) {
	r, enc := rand.New(rand.NewPCG(3, 4)), &newEncodings().json
	entries := loggedEntries(t, r, 150)
	for i := range 120 {
		b := builder{encoding: enc, page: &page{maxSize: math.MaxInt, maxMemory: math.MaxInt}, shareAfter: uint64(r.IntN(200))}
		var want [][]byte
		for from, step := r.IntN(160), 1+r.IntN(2); from < len(entries); from += step {
			b.addEntry(entries[from])
			want = append(want, appendJSON(nil, entries[from]))
		}
		for range i % 2 * 20 { // pushes older pieces out
			enc.addSlab()
		}
		var got bytes.Buffer
		if err := writeJoined(&got, []byte("["), b.finish(), []byte("]")); err != nil || got.String() != "["+string(bytes.Join(want, []byte(",")))+"]" {
			t.Fatalf("%d pieces came out wrong: %v", len(want), err)
		}
		if len(want) > 0 {
			b.release()
		}
	}
}

// loggedEntries returns random entries, each with a cursor of its own.
func loggedEntries(t *testing.T, r *rand.Rand, n uint64) []*queue.Entry {
	batch := queue.Batch{QueueID: "q", FirstID: 1, NextID: n + 1}
	for id := range n {
		e := randomEntry(r)
		e.ChangeID, e.Action, e.Gap = id+1, queue.ActionUpdate, nil
		batch.Changes = append(batch.Changes, e)
	}
	db, err := store.Open(t.Context(), store.Memory)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	s, _ := db.Log(t.Context(), "default")
	log, _ := queue.Open(t.Context(), s, queue.Options{})
	if err := log.Append(t.Context(), batch); err != nil {
		t.Fatal(err)
	}
	return batch.Changes
}

func BenchmarkEncode(b *testing.B) {
	e := &queue.Entry{
		Observed: time.Now(), QueueID: "k7Rw2bQx", ChangeID: 10004, Type: "Phone", UUID: "0c1d2e3f-4a5b-6c7d-8e9f-a0b1c2d3e4f5", Action: queue.ActionUpdate,
		Tags: []queue.Tag{{Name: "description", Value: "Reception"}, {Name: "versionStamp", Value: "{1680793930-318B7ADF}"}},
	}
	for name, encode := range map[string]func([]byte) []byte{
		"proto/fast":  func(to []byte) []byte { return appendProto(to, e) },
		"proto/plain": func(to []byte) []byte { to, _ = appendProtoMessage(to, changeMessage(e)); return to },
		"json/fast":   func(to []byte) []byte { return appendJSON(to, e) },
		"json/plain":  func(to []byte) []byte { to, _ = jsonFormat.MarshalAppend(to, changeMessage(e)); return to },
	} {
		b.Run(name, func(b *testing.B) {
			for to := []byte(nil); b.Loop(); {
				to = encode(to[:0])
			}
		})
	}
}
