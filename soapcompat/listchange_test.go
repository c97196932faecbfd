package soapcompat_test

import (
	"bytes"
	"context"
	"errors"
	"reflect"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/queue"
	"github.com/cnfgw/cnfgw/soapcompat"
)

type sourceFunc func(context.Context) error

func (f sourceFunc) Sync(ctx context.Context) error { return f(ctx) }

func TestPagesEndAtGaps(t *testing.T) {
	for name, opts := range map[string]queue.Options{"tail": {}, "store": noTail} {
		t.Run(name, func(t *testing.T) {
			g := newGateway(t, "", opts)
			g.log.SetSource(sourceFunc(func(context.Context) error { return nil }))
			g.append(t, batch(queue.NoGap, "old", 1, 2, 3))
			g.append(t, batch(queue.GapRestart, "new", 1, 2))
			g.append(t, batch(queue.GapOverflow, "new", 50, 51))

			g.list(t, from("old", 2)).wantPage(queueInfo{1, 3, 4, "old"}, 2, 3)
			g.list(t, from("old", 2), objects("User")).wantPage(queueInfo{1, 3, 4, "old"})
			g.list(t, from("old", 4)).wantFault(otherQueue)
			g.list(t, from("old", 50)).wantFault(otherQueue)

			g.list(t, from("new", 1)).wantPage(queueInfo{1, 2, 3, "new"}, 1, 2)
			g.list(t, from("new", 3)).wantFault(tooOld)
			g.list(t, from("new", 49)).wantFault(tooOld)

			g.list(t).wantPage(queueInfo{50, 51, 52, "new"}, 50, 51)
			g.list(t, from("new", 52)).wantPage(queueInfo{50, 51, 52, "new"})
			g.list(t, from("new", 53)).wantFault(tooNew)
		})
	}
}

func TestFirstCall(t *testing.T) {
	for _, tc := range []struct {
		mode         soapcompat.FirstCall
		seenBaseline bool
		want         []uint64
	}{
		{"", false, []uint64{6, 100_005}},
		{"", true, nil},
		{soapcompat.FirstCallAuto, false, []uint64{6, 100_005}},
		{soapcompat.FirstCallAuto, true, nil},
		{soapcompat.FirstCallAll, true, []uint64{6, 100_005}},
		{soapcompat.FirstCallBaseline, false, nil},
	} {
		g := newGateway(t, tc.mode, queue.Options{})
		// The call itself causes the first poll, which is what shows a baseline.
		g.log.SetSource(sourceFunc(func(ctx context.Context) error {
			b := batch(queue.NoGap, "q", 5, 6, 100_005)
			b.Baseline = tc.seenBaseline
			return g.log.Append(ctx, b)
		}))
		for range 2 {
			g.list(t).wantPage(queueInfo{5, 100_005, 100_006, "q"}, tc.want...)
		}
	}
}

func TestEmptyQueue(t *testing.T) {
	g := newGateway(t, "", queue.Options{})
	g.append(t, queue.Batch{QueueID: "q", FirstID: 1, NextID: 1})
	g.list(t).wantPage(queueInfo{1, 0, 1, "q"})
	r := g.list(t, from("q", 1))
	r.wantPage(queueInfo{1, 0, 1, "q"})
	if !bytes.Contains(r.body, []byte("<changes>")) {
		t.Errorf("the schema requires changes even when empty: %s", r.body)
	}
}

func TestRetention(t *testing.T) {
	g := newGateway(t, "", noTail)
	g.append(t, batch(queue.NoGap, "q", span(1, 10)...))
	g.keep(t.Context(), 8, 3)
	g.list(t, from("q", 2)).wantFault(tooOld)
	g.list(t, from("q", 3)).wantPage(queueInfo{3, 10, 11, "q"}, span(3, 10)...)

	overtake := func(entries, firstID uint64) {
		hook := func() error {
			g.store.beforeScan.Store(nil)
			g.keep(t.Context(), entries, firstID)
			return nil
		}
		g.store.beforeScan.Store(&hook)
	}
	overtake(6, 5)
	g.list(t, from("q", 3)).wantFault(tooOld)
	// A first call moves on instead, and says where to.
	overtake(3, 8)
	g.list(t).wantPage(queueInfo{8, 10, 11, "q"}, 8, 9, 10)
}

