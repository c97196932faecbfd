package mirror_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/fakeclock"
	"github.com/cnfgw/cnfgw/internal/mirror/mirrortest"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

func TestLoadKeepsToTheRateAndResumes(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 50}, func(r *rig) {
		r.start()
		fakeclock.Sleep(5 * time.Second)
		if p, gets := r.Progress()[0], r.calls("getPhone"); p.Loaded || p.Total != 50 || p.Fetched == 0 || gets > 25 || !r.Log.Info().Healing {
			r.t.Errorf("after 5 s and %d gets: %+v", gets, p)
		}
		r.start()
		r.settle()
		if p, gets := r.Progress()[0], r.calls("getPhone"); !p.Loaded || p.Fetched != 50 || gets > 60 {
			r.t.Errorf("after %d gets: %+v", gets, p)
		}
		r.wantTrue("Phone", r.copies("Phone"))
		r.wantLog()
	})
}

func TestTagsApplyAtOnceAndTenChangesCostOneFetch(t *testing.T) {
	loaded(t, 3, func(r *rig) {
		r.update(0, "<description></description>")
		r.settle()
		r.entries()
		gets, name := r.calls("getPhone"), r.phones[0].Name

		var want []string
		for i, old := 0, ""; i < 10; i, old = i+1, fmt.Sprint(i) {
			r.update(0, fmt.Sprintf("<description>%d</description>", i))
			want = append(want, fmt.Sprintf("update Phone %s description:%s>%d", name, old, i))
		}
		check(r.t, r.Log.Sync(r.t.Context()))
		if o := r.copies("Phone")[r.phones[0].UUID]; o.Fields["description"] != "9" {
			r.t.Errorf("description = %v", o.Fields["description"])
		}
		r.settle()
		if r.wantLog(want...); r.calls("getPhone") != gets+1 {
			r.t.Errorf("%d fetches", r.calls("getPhone")-gets)
		}
	})
}

func TestAMisspeltTagIsCorrected(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		r.update(0, "<description>right</description>")
		r.settle()
		r.entries()
		r.cucm.Emit(simulator.Change{Type: "Phone", UUID: r.phones[0].UUID, Action: "u", Tags: []simulator.Tag{
			{Name: "description", Value: "R"}, {Name: "tkmodel", Value: "7"}, {Name: "sshPwd", Value: "s3cret"},
		}})
		r.settle()
		name := r.phones[0].Name
		r.wantLog("update Phone "+name+" description:right>R tkmodel:?>7 sshPwd:?>s3cret", "derived update Phone "+name+" description:R>right")
		r.wantTrue("Phone", r.copies("Phone"))
	})
}

const newPhone = `<phone><name>%s</name><description>new</description><speeddials>` +
	`<speeddial><dirn>1</dirn><label>one</label><index>1</index></speeddial><speeddial><dirn>2</dirn><label>two</label><index>2</index></speeddial></speeddials></phone>`

func TestTheStoryOfAPhone(t *testing.T) {
	loaded(t, 0, func(r *rig) {
		r.cucm.Do("addPhone", newPhone, "SEPA")
		r.settle()
		r.wantLog("add Phone", "derived add Phone SEPA")
		r.phones = r.cucm.All("Phone")

		r.update(0, "<speeddials><speeddial><dirn>2</dirn><label>deux</label><index>2</index></speeddial></speeddials>")
		r.update(0, "<description>doubtful</description>")
		r.settle()
		r.wantLog("update Phone SEPA", "update Phone SEPA description:?>doubtful",
			"derived update Phone SEPA description:new>doubtful speeddials/speeddial[1]/dirn:1> speeddials/speeddial[1]/index:1> speeddials/speeddial[1]/label:one> speeddials/speeddial[2]/label:two>deux")

		r.update(0, "<newName>SEPB</newName>")
		r.cucm.Do("removePhone", "<name>SEPB</name>")
		r.settle()
		r.wantLog("update Phone SEPB name:SEPA>SEPB", "remove Phone SEPB")
		for _, name := range []string{"sepa", "SEPB"} {
			if uuids, err := r.Named(r.t.Context(), []string{name}); err != nil || !slices.Equal(uuids, []string{r.phones[0].UUID}) {
				r.t.Errorf("%s: %v, %v", name, uuids, err)
			}
		}
	})
}

