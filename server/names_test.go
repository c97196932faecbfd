package server_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

func TestALongPollFollowsAnObjectThatGainsTheName(t *testing.T) {
	for name, c := range map[string]struct {
		act  func(*office)
		name string
		want cnfv1.Action
	}{
		"rename": {
			act: func(o *office) {
				o.cucm.Do("updatePhone", "<uuid>%s</uuid><newName>SEPNEW</newName>", o.phones[0].UUID)
			},
			name: "sepnew", want: cnfv1.Action_ACTION_UPDATE,
		},
		// CUCM's add does not say the name, so only a fetch can.
		"add": {
			act:  func(o *office) { o.cucm.Do("addLine", "<line><pattern>777</pattern></line>") },
			name: "777", want: cnfv1.Action_ACTION_ADD,
		},
	} {
		for _, view := range []cnfv1.View{cnfv1.View_VIEW_RAW, cnfv1.View_VIEW_RESOLVED} {
			t.Run(name+" "+view.String(), func(t *testing.T) {
				inOffice(t, func(t *testing.T, o *office) {
					settle()
					go func() {
						synctest.Wait()
						o.describe(1, "another phone")
						c.act(o)
					}()
					began := time.Now()
					page := o.list(&cnfv1.ListChangesRequest{Cursor: "latest", Names: []string{c.name}, View: view, Wait: durationpb.New(time.Minute)})
					if len(page.GetChanges()) == 0 || page.GetChanges()[0].GetAction() != c.want || time.Since(began) > 5*time.Second {
						t.Fatalf("after %v: %v", time.Since(began), page.GetChanges())
					}
					for _, change := range page.GetChanges() {
						if change.GetUuid() == o.phones[1].UUID {
							t.Errorf("another object's change came too: %v", change)
						}
					}
				})
			})
		}
	}
}

func TestPagesByNameMissNoNewObject(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		const lines = 20
		req := &cnfv1.ListChangesRequest{Cursor: o.log.Latest().String()}
		for i := range lines {
			req.Names = append(req.Names, fmt.Sprint(7000+i))
		}
		go func() {
			for _, pattern := range req.GetNames() {
				o.cucm.Do("addLine", "<line><pattern>%s</pattern></line>", pattern)
				time.Sleep(700 * time.Millisecond)
			}
		}()

		adds := 0
		for began := time.Now(); time.Since(began) < time.Minute; fakeclock.Sleep(30 * time.Millisecond) {
			page := o.list(req)
			req.Cursor = page.GetNextCursor()
			adds += len(page.GetChanges())
		}
		if adds != lines {
			t.Errorf("got %d adds of %d", adds, lines)
		}
	})
}

func TestNamesAsPeopleTypeThem(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		for _, pattern := range []string{`\+14085550100`, "+44100", "1,2"} {
			o.cucm.Do("addLine", "<line><pattern>%s</pattern></line>", pattern)
		}
		settle()

		thousand := strings.Repeat("x,", 999) + "%2B44100"
		for path, want := range map[string]string{
			"/v1/changes?names=%5C+14085550100":               "ACTION_ADD",
			"/v1/changes?names=other,+44100":                  "ACTION_ADD",
			"/v1/changes?names=1,2":                           "ACTION_ADD",
			"/v1/changes?names=" + thousand:                   "ACTION_ADD",
			"/v1/changes?names=x," + thousand:                 "names has 1001 values",
			"/v1/objects/Line/?keys[pattern]=%5C+14085550100": `+14085550100"`,
		} {
			if resp, body := o.get(path); !strings.Contains(body, want) || resp.StatusCode >= http.StatusInternalServerError {
				t.Errorf("%.60s: got %s, want %s", path, body, want)
			}
		}
	})
}

func TestReadsByNameKeepTheirTimeWhileFetchesAreBehind(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		o.describe(0, "first")
		o.describe(0, "second")
		o.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "getLine") {
				w.WriteHeader(http.StatusBadGateway)
				return
			}
			serve()
		})
		go func() {
			for i := 0; t.Context().Err() == nil; i++ {
				o.cucm.Try("addLine", "<line><pattern>%d</pattern></line>", 70000+i)
				select {
				case <-t.Context().Done():
				case <-time.After(300 * time.Millisecond):
				}
			}
		}()
		fakeclock.Sleep(10 * time.Second)

		for query, most := range map[string]time.Duration{
			"names=x&cursor=latest&wait=2500ms":     2500 * time.Millisecond,
			"names=x&until=1999-01-01":              0,
			"names=,&until=1999-01-01":              0,
			"page_size=1&names=" + o.phones[0].Name: 0,
			"names=x":                               5200 * time.Millisecond,
		} {
			began := time.Now()
			resp, body := o.get("/v1/changes?" + query)
			if took := time.Since(began); resp.StatusCode != http.StatusOK || took > most {
				t.Errorf("%s took %v, want at most %v: %s", query, took, most, body)
			}
		}
		if _, body := o.get("/v1/changes?names=,"); strings.Contains(body, "ACTION_") {
			t.Errorf("a name of one comma matches: %.200s", body)
		}
	})
}

func TestALongPollThatWaitsForANamePromisesNoMore(t *testing.T) {
	inOffice(t, func(t *testing.T, o *office) {
		settle()
		cursor := o.log.Latest().String()
		o.cucm.Do("addLine", "<line><pattern>777</pattern></line>")
		if err := o.log.Sync(t.Context()); err != nil {
			t.Fatal(err)
		}
		page := o.list(&cnfv1.ListChangesRequest{Cursor: cursor, Names: []string{"777"}, Wait: durationpb.New(time.Millisecond)})
		if len(page.GetChanges()) > 0 || page.GetNextCursor() != cursor || page.GetHasMore() {
			t.Errorf("got %v", page)
		}
	})
}
