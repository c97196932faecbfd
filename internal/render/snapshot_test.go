package render

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
)

var copiedTypes = []string{"IpPhoneServices", "Phone"}

// copies is a catalog of records that a test puts straight into a store.
type copies struct {
	object.Catalog
	t        *testing.T
	log      *queue.Log
	logStore *restorable
	store    object.Store
	renderer *Renderer
}

// restorable is a store whose log can go back to an earlier state.
type restorable struct {
	queue.Store
	backup *queue.State
}

func (r *restorable) Load(ctx context.Context) (queue.State, error) {
	if r.backup != nil {
		return *r.backup, nil
	}
	return r.Store.Load(ctx)
}

func newCopies(t *testing.T) *copies {
	db, err := store.Open(t.Context(), store.Memory)
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	logStore, err := db.Log(t.Context(), "default")
	must(t, err)
	c := &copies{t: t, renderer: New(), logStore: &restorable{Store: logStore}}
	c.log, err = queue.Open(t.Context(), c.logStore, queue.Options{Shared: true})
	must(t, err)
	c.store, err = db.Objects(t.Context(), "default")
	must(t, err)
	must(t, c.log.Append(t.Context(), queue.Batch{QueueID: "q", FirstID: 1, NextID: 1}))
	return c
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (c *copies) Copies() object.Store { return c.store }

func (c *copies) Progress() []object.Progress {
	return []object.Progress{{Type: copiedTypes[0], Loaded: true}, {Type: copiedTypes[1], Loaded: true}}
}

// put stores records, with no entry in the log.
func (c *copies) put(records ...*object.Record) {
	must(c.t, c.log.Derive(c.t.Context(), func(uint64) ([]*queue.Entry, *object.Update, error) {
		return nil, &object.Update{Put: records}, nil
	}))
}

// logAChange moves the end of the log.
func (c *copies) logAChange() {
	id := c.log.Latest().Seq() + 1
	change := &queue.Entry{ChangeID: id, Type: "User", Action: queue.ActionUpdate}
	must(c.t, c.log.Append(c.t.Context(), queue.Batch{QueueID: "q", FirstID: id, NextID: id + 1, Changes: []*queue.Entry{change}}))
}

func describedPhone(number int, description string) *object.Record {
	key := object.Key{Type: "Phone", UUID: fmt.Sprintf("%04d", number)}
	return &object.Record{Key: key, Fetched: time.Now(), Body: fmt.Appendf(nil, `{"description":%q}`, description)}
}

// begin returns a pager that has had the start of its snapshot.
func (c *copies) begin(ctx context.Context, format Format, types ...string) *Pager {
	cluster := feed.Cluster{Log: c.log, Objects: c, Types: feed.NewTypeNames(copiedTypes)}
	s, err := feed.Open(ctx, cluster, anyType{}, feed.Request{SendInitial: true, Types: types})
	must(c.t, err)
	p := c.renderer.NewPager(ctx, s, format)
	if page := readShared(c.t, p, 1); page.Stage != feed.SnapshotStart {
		c.t.Fatalf("the snapshot begins in stage %d", page.Stage)
	}
	return p
}

func isShared(a, b Page) bool {
	return &a.Changes[0] == &b.Changes[0]
}

// randomRecord has secrets whose masking depends on the type, the field and its parent.
func randomRecord(t *testing.T, r *rand.Rand, key object.Key) *object.Record {
	pick := func(texts ...string) string { return texts[r.IntN(len(texts))] }
	name := func() string { return pick("url", "url", "default", "service", "services", "é\"") }
	text := func() string {
		return pick("", "http://jo:hunter2@host/", "http://host/?a=1&pin=2", "?b=2", "\"\n😀", strings.Repeat("long", 40))
	}
	var value func(kind, depth int) any
	value = func(kind, depth int) any {
		fields := map[string]any{}
		items := []any{}
		for range r.IntN(2*depth + 1) {
			child := value(r.IntN(3), depth-1)
			fields[name()] = child
			items = append(items, child)
		}
		return []any{fields, items, text()}[kind]
	}
	body, err := json.Marshal(value(0, 3))
	must(t, err)

	record := &object.Record{Key: key, Name: text(), Body: body, Priority: object.Priority(r.IntN(2)), Failures: r.IntN(object.FailingAt + 1)}
	record.ApplyTag(name(), text())
	if r.IntN(4) > 0 {
		record.Fetched = time.UnixMicro(1e15 + r.Int64N(1e12))
	}
	return record
}

func TestASnapshotHasWhatThePlainEncodersMakeOfItsRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCopies(t)
		r := rand.New(rand.NewPCG(3, 4))
		var records []*object.Record
		want := &cnfv1.ListChangesResponse{}
		for _, objectType := range copiedTypes {
			for i := range 230 {
				record := randomRecord(t, r, object.Key{Type: objectType, UUID: fmt.Sprintf("%04d", i)})
				records = append(records, record)
				if !record.IsShown() {
					continue
				}
				fields, err := record.Fields()
				must(t, err)
				o := record.ObjectWithoutFields()
				o.Fields = object.WithoutEmpty(fields)
				add := &queue.Entry{Type: o.Type, UUID: o.UUID, Name: o.Name, Action: queue.ActionAdd, Derived: true}
				want.Changes = append(want.Changes, feed.NewItem(add, o).Message())
			}
		}
		c.put(records...)

		for _, format := range []Format{Proto, JSON} {
			// The two take turns at reading for both.
			pagers := []*Pager{c.begin(t.Context(), format, copiedTypes...), c.begin(t.Context(), format, copiedTypes...)}
			got := &cnfv1.ListChangesResponse{}
			for turn := 0; ; turn++ {
				first := readShared(t, pagers[turn%2], 130)
				second := readShared(t, pagers[(turn+1)%2], 130)
				if first.Stage == feed.SnapshotDone && second.Stage == feed.SnapshotDone {
					break
				}
				if second.Stage != feed.InSnapshot || !isShared(first, second) {
					t.Fatalf("format %d: page %d is not shared", format, turn)
				}
				page := &cnfv1.ListChangesResponse{}
				if format == Proto {
					must(t, proto.Unmarshal(second.Changes, page))
				} else {
					must(t, protojson.Unmarshal(second.Between([]byte(`{"changes":[`), []byte("]}")), page))
				}
				got.Changes = append(got.Changes, page.GetChanges()...)
			}
			if !proto.Equal(got, want) {
				t.Errorf("format %d: the %d changes differ from the %d plain ones", format, len(got.GetChanges()), len(want.GetChanges()))
			}
		}

		// Destinations take messages instead.
		got := &cnfv1.ListChangesResponse{}
		s := c.begin(t.Context(), Proto, copiedTypes...).subscription
		for range copiedTypes {
			_, err := s.Read(t.Context(), len(records), func(item feed.Item) bool {
				got.Changes = append(got.Changes, item.Message())
				return true
			})
			must(t, err)
		}
		if !proto.Equal(got, want) {
			t.Errorf("the %d messages differ from the %d plain ones", len(got.GetChanges()), len(want.GetChanges()))
		}
	})
}