func TestAFetchAheadOfTheLogSpoilsNoOldValue(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		r.update(0, "<description>a</description>")
		var once sync.Once
		r.cucm.SetHook(func(_ http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "getPhone") {
				once.Do(func() { r.update(0, "<description>b</description>"); r.update(0, "<description>c</description>") })
			}
			serve()
		})
		r.settle()
		got := r.entries()
		if name := r.phones[0].Name; len(got) != 3 || describe(got[1]) != "update Phone "+name+" description:a>b" || describe(got[2]) != "update Phone "+name+" description:b>c" {
			r.t.Errorf("%d entries, the last %s", len(got), describe(got[len(got)-1]))
		}
	})
}

func TestAnObjectThatNeverRestsIsStillBroughtUpToDate(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		r.update(0, speedDial(7))
		for i := range 100 {
			r.update(0, fmt.Sprintf("<description>%d</description>", i))
			fakeclock.Sleep(100 * time.Millisecond)
		}
		if dials := fmt.Sprint(r.copies("Phone")[r.phones[0].UUID].Fields["speeddials"]); !strings.Contains(dials, "dirn:7") {
			r.t.Errorf("speeddials = %s", dials)
		}
	})
}

func TestOnlyARealRenameFetchesItsReferrers(t *testing.T) {
	loaded(t, 12, func(r *rig) {
		pool := r.copies("Phone")[r.phones[0].UUID].Fields["devicePoolNameUuid"].(string)
		gets := r.calls("getPhone")
		r.cucm.Emit(simulator.Change{Type: "DevicePool", UUID: pool, Action: "u", DoGet: true})
		if r.settle(); r.calls("getPhone") != gets || r.calls("getDevicePool") != 1 {
			r.t.Errorf("%d phones and %d pools were fetched", r.calls("getPhone")-gets, r.calls("getDevicePool"))
		}
		r.cucm.Do("updateDevicePool", "<uuid>%s</uuid><newName>Renamed</newName>", pool)
		r.settle()
		r.wantTrue("Phone", r.copies("Phone"))
	})
}

func TestAGapIsHealed(t *testing.T) {
	loaded(t, 30, func(r *rig) {
		r.update(0, "<description>before</description>")
		r.update(2, "<description>earlier</description>")
		r.settle()
		r.entries()
		r.Stop()
		r.update(0, "<description>lost</description>")
		r.cucm.Do("removePhone", "<uuid>%s</uuid>", r.phones[1].UUID)
		r.cucm.Do("addPhone", newPhone, "SEPA")
		r.cucm.Restart()
		r.update(2, "<description>kept</description>")
		r.start()
		fakeclock.Sleep(time.Second)
		if !r.Log.Info().Healing {
			r.t.Error("not healing")
		}
		r.settle()

		var got []string
		for _, e := range r.entries() {
			got = append(got, describe(e))
		}
		want := []string{
			"gap", "update Phone " + r.phones[2].Name + " description:?>kept", "derived add Phone SEPA",
			"derived remove Phone " + r.phones[1].Name, "derived update Phone " + r.phones[0].Name + " description:before>lost",
			"derived update Phone " + r.phones[2].Name + " description:earlier>kept",
		}
		if slices.Sort(got[2:]); !slices.Equal(got, want) {
			r.t.Errorf(" got %q\nwant %q", got, want)
		}
	})
}

