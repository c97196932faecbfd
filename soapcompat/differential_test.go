package soapcompat_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/ingest"
	"github.com/cnfgw/cnfgw/internal/simulator"
)

// The only ways in which the gateway's answer may differ from the simulator's.
// Each quotes docs/soap.md, and duel.expect says exactly what the gateway
// answers instead.
const (
	differsInReach     = "The log usually reaches further back"
	differsInVersions  = "Versions 10.0 to 15.0 all work"
	differsInFirstCall = "`auto` answers `all` until"
	differsInEmptyIDs  = "`queueInfo` always has its ids"
	differsInSecrets   = "is sent empty"
	differsInRigour    = "one that the schema forbids"
)

var allowedDifferences = []string{differsInReach, differsInVersions, differsInFirstCall, differsInEmptyIDs, differsInSecrets, differsInRigour}

func TestTheManualListsEachAllowedDifference(t *testing.T) {
	manual, err := os.ReadFile("../docs/soap.md")
	must(t, err)
	_, listed, _ := strings.Cut(string(manual), "## Differences from CUCM")
	listed, _, _ = strings.Cut(listed, "\n## ")
	for _, difference := range allowedDifferences {
		if !strings.Contains(listed, difference) {
			t.Errorf("docs/soap.md does not list this: %s", difference)
		}
	}
}

func TestRandomCallsDifferOnlyAsDocumented(t *testing.T) {
	t.Parallel()
	met := map[string]int{}
	cases := []struct {
		name           string
		options        simulator.Options
		backlog, steps int
	}{
		{"as documented", simulator.Options{}, 10, 80},
		{"small queue", simulator.Options{Release: "12.5", QueueSize: 20}, 30, 180},
		{"baseline", simulator.Options{Release: "14.0", QueueSize: 20, Baseline: true}, 5, 120},
		{"baseline, starting empty", simulator.Options{Baseline: true, OmitEmptyIDs: true}, 0, 80},
		{"full pages", simulator.Options{}, 10_010, 0},
	}
	for seed, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			d := newDuel(t, uint64(seed), c.options, c.backlog, met)
			d.roam()
			for range c.steps {
				d.step()
			}
		})
	}
	if t.Failed() || met["cases"] < len(cases) { // -run may have picked some
		return
	}
	for _, outcome := range append([]string{
		otherQueue, tooOld, tooNew, "equal", "full page", "overflow", "restart", "moved to CUCM", "moved to the gateway",
	}, allowedDifferences...) {
		if met[outcome] == 0 {
			t.Errorf("no seed led to this: %s", outcome)
		}
	}
}

// duel is a simulator and a gateway that follows it, which get the same calls.
type duel struct {
	*rand.Rand
	t       *testing.T
	options simulator.Options
	sim     *simulator.Simulator
	cucm    endpoint
	gateway *gateway
	poller  *ingest.Poller
	met     map[string]int

	runs  []heldRun   // what the log should hold, oldest first
	saved []queueInfo // from the replies of both
	// sawBacklog is whether the gateway has made a first call on a queue with changes.
	sawBacklog bool
}

// heldRun is a stretch of one queue with no change missing.
type heldRun struct {
	queueInfo
	changes []change
}

func newDuel(t *testing.T, seed uint64, options simulator.Options, backlog int, met map[string]int) *duel {
	d := &duel{Rand: rand.New(rand.NewPCG(seed, 0)), t: t, options: options, met: met, sawBacklog: backlog > 0}
	met["cases"]++
	d.sim, d.cucm = newSimulator(t, options)
	d.change(backlog)
	d.gateway, d.poller = follow(t, d.cucm, 5*time.Millisecond)
	must(t, d.poller.Sync(t.Context()))
	return d
}