func TestASnapshotTakesNoPageFromBeforeItBegan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCopies(t)
		c.put(describedPhone(1, "old"), describedPhone(2, "old"))
		early := c.begin(t.Context(), JSON, "Phone")
		readShared(t, early, 1)

		// The log does not move, as when a live read marks a copy as stale.
		changed := describedPhone(1, "new")
		changed.MarkDiffers(1)
		c.put(changed)
		late := c.begin(t.Context(), JSON, "Phone")
		if page := readShared(t, late, 1); !bytes.Contains(page.Changes, []byte(`"new"`)) || !bytes.Contains(page.Changes, []byte(`"stale":true`)) {
			t.Errorf("the later snapshot got %s", page.Changes)
		}
		if !isShared(readShared(t, early, 1), readShared(t, late, 1)) {
			t.Error("the two do not share the page that was read after both began")
		}
	})
}

func TestSnapshotsShareWhileTheLogGrowsButNotAcrossTypesOrAfterAStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCopies(t)
		service := describedPhone(1, "service")
		service.Type = "IpPhoneServices"
		c.put(describedPhone(1, "a"), describedPhone(2, "b"), service)
		leader := c.begin(t.Context(), JSON, "Phone")
		c.logAChange()
		follower := c.begin(t.Context(), JSON, "Phone")
		stalled := c.begin(t.Context(), JSON, "Phone")
		other := c.begin(t.Context(), JSON, "IpPhoneServices")
		start := c.log.Latest().String()
		c.logAChange()

		pages := []Page{readShared(t, leader, 1), readShared(t, leader, 1)}
		for i, page := range pages {
			if !isShared(page, readShared(t, follower, 1)) {
				t.Errorf("the follower read page %d again", i)
			}
		}
		// It goes on from its own place, and its cursor says how far ahead its objects were.
		readShared(t, follower, 1)
		if got, want := follower.subscription.Cursor(), start+c.log.Latest().String(); got != want {
			t.Errorf("the follower's cursor is %s, want %s", got, want)
		}

		if page := readShared(t, other, 1); !bytes.Contains(page.Changes, []byte("IpPhoneServices")) {
			t.Errorf("another type's snapshot got %s", page.Changes)
		}
		fakeclock.Sleep(2 * maxPageAge)
		if isShared(pages[0], readShared(t, stalled, 1)) {
			t.Error("a stalled snapshot got an old page")
		}
	})
}

