package server_test

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/simulator"
	"github.com/cnfgw/cnfgw/internal/store"
	"github.com/cnfgw/cnfgw/queue"
	"github.com/cnfgw/cnfgw/server"
)

// office is a server that has just begun to track the phones and lines of a simulator.
type office struct {
	*gateway
	cucm    *mirrortest.CUCM
	objects cnfv1.ObjectServiceClient
	catalog *countedCatalog
	phones  []*axl.Object
	close   func()
}

func inOffice(t *testing.T, test func(*testing.T, *office)) {
	synctest.Test(t, func(t *testing.T) {
		test(t, openOffice(t, mirrortest.NewCUCM(t, simulator.Options{Phones: 40}), store.Memory))
	})
}

func openOffice(t *testing.T, cucm *mirrortest.CUCM, path string, adjust ...func(*server.Options)) *office {
	db, err := store.Open(t.Context(), path)
	check(t, err)
	o := &office{cucm: cucm}
	running := cucm.Start(db, mirror.Config{Track: []string{"Phone", "Line"}, Rate: 5})
	o.catalog = &countedCatalog{Catalog: running.Mirror}
	o.gateway = startInBubble(t, func(opts *server.Options) {
		opts.TypeNames, opts.Clusters[0].Log, opts.Clusters[0].Objects = axl.TypeNames(), running.Log, o.catalog
		for _, f := range adjust {
			f(opts)
		}
	})
	o.log, o.objects, o.phones = running.Log, cnfv1.NewObjectServiceClient(o.conn), cucm.All("Phone")
	o.close = sync.OnceFunc(func() { o.stop(); running.Stop(); check(t, db.Close()) })
	t.Cleanup(o.close)
	return o
}

func descriptionOf(o *cnfv1.Object) string {
	return o.GetFields().GetFields()["description"].GetStringValue()
}

// settle is long enough, on synctest's clock, for a load or a healing.
func settle() { fakeclock.Sleep(40 * time.Second) }

func (o *office) describe(phone int, text string) {
	o.cucm.Do("updatePhone", "<uuid>%s</uuid><description>%s</description>", o.phones[phone].UUID, text)
}

func TestGetObject(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		o.cucm.Do("addUser", "<user><userid>a:b%%c</userid><lastName>L</lastName></user>")
		o.cucm.Do("addFacInfo", "<facInfo><name>abroad</name><code>8642</code></facInfo>")
		settle()
		phone, line := o.phones[0], o.cucm.All("Line")[0]
		pattern, partition, _ := strings.Cut(line.Name, "/")
		ask := func(cases map[string]string) {
			t.Helper()
			for path, want := range cases {
				if _, body := o.get("/v1/objects/" + path); !strings.Contains(strings.ReplaceAll(body, `\"`, `"`), want) || strings.Contains(body, "8642") {
					t.Errorf("%s: got %s, want %s", path, body, want)
				}
			}
		}
		ask(map[string]string{
			"user/a:b%25c": `"a:b%c"`, "FacInfo/abroad": `"abroad"`, "User/nobody": "no such User", "Phone/SEP0": "no such Phone",
			"Phoen/x": `did you mean "Phone"`, "RoutePlan/x": "AXL has no getRoutePlan", "Vg224": "AXL has no listVg224",
			"Line/1?keys[colour]=red": "routePartitionName", "Phone/x?id=y": "unknown parameter", "Phone?page_token=abc": "not from this list",
		})

		o.cucm.SetHook(func(w http.ResponseWriter, _ string, _ func()) { w.WriteHeader(http.StatusBadGateway) })
		settle()
		ask(map[string]string{
			"Phone/{" + strings.ToUpper(phone.UUID) + "}": phone.Name, "phone/" + strings.ToLower(phone.Name): phone.UUID,
			"Line/" + line.Name: line.UUID, "Line/" + pattern + "%2F" + partition: line.UUID,
			"Line/" + pattern + "?keys.routePartitionName=" + partition:                 line.UUID,
			"Line/?keys[pattern]=" + pattern + "&keys[routePartitionName]=" + partition: line.UUID,
			"Phone/SEP0": "no such Phone", "User/nobody": "cannot read from CUCM",
		})
	})
}