func oneOf[T any](d *duel, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d *duel) step() {
	switch n := d.IntN(100); {
	case n < 75:
		d.compare(d.randomCall())
		return
	case n < 80:
		d.roam()
		return
	case n < 83:
		d.met["restart"]++
		d.sim.Restart()
		d.change(0)
	default:
		d.change(oneOf(d, 1, 2, 5, 9, 19, 20, 21, 30))
	}
	// CUCM's newest position must work before the gateway has polled.
	q := d.sim.Queue()
	d.compare(duelCall{version: d.sim.Release(), queueID: q.ID, id: q.Last + 1})
	must(d.t, d.poller.Sync(d.t.Context()))
}

// change queues n changes in one go, and notes what the log will make of them.
func (d *duel) change(n int) {
	changes := make([]change, n)
	for i := range changes {
		changes[i] = change{
			Type:   oneOf(d, "Phone", "Phone", "User", "Line", " physicalLocation", "NotInTheSchema"),
			UUID:   oneOf(d, uuid(d.Uint64N(50)), "{Not-Hexadecimal}"),
			Action: oneOf(d, "a", "u", "u", "r", "x"), DoGet: d.IntN(2) == 0,
		}
		for n < 100 && d.IntN(3) == 0 { // tags would only slow a full page down
			changes[i].Tags = append(changes[i].Tags, tag{oneOf(d, "name", "description", "a/b"), oneOf(d, "", " x ", `<&"'>`, "é😀", "a\r\n\tb")})
		}
		if n < 100 && d.IntN(40) == 0 {
			changes[i].Tags = append(changes[i].Tags, tag{"pin", "1234"})
		}
	}
	first := d.sim.Queue().Last + 1
	sent := make([]simulator.Change, n)
	for i, c := range changes {
		changes[i].ID = first + uint64(i)
		sent[i] = simulator.Change{Type: c.Type, UUID: c.UUID, Action: c.Action, DoGet: c.DoGet}
		for _, t := range c.Tags {
			sent[i].Tags = append(sent[i].Tags, simulator.Tag(t))
		}
	}
	d.sim.Emit(sent...)

	q := d.sim.Queue()
	if q.First > first {
		d.met["overflow"]++
		changes = changes[q.First-first:]
	}
	if q.First > first || len(d.runs) == 0 || d.runs[len(d.runs)-1].QueueID != q.ID {
		d.runs = append(d.runs, heldRun{queueInfo: queueInfo{First: q.First, QueueID: q.ID}})
	}
	run := &d.runs[len(d.runs)-1]
	run.Last, run.Next, run.changes = q.Last, q.Last+1, append(run.changes, changes...)
}

// roam is a client that makes a first call and pages to the end, each time
// taking its position from one side to the other.
func (d *duel) roam() {
	call := duelCall{version: d.sim.Release()}
	for side := d.IntN(2); ; side = 1 - side {
		info := d.compare(call)[side].Page.Info
		if call.queueID != "" {
			d.met[[]string{"moved to CUCM", "moved to the gateway"}[side]]++
			if info.QueueID == "" {
				d.t.Fatalf("side %d refused the other's position: %+v", side, call)
			}
			if info.Next > info.Last {
				return
			}
		}
		call.queueID, call.id = info.QueueID, max(info.Next, 1)
	}
}

// duelCall is a listChange. A first call has no queueID.
type duelCall struct {
	version, sequence string
	queueID           string
	id                uint64
	types             []string
	forbidden         string // replaces the content
	habit             uint64 // seeds the way that it is written
}