func TestARestoreUndoesASharedPageForAllThatTookIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCopies(t)
		c.put(describedPhone(1, "a"))
		backup, err := c.logStore.Load(t.Context())
		must(t, err)
		leader := c.begin(t.Context(), JSON, "Phone")
		before := c.begin(t.Context(), JSON, "Phone")
		after := c.begin(t.Context(), JSON, "Phone")
		c.logAChange()
		page := readShared(t, leader, 10)
		if !isShared(page, readShared(t, before, 10)) {
			t.Fatal("the page is not shared")
		}

		c.logStore.backup = &backup
		must(t, c.log.Refresh(t.Context()))
		if isShared(page, readShared(t, after, 10)) {
			t.Error("a snapshot took objects that the restore has undone")
		}
		for p, want := range map[*Pager]feed.Stage{leader: feed.SnapshotStart, before: feed.SnapshotStart, after: feed.InLog} {
			done := readShared(t, p, 10)
			if next := readShared(t, p, 10); done.Stage != feed.SnapshotDone || next.Stage != want {
				t.Errorf("the stages are %d and %d, want the snapshot's end and %d", done.Stage, next.Stage, want)
			}
		}
	})
}

func TestASnapshotsPagesAreShortAndItsMemoryIsGivenBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCopies(t)
		for i := range 15 {
			c.put(describedPhone(i, strings.Repeat("x", 100<<10)))
		}
		ctx, endRequests := context.WithCancel(t.Context())
		pagers := []*Pager{c.begin(ctx, JSON, "Phone"), c.begin(ctx, JSON, "Phone")}
		for _, p := range pagers {
			if page := readShared(t, p, 1000); page.Count != 10 {
				t.Errorf("a page has %d phones in %d bytes, want the 10 that fit in 1 MiB", page.Count, len(page.Changes))
			}
		}
		if held := c.renderer.budget.held.Load(); held < 1000<<10*(assumedSharers+1)/assumedSharers {
			t.Errorf("two stalled snapshots are charged only %d bytes", held)
		}
		endRequests()
		synctest.Wait()
		if held := c.renderer.budget.held.Load(); held != 0 {
			t.Errorf("%d bytes stay reserved after the requests", held)
		}
	})
}
