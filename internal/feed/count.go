package feed

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// maxBuckets bounds the buckets of one answer. Empty ones are not in it.
	maxBuckets = 10_000
	// maxCountBytes keeps an answer within the 1 MiB of a page on gRPC.
	maxCountBytes = 1000 << 10
	// bucketBytes and countBytes are the most that a bucket and a count take in an
	// answer, without their lists and texts.
	bucketBytes = 24
	countBytes  = 25
)

// Count counts the changes that a subscription to req would get. interval is the length
// of a bucket, in whole microseconds, or 0 for one bucket.
func Count(ctx context.Context, c Cluster, scope Scope, req Request, interval time.Duration) (*cnfv1.CountChangesResponse, error) {
	// Opening a subscription gives the request the meaning that it has in a list. It is
	// never read, and starts at the end, where retention cannot have passed it.
	req.Cursor = queue.Latest
	s, err := Open(ctx, c, scope, req)
	if err != nil {
		return nil, err
	}
	counter := newCounter(req, interval, c.Log.Info().OldestTime)
	counter.isUncertain = uncertainty(s.query.Filter.Tags)
	expired, err := c.Log.Count(ctx, s.query, counter.bucketEnd, counter.add)
	if err != nil {
		return nil, err
	}

	response := counter.response()
	response.QueueInfo = QueueInfoMessage(c.Log.Info())
	response.Warnings = slices.Clone(s.Warnings())
	response.ExpiredTime = Timestamp(expired)
	if !expired.IsZero() {
		response.Warnings = append(response.Warnings, fmt.Sprintf(
			"retention has dropped the changes up to %s, so the counts until then are incomplete", expired.UTC().Format(time.RFC3339Nano)))
	}
	return response, nil
}

// uncertainty returns a function that reports whether a change which has passed a filter
// on these tags only may touch them. It returns nil if there are no tags.
func uncertainty(tags []string) func(*queue.Entry) bool {
	if len(tags) == 0 {
		return nil
	}
	match := queue.Filter{Tags: tags}.Matcher()
	return func(e *queue.Entry) bool {
		if e.Action != queue.ActionUpdate || len(e.Tags) == 0 {
			return true
		}
		// Without DoGet, an update passes only if it lists one of the fields.
		return !match(&queue.Entry{Action: queue.ActionUpdate, Tags: e.Tags})
	}
}

// counter sorts changes into buckets. Its times are microseconds since 1970, because
// the log keeps no finer ones, and a time.Duration spans only 292 years.
type counter struct {
	// Buckets begin at origin and at every multiple of interval from it.
	origin, interval int64
	// lastInstant is the last time before the request's until.
	lastInstant int64
	// isUncertain may be nil.
	isUncertain func(*queue.Entry) bool
	buckets     map[int64]*bucket
	bytes       int
}

type bucket struct {
	counts map[countKey]*cnfv1.Count
	gaps   []*queue.Entry
}

type countKey struct {
	objectType string
	action     queue.Action
}

func newCounter(req Request, interval time.Duration, oldest time.Time) *counter {
	c := &counter{interval: interval.Microseconds(), lastInstant: math.MaxInt64, buckets: map[int64]*bucket{}}
	switch {
	case !req.Since.IsZero():
		c.origin = ceilMicros(req.Since)
	case interval == 0:
		// A log that was empty a moment ago can have only entries from about now.
		c.origin = cmp.Or(oldest, time.Now()).UnixMicro()
	}
	if !req.Until.IsZero() {
		c.lastInstant = ceilMicros(req.Until) - 1
	}
	return c
}

func ceilMicros(t time.Time) int64 {
	return t.Add(time.Microsecond - 1).UnixMicro()
}

// bucketStart returns the start of the bucket for an entry observed at t. A gap that
// began in the window and ended after it belongs to the window's last bucket.
func (c *counter) bucketStart(t time.Time) int64 {
	if c.interval == 0 {
		return c.origin
	}
	elapsed := max(min(t.UnixMicro(), c.lastInstant)-c.origin, 0)
	return c.origin + elapsed - elapsed%c.interval
}

func (c *counter) bucketEnd(t time.Time) time.Time {
	if c.interval == 0 {
		return time.UnixMicro(math.MaxInt64)
	}
	return time.UnixMicro(c.bucketStart(t) + c.interval)
}

// add records a gap, or n changes like e. It fails once the answer is too large.
func (c *counter) add(e *queue.Entry, n uint64) error {
	start := c.bucketStart(e.Observed)
	b := c.buckets[start]
	if b == nil {
		if len(c.buckets) == maxBuckets {
			return invalid("the answer would have more than %d buckets: give a longer interval, or a shorter time", maxBuckets)
		}
		b = &bucket{counts: map[countKey]*cnfv1.Count{}}
		c.buckets[start] = b
		c.bytes += bucketBytes
	}

	if e.Gap != nil {
		b.gaps = append(b.gaps, e)
		c.bytes += countBytes + proto.Size(NewItem(e, nil).Message())
	} else {
		key := countKey{objectType: e.Type, action: e.Action}
		count := b.counts[key]
		if count == nil {
			count = &cnfv1.Count{Type: object.ValidText(e.Type), Action: actionMessages[e.Action]}
			b.counts[key] = count
			c.bytes += countBytes + len(count.Type)
		}
		count.Count += n
		if c.isUncertain != nil && c.isUncertain(e) {
			count.UncertainCount = new(count.GetUncertainCount() + n)
		}
	}
	if c.bytes > maxCountBytes {
		return invalid("the answer would be larger than 1 MiB: give a longer interval, a shorter time or fewer types")
	}
	return nil
}

func (c *counter) response() *cnfv1.CountChangesResponse {
	response := &cnfv1.CountChangesResponse{}
	for _, start := range slices.Sorted(maps.Keys(c.buckets)) {
		b := c.buckets[start]
		m := &cnfv1.Bucket{StartTime: timestamppb.New(time.UnixMicro(start))}
		m.Counts = slices.SortedFunc(maps.Values(b.counts), func(x, y *cnfv1.Count) int {
			return cmp.Or(cmp.Compare(x.GetType(), y.GetType()), cmp.Compare(x.GetAction(), y.GetAction()))
		})
		for _, count := range m.Counts {
			response.Total += count.GetCount()
		}
		slices.SortFunc(b.gaps, func(x, y *queue.Entry) int { return cmp.Compare(x.Seq, y.Seq) })
		for _, gap := range b.gaps {
			m.Gaps = append(m.Gaps, NewItem(gap, nil).Message())
		}
		response.Buckets = append(response.Buckets, m)
	}
	return response
}