func TestListObjects(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		if _, err := o.objects.ListObjects(t.Context(), &cnfv1.ListObjectsRequest{Type: "Phone"}); status.Code(err) != codes.Unavailable {
			t.Errorf("while loading: %v", err)
		}
		settle()
		for objectType, tracked := range map[string]bool{"Phone": true, "User": false} {
			var uuids, cursors []string
			for req := (&cnfv1.ListObjectsRequest{Type: objectType, PageSize: 20}); len(cursors) == 0 || req.PageToken != ""; {
				page, err := o.objects.ListObjects(t.Context(), req)
				check(t, err)
				for _, object := range page.Objects {
					if uuids = append(uuids, object.Uuid); object.GetPartial() == tracked || object.Name == "" || len(object.Fields.Fields) < 2 {
						t.Errorf("object = %v", object)
					}
				}
				cursors, req.PageToken = append(cursors, page.GetCursor()), page.NextPageToken
				o.describe(0, objectType+req.PageToken[:min(9, len(req.PageToken))])
				settle()
			}
			if slices.Sort(uuids); len(slices.Compact(uuids)) != 40 || len(cursors) != 2 || cursors[0] != cursors[1] || (cursors[0] != "") != tracked {
				t.Errorf("%s: %d objects, cursors %q", objectType, len(uuids), cursors)
			}
		}
		_, body := o.get("/v1/clusters")
		var clusters cnfv1.ListClustersResponse
		if check(t, protojson.Unmarshal([]byte(body), &clusters)); clusters.Clusters[0].Tracking[1].FetchedCount != 40 || !clusters.Clusters[0].Tracking[1].Loaded {
			t.Errorf("clusters = %s", body)
		}
	})
}

func TestViewsAndHistory(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		o.describe(0, "first")
		o.describe(1, "other")
		o.cucm.Do("updatePhone", "<uuid>%s</uuid><newName>SEP,NEW</newName>", o.phones[0].UUID)
		settle()
		o.describe(0, "lost")
		o.cucm.Restart()
		settle()

		history := func(query string) (got []string) {
			for cursor, more := "", true; more; {
				resp, body := o.get("/v1/changes?cursor=" + cursor + "&" + query)
				var page cnfv1.ListChangesResponse
				if protojson.Unmarshal([]byte(body), &page) != nil {
					return append(got, resp.Status)
				}
				for _, c := range page.Changes {
					text := "gap"
					if c.Gap == nil {
						text = c.ChangedTags[0].GetValue() + map[bool]string{true: " derived"}[c.GetDerived() && c.ChangeId == nil] + map[bool]string{true: " object"}[c.Object != nil]
					}
					got = append(got, text)
				}
				cursor, more = page.NextCursor, page.HasMore
			}
			return got
		}
		old := "names=" + o.phones[0].Name
		for query, want := range map[string][]string{
			old + "&types=phone":                             {"first", "SEP,NEW", "410 Gone"},
			old + "&view=resolved":                           {"first", "SEP,NEW", "410 Gone"},
			old + "&view=resolved&types=phone,user":          {"first", "SEP,NEW", "410 Gone"},
			old + "&view=resolved&types=phone":               {"first", "SEP,NEW", "gap", "lost derived"},
			"names=sep,new&view=objects&types=phone":         {"first object", "SEP,NEW object", "gap", "lost derived object"},
			old + "&allow_gaps&uuids=" + o.phones[1].UUID:    {"gap"},
			"names=nobody&newest_first":                      {"gap"},
			old + "&view=resolved&types=phone&tags=whatever": {"gap"},
		} {
			if got := history(query); !slices.Equal(got, want) {
				t.Errorf("%s: got %q, want %q", query, got, want)
			}
		}
	})
}

