package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

const unruly = "a\x1b[2J\u202eb\r\n\u009b\x7f\U000e0041"

func terminal(columns int) *Output {
	return &Output{columns: func() int { return columns }}
}

func update(name string, tags ...*cnfv1.ChangedTag) *cnfv1.Change {
	at := timestamppb.New(time.Date(2026, 3, 2, 9, 14, 7, 0, time.Local))
	return &cnfv1.Change{ObservedTime: at, Action: cnfv1.Action_ACTION_UPDATE, Type: "Phone", Name: &name, ChangedTags: tags}
}

func render(t *testing.T, o *Output, changes ...*cnfv1.Change) string {
	t.Helper()
	if err := newFeed(o).add(changes); err != nil {
		t.Fatal(err)
	}
	return o.pending.String()
}

func TestLayouts(t *testing.T) {
	c := update("SEP1",
		&cnfv1.ChangedTag{Name: "description", OldValue: new(""), Value: "Lobby"},
		&cnfv1.ChangedTag{Name: "versionStamp", Value: "{2}"},
		&cnfv1.ChangedTag{Name: "pin", Redacted: new(true)})
	wide := terminal(40)
	wide.Wide = true
	for o, want := range map[*Output]string{
		terminal(120): "09:14:07  update  Phone       SEP1                  description: \"\" → Lobby\n" + pad("", 52) + "pin: (secret)\n",
		terminal(80):  "09:14:07  update  Phone       SEP1\n            description: \"\" → Lobby\n            pin: (secret)\n",
		wide:          "versionStamp: {2}\n" + pad("", 52) + "pin: (secret)\n",
		{}:            "  update  Phone       SEP1                  description: \"\" → Lobby; pin: (secret)\n",
	} {
		if got := render(t, o, c); !strings.HasSuffix(got, want) {
			t.Errorf("at width %d got\n%swant it to end with\n%s", o.width(), got, want)
		}
	}
}

func TestALongNameMovesNoColumn(t *testing.T) {
	o, tag := terminal(120), &cnfv1.ChangedTag{Name: "label", Value: "x"}
	f := newFeed(o)
	for _, name := range []string{"SEP1", strings.Repeat("n", 36), "SEP2"} {
		if err := f.add([]*cnfv1.Change{update(name, tag)}); err != nil {
			t.Fatal(err)
		}
	}
	got := o.pending.String()
	if len(regexp.MustCompile(`(?m)^.{52}(CHANGE|label: x)$`).FindAllString(got, -1)) != 4 {
		t.Errorf("the tags are not all under their heading:\n%s", got)
	}
}

func TestRowsFitTheTerminal(t *testing.T) {
	random, letters := rand.New(rand.NewPCG(1, 2)), []rune("aaab 電話e\u0301"+unruly)
	text := func() string {
		var b strings.Builder
		for range random.IntN(90) {
			b.WriteRune(letters[random.IntN(len(letters))])
		}
		return b.String()
	}
	for columns := 50; columns < 200; columns++ {
		shared := text()
		tag := &cnfv1.ChangedTag{Name: text(), OldValue: new(shared + text()), Value: shared + text()}
		o := terminal(columns)
		o.table([]string{"A", "B"}, [][]cell{{{text: "name"}, {text: text()}}}, 1)
		for line := range strings.SplitSeq(render(t, o, update(text(), tag, tag, tag, tag, tag, tag, tag)), "\n") {
			if cells(line) > columns || strings.ContainsFunc(line, hidden) {
				t.Fatalf("%q is %d wide in %d columns, or is not escaped", line, cells(line), columns)
			}
		}
	}
	if got := cells("a電e\u0301"); got != 4 {
		t.Errorf("a wide and a combining character take %d columns, want 4", got)
	}
}

func TestADifferenceStaysInSight(t *testing.T) {
	long := strings.Repeat("x", 60)
	if before, after := clipPair(long+"1", long+"2", 30); !strings.HasSuffix(before, "x1") || !strings.HasSuffix(after, "x2") {
		t.Errorf("got %s and %s", before, after)
	}
}