func (d *duel) randomCall() duelCall {
	q := d.sim.Queue()
	c := duelCall{version: d.sim.Release(), habit: d.Uint64(), sequence: oneOf(d, "", "", "0", "7", "+007", " 8 ", "?", "-1", "18446744073709551615")}
	if d.IntN(3) == 0 {
		c.version = oneOf(d, "1.0", "9.1", "10.0", "10.5", "11.0", "11.5", "12.0", "12.5", "13.0", "14.0", "15.0")
	}
	for d.IntN(2) == 0 {
		c.types = append(c.types, oneOf(d, "Phone", "phone", " User ", "LINE", "PhysicalLocation", "notintheschema", "Css", "Nothing", ""))
	}
	run := oneOf(d, d.runs...)
	switch n := d.IntN(20); {
	case n < 4:
	case n < 10:
		saved := oneOf(d, d.saved[max(0, len(d.saved)-oneOf(d, 4, 1000)):]...)
		c.queueID, c.id = saved.QueueID, saved.Next
	case n < 15:
		c.queueID, c.id = q.ID, oneOf(d, 0, q.First-1, q.First, q.Last, q.Last+1, q.Last+2, d.Uint64N(q.Last+2), 1<<63, 1<<64-1)
	case n < 18:
		c.queueID, c.id = run.QueueID, oneOf(d, run.First-1, run.First, run.Last, run.Next, run.Next+1)
	case n < 19:
		c.queueID, c.id = oneOf(d, "another", q.ID[1:], q.ID+"0"), q.First
	default:
		c.version, c.forbidden = d.sim.Release(), oneOf(d,
			`<startChangeId>1</startChangeId>`, `<startChangeId queueId="`+q.ID+`"/>`, `<startChangeId queueId="`+q.ID+`">None</startChangeId>`,
			`<startchangeid/>`, from(q.ID, 1)+from(q.ID, 2), objects("Phone")+objects("User"), `<objectList><type>Phone</type></objectList>`)
	}
	return c
}

// xml writes the call with some of the habits of real SOAP libraries.
func (c duelCall) xml() string {
	habits := rand.New(rand.NewPCG(c.habit, 0))
	choose := func(ways ...string) string { return ways[habits.IntN(len(ways))] }
	name, attrs, unqualified := "ns:listChange", ` xmlns:ns="`+namespace+c.version+`"`, ""
	if habits.IntN(4) == 0 && c.forbidden == "" {
		name, attrs, unqualified = "listChange", ` xmlns="`+namespace+c.version+`"`, ` xmlns=""`
	}
	if c.sequence != "" {
		attrs += ` sequence="` + c.sequence + `"`
	}
	const null = ` xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:nil="true"/>`
	start := choose("", "<startChangeId"+unqualified+"/>", "<startChangeId"+unqualified+null)
	if c.queueID != "" {
		start = fmt.Sprintf(`<startChangeId%s queueId="%s">`+choose("%d", "%d", "+%d", "00%d", "\n %d\n")+`</startChangeId>`, unqualified, c.queueID, c.id)
	}
	list := choose("", "<objectList"+unqualified+"/>", "<objectList"+unqualified+null)
	if len(c.types) > 0 {
		list = strings.Replace(objects(c.types...), "<objectList", "<objectList"+unqualified, 1)
	}
	space := choose("", "\r\n  ", "<!--Optional:-->")
	content := space + start + space + list + space
	if c.forbidden != "" {
		content = c.forbidden
	}
	return choose("", `<?xml version="1.0" ?>`, "<?xml version='1.0' encoding='utf-8'?>\n") + envelope("<"+name+attrs+">"+content+"</"+name+">")
}

// parsedReply is all that a client can make of a reply.
type parsedReply struct {
	Status      int
	ContentType string
	Page        response
	Fault       soapFault
}

func (d *duel) ask(e endpoint, c duelCall) parsedReply {
	req := e.request(d.t, c.xml())
	action := "CUCM:DB ver=" + c.version + " listChange"
	req.Header["SOAPAction"] = [][]string{{`"` + action + `"`}, {action}, nil}[c.habit%3]
	r := do(d.t, req)
	parsed := parsedReply{Status: r.status, ContentType: r.header.Get("Content-Type")}
	switch r.status {
	case http.StatusOK:
		parsed.Page = r.response()
	case http.StatusInternalServerError:
		parsed.Fault = r.fault()
	}
	return parsed
}