// table is the contract's client.
type table struct {
	rows      map[string]*cnfv1.Object
	cursor    string
	snapshots int
}

// follow reads until the watch is idle.
func (tb *table) follow(t *testing.T, stream cnfv1.ChangeService_WatchChangesClient) {
	t.Helper()
	for inSnapshot := false; ; {
		began := time.Now()
		batch := recv(t, stream)
		if batch.GetInitialStart() {
			tb.rows, inSnapshot = map[string]*cnfv1.Object{}, true
			tb.snapshots++
		}
		for _, c := range batch.Changes {
			if c.Action == cnfv1.Action_ACTION_REMOVE {
				delete(tb.rows, c.Uuid)
			} else if c.Object != nil {
				tb.rows[c.Uuid] = c.Object
			}
			if inSnapshot && (c.Cursor != "" || c.Action != cnfv1.Action_ACTION_ADD) {
				t.Fatalf("in a snapshot: %v", c)
			}
		}
		if inSnapshot = inSnapshot && !batch.GetInitialDone(); inSnapshot && batch.NextCursor != "" {
			t.Fatalf("a cursor in a snapshot: %v", batch)
		}
		if tb.cursor = batch.NextCursor; tb.cursor != "" && time.Since(began) >= 10*time.Second && !batch.QueueInfo.Healing {
			return
		}
	}
}

func TestSendInitial(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		var tb table
		watch := func(req *cnfv1.WatchChangesRequest) cnfv1.ChangeService_WatchChangesClient {
			req.SendInitial, req.Types = true, []string{"phone"}
			stream, err := o.changes.WatchChanges(t.Context(), req)
			check(t, err)
			tb.follow(t, stream)
			return stream
		}
		want := func(when string, rows, snapshots int, description string) {
			t.Helper()
			if got := descriptionOf(tb.rows[o.phones[0].UUID]); len(tb.rows) != rows || tb.snapshots != snapshots || got != description {
				t.Errorf("%s: %d rows, %d snapshots, description %q", when, len(tb.rows), tb.snapshots, got)
			}
		}
		early := o.log.Latest().String()
		o.describe(0, "early")
		watch(&cnfv1.WatchChangesRequest{})
		want("from before the load", 40, 1, "early")

		o.describe(0, "lost")
		o.cucm.Do("removePhone", "<uuid>%s</uuid>", o.phones[1].UUID)
		o.cucm.Restart()
		watch(&cnfv1.WatchChangesRequest{Cursor: tb.cursor})
		want("across a gap", 39, 1, "lost")

		watch(&cnfv1.WatchChangesRequest{Cursor: early})
		want("from a cursor older than the copy", 39, 2, "lost")

		stream := watch(&cnfv1.WatchChangesRequest{Uuids: []string{o.phones[0].UUID, o.phones[1].UUID}})
		want("by uuid", 1, 3, "lost")

		go o.log.Retain(t.Context(), queue.Retention{Entries: 1}, nil)
		expired := tb.cursor
		o.describe(0, "a")
		o.describe(0, "b")
		tb.follow(t, stream)
		watch(&cnfv1.WatchChangesRequest{Cursor: expired})
		if len(tb.rows) != 39 || tb.snapshots < 4 {
			t.Errorf("from an expired cursor: %d rows, %d snapshots", len(tb.rows), tb.snapshots)
		}

		for _, types := range [][]string{nil, {"Phone", "User"}} {
			stream, err := o.changes.WatchChanges(t.Context(), &cnfv1.WatchChangesRequest{SendInitial: true, Types: types})
			check(t, err)
			if _, err := stream.Recv(); status.Code(err) != codes.FailedPrecondition {
				t.Errorf("types %v: %v", types, err)
			}
		}
	})
}
