package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

func sevenChanges(t *testing.T, marshal func(proto.Message) ([]byte, error)) []byte {
	t.Helper()
	data, err := marshal(&cnfv1.ListChangesResponse{Changes: madeUpChanges(0, 7), NextCursor: "\n\n", HasMore: true})
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestFieldsAreCountedHoweverSplit(t *testing.T) {
	data := sevenChanges(t, proto.Marshal)
	for size := 1; size <= len(data); size++ {
		c := fieldCounter{field: changesField}
		for piece := range slices.Chunk(data, size) {
			_, _ = c.Write(piece)
		}
		if n, err := c.total(); n != 7 || err != nil {
			t.Fatalf("in pieces of %d: %d, %v", size, n, err)
		}
	}
	c := fieldCounter{field: changesField}
	_, _ = c.Write(data[:20])
	if _, err := c.total(); err == nil {
		t.Error("a message that was cut short was counted")
	}
}

func TestMarkersAreCountedHoweverSplit(t *testing.T) {
	for marker, text := range map[string][]byte{
		jsonMarker: sevenChanges(t, protojson.MarshalOptions{EmitUnpopulated: true}.Marshal),
		xmlMarker:  renderPage(7, 8, madeUpChanges(0, 7)),
	} {
		for want, ok := range map[int]bool{6: false, 7: true, 8: false} {
			if _, err := scan(bytes.NewReader(text), marker).expect(want); (err == nil) != ok {
				t.Errorf("%s: expecting %d of 7: %v", marker, want, err)
			}
		}
		next := scan(iotest.OneByteReader(bytes.NewReader(text)), marker)
		if _, err := next.expect(7); err != nil {
			t.Errorf("%s, a byte at a time: %v", marker, err)
		}
		if _, err := next.expect(1); err == nil {
			t.Errorf("%s, a byte at a time: found an eighth", marker)
		}
	}
}

func TestNATSClientCountsAndAnswers(t *testing.T) {
	data := sevenChanges(t, proto.Marshal)
	said := fmt.Sprintf("PING\r\nHMSG in 1 flow 4 4\r\n1234\r\nHMSG in 1 4 4\r\n1234\r\nMSG in 1 ack %d\r\n%s\r\n", len(data), data)
	r, answers := bufio.NewReaderSize(strings.NewReader(said), 32), new(strings.Builder)
	size, err := stream(func() (int, int, error) { return readNATS(r, answers) }).expect(7)
	if err != nil || size != len(data) || answers.String() != "PONG\r\nPUB flow 0\r\n\r\n" {
		t.Errorf("read %d of %d bytes, answered %q: %v", size, len(data), answers, err)
	}
	if rest, _ := io.ReadAll(r); len(rest) > 0 {
		t.Errorf("left %q", rest)
	}
}

func TestTransactionsAreCountedHoweverSplit(t *testing.T) {
	// Ready, a row that looks like it, ready within a transaction, and ready.
	const said = "Z\x00\x00\x00\x05I" + "D\x00\x00\x00\x0aZ\x00\x00\x00\x05I" + "Z\x00\x00\x00\x05T" + "Z\x00\x00\x00\x05I"
	var db database
	if err := db.count(iotest.OneByteReader(strings.NewReader(said))); !errors.Is(err, io.EOF) || db.transactions.Load() != 2 {
		t.Errorf("counted %d, want 2: %v", db.transactions.Load(), err)
	}
}

func TestStatistics(t *testing.T) {
	runs := []sample{{wallTime: 9}, {wallTime: 1}, {wallTime: 2}, {wallTime: 4}}
	if odd, even := medians(runs[:3])[wallTime], medians(runs)[wallTime]; odd != 2 || even != 3 {
		t.Errorf("medians are %v and %v", odd, even)
	}
	var values []float64
	for v := 200; v > 0; v-- {
		values = append(values, float64(v))
	}
	if mid, high := percentile(values, 50), percentile(values, 99); mid != 100 || high != 198 {
		t.Errorf("percentiles are %v and %v", mid, high)
	}
}

func TestVerdicts(t *testing.T) {
	took := func(seconds float64) result { return result{"peer", sample{wallTime: seconds}} }
	for want, l := range map[string]line{
		"500 ms|1.5 s (peer)|3.00× less|3× less|met":        {ours: took(0.5), theirs: took(1.5), target: timesBetter(3)},
		"500 ms|1.4 s (peer)|2.80× less|3× less|**missed**": {ours: took(0.5), theirs: took(1.4), target: timesBetter(3)},
		"3 s|2 s (peer)|1.50× more|within 2×|met":           {ours: took(3), theirs: took(2), target: withinTimes(2)},
		"5 s|2 s (peer)|2.50× more|within 2×|**missed**":    {ours: took(5), theirs: took(2), target: withinTimes(2)},
		"1 s|||under 1 s|**missed**":                        {ours: took(1), target: target{under: 1}},
		"1 s|||no more|":                                    {ours: took(0.9999), target: timesBetter(1)},
	} {
		l.metric = wallTime
		if got := strings.Join(l.cells()[2:], "|"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