// compare returns CUCM's reply and the gateway's.
func (d *duel) compare(c duelCall) [2]parsedReply {
	direct, got := d.ask(d.cucm, c), d.ask(d.gateway.endpoint, c)
	want, differences := d.expect(c, direct, got)
	if !reflect.DeepEqual(got, want) {
		d.t.Fatalf("%s\nallowing for %q\ngateway %.1500s\nwant    %.1500s", c.xml(), differences, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
	if reflect.DeepEqual(got, direct) {
		differences = []string{"equal", got.Fault.Message}
	}
	if len(got.Page.Changes) == simulator.DefaultPageSize {
		d.met["full page"]++
	}
	for _, name := range differences {
		d.met[name]++
	}
	for _, r := range []parsedReply{direct, got} {
		if r.Status == http.StatusOK {
			d.saved = append(d.saved, r.Page.Info)
		}
	}
	return [2]parsedReply{direct, got}
}

// expect turns the simulator's reply into the gateway's, by the listed
// differences alone. Of got, it takes only the wording of a 5003.
func (d *duel) expect(c duelCall, direct, got parsedReply) (want parsedReply, differences []string) {
	want = direct
	differs := func(name string) { differences = append(differences, name) }
	// borrow is the simulator's reply to c, had it served c's version.
	borrow := func(c duelCall) parsedReply {
		asked := namespace + c.version
		c.version = d.sim.Release()
		r := d.ask(d.cucm, c)
		if r.Status == http.StatusOK {
			r.Page.XMLName.Space = asked
		} else {
			r.Fault.Detail.XMLName.Space = asked
		}
		return r
	}
	if c.forbidden != "" {
		want = borrow(duelCall{version: c.version, forbidden: `<startChangeId>x</startChangeId>`})
		want.Fault.Message, want.Fault.Detail.Message = got.Fault.Message, got.Fault.Message
		return want, []string{differsInRigour}
	}
	if c.version == "9.1" || c.version == "13.0" {
		return want, nil
	}
	if want.Status == 599 {
		differs(differsInVersions)
		want = borrow(c)
	}

	q, current := d.sim.Queue(), d.runs[len(d.runs)-1]
	fromLog := func(run heldRun, id uint64) {
		end := c
		end.queueID, end.id = q.ID, q.Last+1
		want = borrow(end)
		want.Page.Info, want.Page.Changes = run.queueInfo, run.selected(id, c.types)
	}
	held := slices.IndexFunc(d.runs, func(r heldRun) bool { return r.QueueID == c.queueID && r.First <= c.id && c.id <= r.Last })
	switch {
	case c.queueID == "" && d.options.Baseline && !d.sawBacklog && q.Last > 0:
		differs(differsInFirstCall)
		fromLog(current, 0)
	case c.queueID == "" && !d.options.Baseline && current.First < q.First:
		differs(differsInReach)
		fromLog(current, 0)
	case held >= 0 && (c.queueID != q.ID || c.id < q.First):
		differs(differsInReach)
		fromLog(d.runs[held], c.id)
	case want.Status == http.StatusOK && current.First < q.First:
		differs(differsInReach)
		want.Page.Info.First = current.First
	case want.Status == http.StatusOK && want.Page.Info.Next == 0:
		differs(differsInEmptyIDs)
		want.Page.Info.First, want.Page.Info.Next = 1, 1
	}

	want.Page.Changes = slices.Clone(want.Page.Changes)
	for i, c := range want.Page.Changes {
		if secret := slices.Index(c.Tags, tag{"pin", "1234"}); secret >= 0 {
			differs(differsInSecrets)
			want.Page.Changes[i].Tags = slices.Replace(slices.Clone(c.Tags), secret, secret+1, tag{Name: "pin"})
		}
	}
	return want, differences
}

// selected returns the changes from an id on that an objectList asks for.
func (r heldRun) selected(id uint64, types []string) (changes []change) {
	all := strings.Join(types, "") == ""
	for _, c := range r.changes {
		named := func(name string) bool { return strings.EqualFold(strings.TrimSpace(name), strings.TrimSpace(c.Type)) }
		if c.ID >= id && (all || slices.ContainsFunc(types, named)) {
			changes = append(changes, c)
		}
	}
	return changes
}
