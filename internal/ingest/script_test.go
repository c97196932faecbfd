package ingest

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

// scriptedReply turns "QUEUE FIRST LAST NEXT ID..." into a reply, where "-"
// leaves a part out, and "*" after an id makes another change. "fault" and "cut" are what they say.
func scriptedReply(w http.ResponseWriter, text string) {
	var b strings.Builder
	leaf := func(name, value string) {
		if value != "-" {
			fmt.Fprintf(&b, "<%s>%s</%[1]s>", name, value)
		}
	}
	b.WriteString("<Envelope><Body>")
	switch words := strings.Fields(text); words[0] {
	case "cut":
	case "fault":
		// The text of a restart, whatever the cause.
		w.WriteHeader(http.StatusInternalServerError)
		b.WriteString("<Fault><faultstring>The queueId value does not match the server.</faultstring></Fault></Body></Envelope>")
	default:
		b.WriteString("<listChangeResponse><queueInfo>")
		for i, name := range []string{"queueId", "firstChangeId", "lastChangeId", "nextStartChangeId"} {
			leaf(name, words[i])
		}
		b.WriteString("</queueInfo><changes>")
		for _, id := range words[4:] {
			b.WriteString(`<change type="Phone" uuid="ab"><action>a</action>`)
			id, differs := strings.CutSuffix(id, "*")
			if leaf("id", id); differs {
				leaf("doGet", "f")
			}
			b.WriteString("</change>")
		}
		b.WriteString("</changes></listChangeResponse></Body></Envelope>")
	}
	_, _ = io.WriteString(w, b.String())
}