func TestFreshChangesGoAheadOfBulkWork(t *testing.T) {
	loaded(t, 100, func(r *rig) {
		r.cucm.Restart()
		fakeclock.Sleep(4 * time.Second)
		r.entries()
		r.cucm.Do("addPhone", newPhone, "SEPA")
		fakeclock.Sleep(4 * time.Second)
		if r.wantLog("add Phone", "derived add Phone SEPA"); !r.Log.Info().Healing {
			r.t.Error("the healing is over already")
		}
	})
}

func TestOneObjectThatAlwaysFailsHoldsUpNoOther(t *testing.T) {
	for name, fail := range map[string]func(http.ResponseWriter){
		"fault":    func(w http.ResponseWriter) { mirrortest.Fault(w, 5007, "Item not valid: broken row") },
		"throttle": func(w http.ResponseWriter) { mirrortest.Fault(w, -1, "Maximum AXL Memory Allocation Consumed") },
		"hang":     func(http.ResponseWriter) { time.Sleep(31 * time.Second) },
	} {
		t.Run(name, func(t *testing.T) {
			inOffice(t, simulator.Options{Phones: 10}, func(r *rig) {
				bad := r.phones[0]
				r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
					if strings.Contains(strings.ToLower(request), bad.UUID) || strings.Contains(request, bad.Name) {
						fail(w)
					} else {
						serve()
					}
				})
				r.start()
				fakeclock.Sleep(8 * time.Second)
				if r.Progress()[0].Fetched != 9 {
					r.t.Errorf("progress = %+v", r.Progress())
				}
				r.settle()
				if p, o := r.Progress()[0], r.copies("Phone")[bad.UUID]; !p.Loaded || p.Failing != 1 || !strings.Contains(p.LastError, bad.UUID) || !o.Partial || o.Name != bad.Name {
					r.t.Errorf("progress = %+v, object = %+v", p, o)
				}
				r.wantLog()

				r.cucm.SetHook(nil)
				fakeclock.Sleep(2 * time.Minute)
				if got := r.entries(); len(got) != 1 || got[0].UUID != bad.UUID || r.Progress()[0].LastError != "" {
					r.t.Errorf("entries = %v, progress = %+v", got, r.Progress())
				}
				r.wantTrue("Phone", r.copies("Phone"))
			})
		})
	}
}

func TestACopyIsNotLoadedWhileEveryFetchFails(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 3}, func(r *rig) {
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if strings.Contains(request, "getPhone") {
				mirrortest.Fault(w, -1, "database error")
			} else {
				serve()
			}
		})
		r.start()
		fakeclock.Sleep(10 * time.Minute)
		if r.Progress()[0].Loaded {
			r.t.Errorf("progress = %+v", r.Progress())
		}
	})
}

func TestThrottlingSlowsFetchesDown(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 20}, func(r *rig) {
		r.cucm.SetHook(func(w http.ResponseWriter, request string, serve func()) {
			if serve(); strings.Contains(request, "getPhone") {
				*w.(*httptest.ResponseRecorder) = *httptest.NewRecorder()
				mirrortest.Fault(w, -1, "Maximum AXL Memory Allocation Consumed. Please retry once requests in progress have completed")
			}
		})
		r.start()
		fakeclock.Sleep(time.Minute)
		if r.calls("getPhone") > 15 || r.Progress()[0].Loaded {
			r.t.Errorf("%d gets in a minute, progress = %+v", r.calls("getPhone"), r.Progress())
		}
		r.cucm.SetHook(nil)
		r.settle()
		r.wantTrue("Phone", r.copies("Phone"))
	})
}

func TestThePeriodicCheckFindsWhatNoChangeTold(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 20}, func(r *rig) {
		r.config.Recheck = 10 * time.Minute
		r.update(0, "<description>true</description>")
		r.cucm.SetHook(func(w http.ResponseWriter, _ string, serve func()) {
			serve()
			body := w.(*httptest.ResponseRecorder).Body
			wrong := strings.ReplaceAll(body.String(), "<description>true<", "<description>fals<")
			body.Reset()
			body.WriteString(wrong)
		})
		r.start()
		r.settle()
		r.entries()
		r.cucm.SetHook(nil)

		gets := r.calls("getPhone")
		fakeclock.Sleep(10*time.Minute - time.Since(r.Log.Info().OldestTime) + 10*time.Second)
		if n := r.calls("getPhone") - gets; n == 0 || n > 11 {
			r.t.Errorf("%d gets in the check's first 10 s", n)
		}
		r.settle()
		r.wantLog("derived update Phone " + r.phones[0].Name + " description:fals>true")
	})
}