func TestUnavailable(t *testing.T) {
	const cucm, store = "cannot reach CUCM", "cannot read its change log"
	var behind atomic.Int64
	g := newGateway(t, "", queue.Options{TailBytes: 1, Now: func() time.Time {
		return time.Now().Add(-time.Duration(behind.Load()))
	}})
	down := errors.New("connection refused")
	g.log.SetSource(sourceFunc(func(context.Context) error { return down }))
	g.list(t).wantUnavailable(cucm)

	g.append(t, batch(queue.NoGap, "q", 1, 2))
	all := queueInfo{1, 2, 3, "q"}
	g.list(t, from("q", 4)).wantUnavailable(cucm)
	g.list(t, from("unknown", 1)).wantUnavailable(cucm)

	failFor := func(d time.Duration) {
		g.append(t, queue.Batch{QueueID: "q", FirstID: 3, NextID: 3})
		behind.Store(int64(d))
		g.log.Fail(down)
	}
	failFor(30 * time.Second)
	g.list(t, from("q", 3)).wantPage(all)

	failFor(time.Minute)
	g.list(t, from("q", 3)).wantUnavailable(cucm)
	serve(t, g.handler(t, soapcompat.FirstCallBaseline)).list(t).wantUnavailable(cucm)
	g.list(t, from("q", 2)).wantPage(all, 2)
	g.list(t).wantPage(all, 1, 2)

	g.append(t, queue.Batch{QueueID: "q", FirstID: 3, NextID: 3})
	g.list(t, from("q", 3)).wantPage(all)

	broken := func() error { return errors.New("disk error in /private/log.db") }
	g.store.beforeScan.Store(&broken)
	g.list(t, from("q", 1)).wantUnavailable(store)
	r := g.list(t, from("q", 2))
	r.wantUnavailable(store)
	if bytes.Contains(r.body, []byte("private")) {
		t.Errorf("the reply shows the store's error: %s", r.body)
	}
	g.store.beforeScan.Store(nil)
	g.store.afterTypes.Store(&broken)
	g.list(t, objects("Gadget")).wantUnavailable(store)
}

func TestObjectList(t *testing.T) {
	g := newGateway(t, "", noTail)
	b := batch(queue.NoGap, "q", span(1, 5)...)
	for i, name := range []string{"Phone", "User", "Gadget", "gadget", "Line"} {
		b.Changes[i].Type = name
	}
	g.append(t, b)
	all := queueInfo{1, 5, 6, "q"}

	g.list(t, objects(" PHONE\n", "user", "Phone")).wantPage(all, 1, 2)
	g.list(t, objects("GADGET", "", "line")).wantPage(all, 3, 4, 5)
	g.list(t, objects("Nothing")).wantPage(all)

	many := []string{"Line"}
	for id := range uint64(5000) {
		many = append(many, uuid(id))
	}
	g.list(t, objects(many...)).wantPage(all, 5)

	// The log first meets this type just after the gateway has looked it up.
	arrive := func() error {
		b := batch(queue.NoGap, "q", 6)
		b.Changes[0].Type = "Widget"
		return g.log.Append(t.Context(), b)
	}
	g.store.afterTypes.Store(&arrive)
	g.list(t, from("q", 6), objects("widget")).wantPage(queueInfo{1, 6, 7, "q"}, 6)
}

func TestValuesRoundTrip(t *testing.T) {
	const awkward = " <a b=\"c\" d='e'>&amp; ]]> \r\n\r\t\n é 電話 😀 \u0085\u2028\ufffd "
	g := newGateway(t, "", noTail)
	b := batch(queue.NoGap, awkward, 1, 2, 3, 4)
	b.Changes[0].ServiceType = awkward
	b.Changes[0].Tags = []queue.Tag{{Name: awkward, Value: awkward}, {Name: "x"}, {Name: "x", Value: "a\x00b\xffc\uffff"}}
	b.Changes[1].Action, b.Changes[1].DoGet = queue.ActionUnknown, true
	b.Changes[1].Original = &queue.Original{Type: " phone", UUID: "{AB-CD}", Action: "z"}
	b.Changes[2].Type = "User"
	b.Changes[2].Tags = []queue.Tag{{Name: "pin", Value: "1234"}, {Name: "a/Password", Value: "swordfish"}, {Name: "code", Value: "7"}}
	b.Changes[3].Type, b.Changes[3].Original = "FacInfo", &queue.Original{Type: " facInfo", UUID: "f", Action: "u"}
	b.Changes[3].Tags = []queue.Tag{{Name: "code", Value: "7"}}
	g.append(t, b)

	r := g.list(t)
	got := r.wantPage(queueInfo{1, 4, 5, awkward}, 1, 2, 3, 4)
	want := []change{
		{Type: "Phone", UUID: uuid(1), ID: 1, Action: "u", ServiceType: awkward, Tags: []tag{{awkward, awkward}, {"x", ""}, {"x", "a\ufffdb\ufffdc\ufffd"}}},
		{Type: " phone", UUID: "{AB-CD}", ID: 2, Action: "z"},
		{Type: "User", UUID: uuid(3), ID: 3, Action: "u", Tags: []tag{{"pin", ""}, {"a/Password", ""}, {"code", "7"}}},
		{Type: " facInfo", UUID: "f", ID: 4, Action: "u", Tags: []tag{{"code", ""}}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %#v\nwant %#v", got, want)
	}
	// Go's parser keeps these in an attribute, but a conforming one makes them spaces.
	if bytes.ContainsAny(r.body, "\r\n\t") {
		t.Errorf("white space is not escaped: %q", r.body)
	}
	if n := bytes.Count(r.body, []byte("<changedTags")); n != len(want) {
		t.Errorf("%d changes have changedTags, which the schema requires of all %d", n, len(want))
	}
}
