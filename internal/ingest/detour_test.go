package ingest

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

// awkwardCUCM holds changes 1 to last of a queue, and does not page them.
type awkwardCUCM struct {
	queueID string
	last    int
	values  map[int]string // written as they are
	limit   int            // with more changes than this, it sends the fault
	fault   string
	calls   int
}

func (c *awkwardCUCM) RoundTrip(r *http.Request) (*http.Response, error) {
	c.calls++
	queueID, id, _ := strings.Cut(asked(r), ":")
	from, _ := strconv.Atoi(id)
	if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), "<object>") {
		from = c.last + 1
	}
	w := httptest.NewRecorder()
	switch from = max(from, 1); {
	case queueID != "first" && queueID != c.queueID:
		scriptedReply(w, "fault")
	case c.limit > 0 && c.last-from >= c.limit:
		fmt.Fprintf(w, "<Envelope><Body><Fault><faultstring>%s</faultstring></Fault></Body></Envelope>", c.fault)
	default:
		fmt.Fprintf(w, "<Envelope><Body><listChangeResponse><queueInfo><queueId>%s</queueId><firstChangeId>1</firstChangeId><lastChangeId>%d</lastChangeId>"+
			"<nextStartChangeId>%d</nextStartChangeId></queueInfo><changes>", c.queueID, c.last, c.last+1)
		for ; from <= c.last; from++ {
			fmt.Fprintf(w, `<change type="Phone" uuid="ab"><id>%d</id><more>%s</more></change>`, from, c.values[from])
		}
		fmt.Fprint(w, "</changes></listChangeResponse></Body></Envelope>")
	}
	return w.Result(), nil
}

func TestWaysPastAPage(t *testing.T) {
	const tooLarge = "Query request too large. Total rows matched: 2816 rows. Suggestive Row Fetch: less than 844 rows"
	for name, tt := range map[string]struct {
		then     awkwardCUCM
		isNew    bool
		want     string
		failures int
	}{
		"malformed change":      {then: awkwardCUCM{last: 9, values: map[int]string{6: "a < b"}}, want: "1-5 overflow 7-9", failures: 6},
		"malformed last change": {then: awkwardCUCM{last: 4, values: map[int]string{4: "]]>"}}, want: "1-3 overflow", failures: 6},
		"malformed neighbours":  {then: awkwardCUCM{last: 9, values: map[int]string{4: "<", 5: "<", 6: "<"}}, want: "1-3 overflow 7-9", failures: 6},
		"too deep":              {then: awkwardCUCM{last: 5, values: map[int]string{4: strings.Repeat("<a>", 2000)}}, want: "1-3 overflow 5", failures: 6},
		"CUCM's limit":          {then: awkwardCUCM{last: 1000, limit: 100, fault: tooLarge}, want: "1-3 overflow 901-1000", failures: 6},
		"limit after a restart": {then: awkwardCUCM{queueID: "B", last: 50, limit: 10, fault: tooLarge}, want: "1-3 restart 41-50", failures: 6},
		"limit in a new log":    {then: awkwardCUCM{last: 50, limit: 10, fault: tooLarge}, isNew: true, want: "41-50", failures: 6},
		"a throttle is no gap":  {then: awkwardCUCM{last: 50, limit: 10, fault: "Maximum AXL Memory Allocation Consumed"}, want: "1-3", failures: 12},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				cucm := &awkwardCUCM{queueID: "A", last: 3}
				r := openRig(t, "cucm", cucm)
				if !tt.isNew {
					r.poll()
				}
				if *cucm = tt.then; cucm.queueID == "" {
					cucm.queueID = "A"
				}
				failures := 0
				for range 12 {
					if r.reader.poll(t.Context()) != nil {
						failures++
					}
					fakeclock.Sleep(10 * time.Second)
				}
				r.want(tt.want)
				r.wantLogged("kind=unreadable_change", map[int]int{6: 1}[tt.failures])
				if failures != tt.failures || cucm.calls > 60+singleProbes || r.log.Info().Baseline {
					t.Errorf("%d failed polls, %d calls, %+v", failures, cucm.calls, r.log.Info())
				}
			})
		})
	}
}