func TestLiveReadsAreSharedAndBounded(t *testing.T) {
	inOffice(t, simulator.Options{Phones: 1}, func(r *rig) {
		r.config.Track = nil
		r.cucm.SetHook(func(_ http.ResponseWriter, _ string, serve func()) { time.Sleep(10 * time.Millisecond); serve() })
		r.start()
		results := make(chan error, 200)
		read := func(n int, name func(int) string) map[object.Kind]int {
			for i := range n {
				go func() { _, err := r.Get(r.t.Context(), "phone", name(i), nil); results <- err }()
			}
			kinds := map[object.Kind]int{}
			for range n {
				if failure, ok := errors.AsType[*object.Error](<-results); ok {
					kinds[failure.Kind]++
				}
			}
			return kinds
		}
		if kinds := read(100, func(int) string { return r.phones[0].Name }); len(kinds) != 0 || r.calls("getPhone") != 1 {
			r.t.Errorf("errors %v, %d gets", kinds, r.calls("getPhone"))
		}
		began := time.Now()
		if kinds := read(200, func(i int) string { return fmt.Sprint("SEP", i) }); kinds[object.NotFound] != 51 || kinds[object.Busy] != 149 || time.Since(began) < 10*time.Second {
			r.t.Errorf("errors %v after %v", kinds, time.Since(began))
		}
	})
}

func TestAddsInTheBacklogArePartOfTheLoad(t *testing.T) {
	inOffice(t, simulator.Options{}, func(r *rig) {
		for i := range 20 {
			r.cucm.Do("addPhone", newPhone, fmt.Sprint("SEP", i))
		}
		for r.start(); !r.Progress()[0].Loaded; {
			fakeclock.Sleep(100 * time.Millisecond)
		}
		r.wantTrue("Phone", r.copies("Phone"))
	})
}

func TestASecretInMarkupNeverEntersTheCopy(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		r.cucm.Emit(simulator.Change{Type: "Phone", UUID: r.phones[0].UUID, Action: "u", Tags: []simulator.Tag{{Name: "description", Value: "<pin>s3cret</pin>"}}})
		if check(r.t, r.Log.Sync(r.t.Context())); strings.Contains(fmt.Sprint(r.copies("Phone")[r.phones[0].UUID]), "s3cret") {
			r.t.Error("the copy has the secret")
		}
	})
}

func TestAReferenceHasNoOldValueWhileItsTargetMayBeRenamed(t *testing.T) {
	loaded(t, 1, func(r *rig) {
		fields := r.copies("Phone")[r.phones[0].UUID].Fields
		pools := slices.DeleteFunc(r.cucm.All("DevicePool"), func(o *axl.Object) bool { return o.Name == fields["devicePoolName"] })
		r.cucm.Do("updateDevicePool", "<uuid>%s</uuid><newName>Renamed</newName>", fields["devicePoolNameUuid"])
		r.update(0, "<devicePoolName>"+pools[0].Name+"</devicePoolName>")
		r.settle()
		if got := describe(r.entries()[1]); !strings.HasSuffix(got, "devicePoolName:?>"+pools[0].Name) {
			r.t.Errorf("after a rename: %s", got)
		}
		r.update(0, "<devicePoolName>Renamed</devicePoolName>")
		r.settle()
		if got := describe(r.entries()[0]); !strings.HasSuffix(got, "devicePoolName:"+pools[0].Name+">Renamed") {
			r.t.Errorf("with none: %s", got)
		}
	})
}