func TestTextCannotCommandTheTerminal(t *testing.T) {
	const want = `a\x1b[2J\u202eb\r\n\u009b\x7f\U000e0041`
	c := update(unruly, &cnfv1.ChangedTag{Name: unruly, OldValue: new(unruly), Value: unruly})
	c.Type = unruly
	o := &Output{}
	o.clusters([]*cnfv1.Cluster{{Name: "eu", LastError: new(unruly)}}, time.Now())
	o.table(nil, fieldRows(nil, unruly, structpb.NewStringValue(unruly)))
	if got := render(t, o, c) + Explain(errors.New(unruly), "").Error(); strings.Count(got, want) != 9 {
		t.Errorf("got %q, want nine of %s", got, want)
	}

	line := strings.TrimSuffix(render(t, &Output{Format: Format{JSON: true}}, c), "\n")
	var decoded struct{ Name string }
	if err := json.Unmarshal([]byte(line), &decoded); err != nil || decoded.Name != unruly || strings.ContainsFunc(line, hidden) {
		t.Errorf("%q decodes to %q, %v", line, decoded.Name, err)
	}
}

func TestOnlyADestinationThatHasJustDeliveredIsKeepingUp(t *testing.T) {
	now := nineOClock.AsTime().Add(time.Minute)
	justNow := timestamppb.New(now.Add(-time.Second))
	for c, want := range map[*cnfv1.Consumer]string{
		{Kind: "webhook", LagChanges: 2, LastSeenTime: justNow}:    "keeping up",
		{Kind: "webhook", LagChanges: 2000, LastSeenTime: justNow}: "behind",
		{Kind: "webhook", LagChanges: 2, LastSeenTime: nineOClock}: "behind",
		{Kind: "webhook", LagChanges: 2}:                           "behind",
		{Kind: "client", LagChanges: 2, LastSeenTime: justNow}:     "behind",
	} {
		if got := consumerState(c, now).text; got != want {
			t.Errorf("%v is %q, want %q", c, got, want)
		}
	}
}

func TestParseTime(t *testing.T) {
	now := time.Date(2026, 3, 10, 12, 0, 0, 0, time.FixedZone("", 3600))
	for typed, want := range map[string]string{
		"2h": "03-10 10:00", "1h30m": "03-10 10:30", "7d": "03-03 12:00", "1w1d2h": "03-02 10:00", "now": "03-10 12:00",
		"Today": "03-10 00:00", "yesterday": "03-09 00:00", "9:30": "03-10 09:30", "2026-03-02": "03-02 00:00",
		"2026-03-02 09:30": "03-02 09:30", "2026-03-02T09:30:00Z": "03-02 10:30",
		"": "", "2": "", "-2h": "", "2026-13-01": "", "99999999d": "", "2 days": "",
	} {
		got, err := ParseTime(typed, now)
		if (err != nil) != (want == "") || err == nil && got.In(now.Location()).Format("01-02 15:04") != want {
			t.Errorf("%q is %v, %v, want %q", typed, got, err, want)
		}
	}
}

func TestANameIsFollowedThroughARename(t *testing.T) {
	f := &nameFilter{names: []string{"sep1"}, followed: map[string]bool{}}
	renamed, later, other := update("SEP2", &cnfv1.ChangedTag{Name: "name", OldValue: new("SEP1")}), update("SEP2"), update("SEP3")
	other.Uuid = "other"
	if !f.drops(later) || f.drops(renamed) || f.drops(later) || !f.drops(other) || f.drops(&cnfv1.Change{Uuid: "-", Action: cnfv1.Action_ACTION_GAP}) {
		t.Error("the filter must keep the object from its rename on, and gaps")
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("no space") }

func TestTheCursorNeverRunsAheadOfTheOutput(t *testing.T) {
	path, o := filepath.Join(t.TempDir(), "cursor"), &Output{stdout: &bytes.Buffer{}}
	r, err := (&Session{Output: o}).startReading(Query{CursorFile: path})
	if err != nil {
		t.Fatal(err)
	}
	step := func(what string, b *cnfv1.WatchChangesResponse, want string, fails bool) {
		t.Helper()
		err := r.deliverBatch(b)
		if saved, _ := os.ReadFile(path); string(saved) != want+"\n" || (err != nil) != fails {
			t.Errorf("after %s the file has %q and the error is %v, want %q", what, saved, err, want)
		}
	}
	changes := []*cnfv1.Change{update("a")}
	step("a batch", &cnfv1.WatchChangesResponse{Changes: changes, NextCursor: "1"}, "1", false)
	step("a wait for a load", &cnfv1.WatchChangesResponse{}, "1", false)
	step("a snapshot's start", &cnfv1.WatchChangesResponse{InitialStart: new(true)}, "", false)
	step("its end", &cnfv1.WatchChangesResponse{InitialDone: new(true), NextCursor: "2"}, "2", false)
	o.stdout = fullDisk{}
	step("a failed write", &cnfv1.WatchChangesResponse{Changes: changes, NextCursor: "3"}, "2", true)
	if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 {
		t.Errorf("files were left behind: %v", files)
	}
}