func TestPageBeyondTheBoundLosesNothing(t *testing.T) {
	// Leading space is the cheapest bulk to parse. It leaves room for a few changes.
	cucm := &awkwardCUCM{queueID: "A", last: 40}
	r := openRig(t, "cucm", transportFunc(func(req *http.Request) (*http.Response, error) {
		resp, err := cucm.RoundTrip(req)
		if cucm.calls == 1 {
			resp.Body = io.NopCloser(io.MultiReader(strings.NewReader(strings.Repeat(" ", 32<<20-1000)), resp.Body))
		}
		return resp, err
	}))
	r.poll()
	r.want("1-40")
	r.wantLogged("kind=partial_page", 1)
}

func TestEndlessDefectsAreLoggedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cucm := &awkwardCUCM{queueID: "A", values: map[int]string{}}
		r := openRig(t, "cucm", cucm)
		for i := range 21 {
			if i == 20 {
				r.wantLogged("\n", 2)
				fakeclock.Sleep(time.Hour)
			}
			cucm.last++
			cucm.values[cucm.last] = "\x01"
			r.poll()
			fakeclock.Sleep(10 * time.Minute)
		}
		r.wantLogged("kind=replaced_character", 2)
	})
}

func TestDetourKeepsAChangeBetweenBadOnes(t *testing.T) {
	for _, readable := range []int{12, 14, 10 + singleProbes} {
		synctest.Test(t, func(t *testing.T) {
			cucm := &awkwardCUCM{queueID: "A", last: 60, values: map[int]string{readable + 1: "<"}}
			for id := 10; id < readable; id++ {
				cucm.values[id] = "<"
			}
			r := openRig(t, "cucm", cucm)
			r.pollEvery(20*time.Second, 10)
			r.want(fmt.Sprintf("1-9 overflow %d overflow %d-60", readable, readable+2))
		})
	}
}

func (r *rig) pollEvery(pause time.Duration, times int) {
	for range times {
		_ = r.reader.poll(r.t.Context())
		time.Sleep(pause)
	}
}

func TestPatienceStartsAgain(t *testing.T) {
	for name, tt := range map[string]struct {
		between awkwardCUCM
		queueID string
		want    string
	}{
		"after an outage":     {awkwardCUCM{queueID: "A", last: 9, limit: 1, fault: "busy"}, "A", "1-9"},
		"at another position": {awkwardCUCM{queueID: "B", last: 9, values: map[int]string{1: "<"}}, "B", "1-3 restart 1-9"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				cucm := &awkwardCUCM{queueID: "A", last: 9, values: map[int]string{4: "<"}}
				r := openRig(t, "cucm", cucm)
				r.pollEvery(time.Minute, minBlockedPolls-1)
				*cucm = tt.between
				r.pollEvery(time.Minute, 1)
				*cucm = awkwardCUCM{queueID: tt.queueID, last: 9, values: map[int]string{1: "<", 4: "<"}}
				r.pollEvery(time.Minute, 1)
				cucm.values = nil
				r.poll()
				r.want(tt.want)
			})
		})
	}
}

func TestTooLargeQueueThatMovesIsPassed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		oldest := 0
		r := openRig(t, "cucm", transportFunc(func(req *http.Request) (*http.Response, error) {
			w := httptest.NewRecorder()
			switch asked(req) {
			case "first":
				scriptedReply(w, fmt.Sprintf("A %d 20 21", oldest))
			case "A:20":
				scriptedReply(w, fmt.Sprintf("A %d 20 21 20", oldest))
			default:
				fmt.Fprint(w, "<Envelope><Body><Fault><faultstring>Query request too large.</faultstring></Fault></Body></Envelope>")
			}
			return w.Result(), nil
		}))
		for range minBlockedPolls {
			oldest++
			r.pollEvery(time.Minute, 1)
		}
		r.want("20")
	})
}