// Each poll is the calls that it must make, as "POSITION = REPLY", and ends
// with "! TEXT" if it must fail.
func TestScripts(t *testing.T) {
	const start = "first = A 1 3 4 1 2 3"
	for name, tt := range map[string]struct {
		polls    []string
		want     string
		logged   string
		baseline bool
	}{
		"empty without ids":     {polls: []string{"first = A - - -", "A:1 = A - - -", "A:1 = A 1 1 2 1"}, want: "1"},
		"empty with zeros":      {polls: []string{"first = A 0 0 0", "A:1 = A 0 0 0", "A:1 = A 1 1 2 1"}, want: "1"},
		"empty, last < first":   {polls: []string{"first = A 8 7 8", "A:8 = A 8 8 9 8"}, want: "8"},
		"empty with only next":  {polls: []string{"first = A 0 -1 50", "A:50 = A 50 50 51 50"}, want: "50"},
		"empty that faults":     {polls: []string{"first = A - - -", "A:1 = fault; first = A - - -"}},
		"caught up that faults": {polls: []string{start, "A:4 = fault; first = A 1 3 4 1 2 3", "A:4 = fault; first = A 1 3 4"}, want: "1-3"},
		"idle page of zeros":    {polls: []string{start, "A:4 = A 0 0 4"}, want: "1-3"},
		"no queueId":            {polls: []string{"first = - 1 1 2 1; ! no queueId"}},
		"feature off":           {polls: []string{"first = fault; ! AXL Change Notification"}},
		"no queueInfo":          {polls: []string{start, "A:4 = - - - - 4 5; A:6 = - - - -"}, want: "1-5"},

		"baseline":               {polls: []string{"first = A 5 7 8; A:5 = A 5 7 7 5 6; A:7 = A 5 7 8 7"}, want: "5-7", logged: "baseline", baseline: true},
		"baseline, then outage":  {polls: []string{"first = A 5 6 7; A:5 = cut; ! cut off", "first = A 6 7 8; A:6 = A 6 7 8 6 7"}, want: "6-7", baseline: true},
		"baseline, then restart": {polls: []string{"first = A 5 6 7; A:5 = fault; first = B 1 0 1; ! fault", "first = B 1 1 2 1"}, want: "1"},
		"baseline, other queue":  {polls: []string{"first = A 5 6 7; A:5 = B 1 9 10 5; ! different change queues"}},
		"baseline, then fault":   {polls: []string{"first = A 5 6 7; A:5 = fault; first = A 5 6 7; ! fault"}},
		"nothing was skipped":    {polls: []string{"first = A 5 6 7; A:5 = A 5 7 8 7"}, want: "7", logged: "count=2 first=5"},
		"first call has the end": {polls: []string{"first = A 1 3 4 3; A:1 = A 1 3 4 1 2 3"}, want: "1-3"},

		"passing fault":            {polls: []string{start, "A:4 = fault; first = A 1 5 6; ! fault", "A:4 = A 1 5 6 4 5"}, want: "1-5"},
		"first call has the page":  {polls: []string{start, "A:4 = fault; first = A 1 6 6 1 2 3 4 5; A:6 = A 1 6 7 6"}, want: "1-6"},
		"first page is behind":     {polls: []string{start, "A:4 = fault; first = A 1 9 3 1 2; ! fault"}, want: "1-3"},
		"first page lacks last":    {polls: []string{start, "A:4 = fault; first = A 1 - 3 1 2; ! fault"}, want: "1-3"},
		"both calls fault":         {polls: []string{start, "A:4 = fault; first = fault; ! fault"}, want: "1-3"},
		"cut-off is no fault":      {polls: []string{start, "A:4 = cut; ! cut off"}, want: "1-3"},
		"oldest is the position":   {polls: []string{start, "A:4 = fault; first = A 4 4 5 4"}, want: "1-4"},
		"oldest is one further":    {polls: []string{start, "A:4 = fault; first = A 5 5 6 5"}, want: "1-3 overflow 5", logged: "reason=overflow"},
		"overflow without a fault": {polls: []string{start, "A:4 = A 7 8 9 7 8; first = A 7 8 9 7 8"}, want: "1-3 overflow 7-8"},
		"overflow to empty":        {polls: []string{start, "A:4 = fault; first = A 9 8 9", "A:9 = A 9 9 10 9"}, want: "1-3 overflow 9"},
		"restart without a fault":  {polls: []string{start, "A:4 = B 1 4 5 4; first = B 1 4 5 1 2 3 4"}, want: "1-3 restart 1-4", logged: "reason=restart"},
		"restart to empty":         {polls: []string{start, "A:4 = fault; first = B - - -", "B:1 = B 1 1 2 1"}, want: "1-3 restart 1"},
		"ids go backwards":         {polls: []string{start, "A:4 = A 1 2 4; first = A 1 2 3 1 2"}, want: "1-3 restart 1-2"},
		"one stray reply":          {polls: []string{start, "A:4 = B 1 4 5 4; first = A 1 4 5; ! different change queues"}, want: "1-3"},
		"gap waits for its page":   {polls: []string{start, "A:4 = fault; first = A 7 8 9; A:7 = cut; ! cut off", "A:4 = fault; first = A 8 9 10; A:8 = A 8 9 10 8 9"}, want: "1-3 overflow 8-9", baseline: true},

		"old queue returns":       {polls: []string{start, "A:4 = fault; first = B 1 1 2 1", "B:2 = fault; first = A 1 5 6 1 2 3 4 5"}, want: "1-3 restart 1 restart 4-5"},
		"old queue, later page":   {polls: []string{start, "A:4 = fault; first = B 1 1 2 1", "B:2 = fault; first = A 1 5 3 1 2; A:4 = A 1 5 6 4 5"}, want: "1-3 restart 1 restart 4-5"},
		"old queue, nothing new":  {polls: []string{start, "A:4 = fault; first = B 1 1 2 1", "B:2 = fault; first = A 1 3 4 1 2 3", "A:4 = A 1 4 5 4"}, want: "1-3 restart 1 restart 4"},
		"old queue has moved on":  {polls: []string{start, "A:4 = fault; first = B 1 1 2 1", "B:2 = fault; first = A 7 7 8 7"}, want: "1-3 restart 1 restart 7"},
		"old queue has gone back": {polls: []string{start, "A:4 = fault; first = B 1 1 2 1", "B:2 = fault; first = A 1 2 3 1 2"}, want: "1-3 restart 1 restart 1-2"},

		"page's own first id":  {polls: []string{start, "A:4 = A 6 7 8 6 7; first = A 1 7 8"}, want: "1-3 6-7", logged: "count=2 first=4"},
		"ids skip":             {polls: []string{start, "A:4 = A 1 9 10 4 7"}, want: "1-4 7", logged: "count=4 first=5"},
		"page overlaps":        {polls: []string{start, "A:4 = A 1 5 6 2 3 4 5"}, want: "1-5"},
		"ids out of order":     {polls: []string{start, "A:4 = A 1 6 7 6 4 5"}, want: "1-6"},
		"change sent twice":    {polls: []string{start, "A:4 = A 1 5 6 4 4 5"}, want: "1-5", logged: "twice"},
		"id used twice":        {polls: []string{start, "A:4 = A 1 6 7 4 5 5* 6"}, want: "1-4 overflow 6", logged: "no id of their own"},
		"ids used twice":       {polls: []string{start, "A:4 = A 1 8 9 4 4* 5 5* 6 7 7*", "A:9 = A 1 9 10 9"}, want: "1-3 overflow 6 overflow 9"},
		"used twice at first":  {polls: []string{"first = A 1 2 3 1 1* 2"}, want: "overflow 2"},
		"used twice, long ago": {polls: []string{start, "A:4 = A 1 4 5 3 3* 4"}, want: "1-4"},
		"no id free before":    {polls: []string{start, "A:4 = A 1 5 6 - 4 5"}, want: "1-3 overflow 5"},
		"no id free after":     {polls: []string{start, "A:4 = A 1 5 6 4 5 -", "A:6 = A 1 6 7 6"}, want: "1-4 overflow 6"},
		"signs and zeros":      {polls: []string{start, "A:4 = A +1 07 +8 +4 005 -6 0"}, want: "1-7"},
		"id past the end":      {polls: []string{start, "A:4 = A 1 6 7 4 99999 6", "A:7 = A 1 6 7"}, want: "1-6"},
		"last is stale":        {polls: []string{start, "A:4 = A 1 4 5 4 5"}, want: "1-5"},
		"malformed change":     {polls: []string{start, "A:4 = A 1 6 7 4 <; A:5 = A 1 6 7 5 6"}, want: "1-6", logged: "part of a page"},
		"malformed, once":      {polls: []string{start, "A:4 = A 1 4 5 <; first = A 1 4 5; ! cannot read", "A:4 = A 1 4 5 4"}, want: "1-4"},
		"malformed first call": {polls: []string{"first = A 1 2 3 <; A:1 = A 1 2 3 1 2"}, want: "1-2"},
		"some ids missing":     {polls: []string{start, "A:4 = A 1 7 8 - - 6 x"}, want: "1-7"},
		"all ids missing":      {polls: []string{"first = A 5 6 7 - -", "A:7 = A 5 8 9 - -"}, want: "5-8"},
		"next too low":         {polls: []string{start, "A:4 = A 1 5 4 4 5", "A:6 = A 1 5 6"}, want: "1-5"},
		"no progress":          {polls: []string{start, "A:4 = A 1 9 4", "A:4 = A 1 9 4; ! returns none from 4", "A:4 = A 1 9 3 1 2; ! returns none", "A:4 = A 1 4 5 4"}, want: "1-4"},
		"last equals next":     {polls: []string{start, "A:4 = A 1 4 4", "A:4 = A 1 4 4"}, want: "1-3"},
	} {
		t.Run(name, func(t *testing.T) {
			calls := make(chan string, 10)
			r := newRig(t, http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
				var call string
				if len(calls) > 0 {
					call = <-calls
				}
				want, reply, _ := strings.Cut(call, " = ")
				if got := asked(req); got != want {
					t.Errorf("asked for %q, want %q", got, want)
					return
				}
				scriptedReply(w, reply)
			}))
			for _, poll := range tt.polls {
				script, failure, _ := strings.Cut(poll, "; ! ")
				for call := range strings.SplitSeq(script, "; ") {
					calls <- call
				}
				before := r.log.Info()
				err := r.reader.poll(t.Context())
				if (err == nil) != (failure == "") || err != nil && !strings.Contains(err.Error(), failure) || len(calls) > 0 {
					t.Fatalf("%s: got %v, with %d calls not made", poll, err, len(calls))
				}
				if after := r.log.Info(); err != nil && after != before || err == nil && !after.Connected {
					t.Errorf("%s: log went from %+v to %+v", poll, before, after)
				}
			}
			r.want(tt.want)
			if tt.logged != "" {
				r.wantLogged(tt.logged, 1)
			}
			if got := r.log.Info().Baseline; got != tt.baseline {
				t.Errorf("baseline is %t", got)
			}
		})
	}
}
