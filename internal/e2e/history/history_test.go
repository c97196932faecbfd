package history

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"
)

// story writes a history by hand. Odd changes are of phones, even ones of users.
type story struct {
	*History
	*Client
	now   time.Time
	queue string
	last  uint64
}

const retention = 100

var phones = Filter{Types: []string{"Phone"}}

// newStory starts with changes 1 to 9 of queue A delivered.
func newStory() *story {
	h := New(Config{Retention: retention, PollInterval: time.Second, FetchRate: 10})
	s := &story{History: h, Client: h.Client("reader", Filter{}, "start"), now: time.Unix(1000, 0), queue: "A"}
	s.make(9)
	s.poll("A", 1, 1)
	return s
}

func entry(queue string, id uint64) Entry {
	c := Change{QueueID: queue, ID: id, Type: []string{"User", "Phone"}[id%2], Action: "u"}
	return Entry{Change: c, Cursor: fmt.Sprint(queue, id), Observed: time.Unix(1000, 0)}
}

func (s *story) make(n int) {
	for range n {
		s.last++
		s.Made(entry(s.queue, s.last).Change)
	}
}

// poll comes after a long pause, and delivers all from an id on.
func (s *story) poll(askedQueue string, askedID, from uint64) {
	s.now = s.now.Add(time.Minute)
	s.Polled(Poll{At: s.now, AskedQueue: askedQueue, AskedID: askedID, QueueID: s.queue, Last: s.last, Delivered: true, From: from, Next: s.last + 1})
}

// expireAfterRemovals has the client expire five entries too soon, were none derived.
func (s *story) expireAfterRemovals(n int) {
	s.readAll()
	s.grow(retention - 5 - n)
	from := s.last + 1
	for range n {
		s.last++
		s.Made(Change{QueueID: s.queue, ID: s.last, Type: "Phone", Action: "r"})
	}
	s.poll(s.queue, from, from)
	s.Missed(0, Expired, "oldest")
}

// pollsBy has each of the pollers poll in turn, a second apart.
func (s *story) pollsBy(pollers ...int) {
	for _, poller := range pollers {
		s.now = s.now.Add(time.Second)
		s.Polled(Poll{At: s.now, Poller: poller, AskedQueue: s.queue, AskedID: s.last + 1, QueueID: s.queue, Last: s.last})
	}
}

// lose refuses the gateway's position, and answers its first call from an id on.
func (s *story) lose(queue string, n int, from uint64) {
	asked := Poll{AskedQueue: s.queue, AskedID: s.last + 1, QueueID: queue, At: s.now.Add(time.Minute)}
	if queue != s.queue {
		s.queue, s.last = queue, 0
	}
	s.make(n)
	s.Polled(asked)
	s.poll("", 0, from)
}

func (s *story) grow(n int) {
	from := s.last + 1
	s.make(n)
	s.poll(s.queue, from, from)
}

func (s *story) page(entries ...Entry) {
	s.Got(Page{Timeline: s.Timeline(), Entries: entries, Cursor: "next"})
}

// read gives the client one page.
func (s *story) read(queue string, ids ...uint64) {
	var entries []Entry
	for _, id := range ids {
		entries = append(entries, entry(queue, id))
	}
	s.page(entries...)
}

func (s *story) readAll() { s.read("A", 1, 2, 3, 4, 5, 6, 7, 8, 9) }

func (s *story) soap(first, next uint64, ids ...uint64) {
	run := Run{QueueID: "A", First: first, Next: next}
	for _, id := range ids {
		run.Changes = append(run.Changes, entry("A", id).Change)
	}
	s.GotRun(run)
}

func (s *story) filtered() { s.Client = s.History.Client("phones", phones, "start") }

func (s *story) gap(reason Reason) { s.page(Entry{Gap: reason, Cursor: "gap"}) }

func (s *story) idlePolls(n int, pause time.Duration) {
	for range n {
		s.now = s.now.Add(pause)
		s.Polled(Poll{At: s.now, AskedQueue: "A", AskedID: 10, QueueID: "A", Last: 9, Delivered: true, From: 10, Next: 10})
	}
}

func (s *story) gets(n int, pause time.Duration) {
	for range n {
		s.now = s.now.Add(pause)
		s.Read(s.now, "phone")
	}
}

func (s *story) holds(got Table) {
	s.Holds(got, Table{"1": {"name": {"A"}, "lines": {"x", "y"}}})
}

// restoreBehind gives a snapshot to a client whose place is well within a restored backup.
func (s *story) restoreBehind(withObjects bool) {
	s.readAll()
	b := s.BackingUp()
	s.Client = s.History.Client("table", Filter{}, "start")
	s.Got(Page{Entries: []Entry{entry("A", 1)}, Cursor: "next", WithObjects: withObjects})
	s.Restored(b)
	s.Snapshot(1)
}

func altered(e Entry, alter func(*Entry)) Entry {
	alter(&e)
	return e
}

type checkerTest struct {
	name string
	want []Guarantee
	tell func(*story)
}

func runCheckerTests(t *testing.T, tests []checkerTest) {
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			s := newStory()
			test.tell(s)
			var got []Guarantee
			for _, v := range s.Violations() {
				got = append(got, v.Guarantee)
			}
			if !slices.Equal(slices.Compact(got), test.want) {
				t.Errorf("got %v, want %v", s.Violations(), test.want)
			}
		})
	}
}

func TestCheckers(t *testing.T) {
	type broken = []Guarantee
	runCheckerTests(t, []checkerTest{
		{"everything in order", nil, func(s *story) { s.readAll(); s.Ends() }},
		{"a filter", nil, func(s *story) { s.filtered(); s.read("A", 1, 3); s.read("A"); s.read("A", 5) }},
		{"a restart", nil, func(s *story) { s.lose("B", 2, 1); s.readAll(); s.gap(Restart); s.read("B", 1, 2) }},
		{"an overflow", nil, func(s *story) { s.lose("A", 9, 15); s.readAll(); s.Missed(0, Overflow, "gap"); s.read("A", 15) }},
		{"retention", nil, func(s *story) { s.grow(retention); s.Missed(0, Expired, "oldest"); s.read("A", 10) }},
		{"a rewind", nil, func(s *story) { s.read("A", 1); m := s.Mark(); s.read("A", 2); s.Resume(m); s.read("A", 2) }},
		{"a filtered reader's cursor", nil, func(s *story) {
			all := s.Client
			s.filtered()
			s.read("A", 1)
			all.Resume(s.Mark())
			s.Client = all
			s.read("A", 3)
		}},
		{"a restore", nil, func(s *story) {
			s.read("A", 1)
			b := s.BackingUp()
			s.read("A", 2, 3)
			s.Restored(b)
			s.poll("A", 2, 2)
			s.Missed(1, Unknown, "oldest")
			s.readAll()
		}},
		{"SOAP across an overflow", nil, func(s *story) { s.lose("A", 9, 15); s.soap(9, 10, 9); s.Faulted(""); s.soap(15, 16, 15) }},
		{"polls that callers cause", nil, func(s *story) { s.idlePolls(20, 999*time.Millisecond) }},
		{"a session after a crash", nil, func(s *story) { s.LoggedIn(1); s.SessionLost(); s.LoggedIn(2) }},
		{"a stall that costs nothing", nil, func(s *story) { p := s.Now(); s.grow(1); s.readAll(); s.read("A", 10); s.StallEnds(p, s.Client) }},
		{"a burst of memory", nil, func(s *story) { s.Gauged("heap", []float64{1, 2, 9, 5, 5, 90, 90, 6}, 1) }},
		{"gets at the rate", nil, func(s *story) { s.gets(100, 100*time.Millisecond) }},
		{"retention that counts derived entries", nil, func(s *story) {
			s.readAll()
			s.grow(retention - 5)
			s.gets(5, time.Second)
			s.Missed(0, Expired, "oldest")
		}},
		{"retention that counts stand-ins", nil, func(s *story) { s.expireAfterRemovals(5) }},
		{"a true table", nil, func(s *story) { s.holds(Table{"1": {"name": {"A"}, "lines": {"x", "y"}}}) }},
		{"a first snapshot, cut off once", nil, func(s *story) {
			s.Client = s.History.Client("table", Filter{}, "")
			s.Snapshot(0)
			s.Snapshot(0)
			s.grow(1)
			s.read("A", 10)
		}},
		{"a snapshot after retention", nil, func(s *story) { s.read("A", 1); s.grow(retention); s.Snapshot(0) }},
		{"a snapshot after a restore", nil, func(s *story) { b := s.BackingUp(); s.read("A", 1); s.Restored(b); s.Snapshot(1) }},
		{"a snapshot for objects that a restore undid", nil, func(s *story) { s.restoreBehind(true) }},

		{"a missing row", broken{Convergent}, func(s *story) { s.holds(Table{}) }},
		{"a row too many", broken{Convergent}, func(s *story) { s.holds(Table{"1": {"name": {"A"}, "lines": {"x", "y"}}, "2": {}}) }},
		{"an old name", broken{Convergent}, func(s *story) { s.holds(Table{"1": {"name": {"B"}, "lines": {"x", "y"}}}) }},
		{"a missing field", broken{Convergent}, func(s *story) { s.holds(Table{"1": {"name": {"A"}}}) }},
		{"a field too many", broken{Convergent}, func(s *story) { s.holds(Table{"1": {"name": {"A"}, "lines": {"x", "y"}, "z": {"z"}}}) }},
		{"a list out of order", broken{Convergent}, func(s *story) { s.holds(Table{"1": {"name": {"A"}, "lines": {"y", "x"}}}) }},

		{"a snapshot for a good cursor", broken{Healing}, func(s *story) { s.read("A", 1); s.Snapshot(0) }},
		{"a snapshot for a cursor that the backup holds", broken{Healing}, func(s *story) { s.restoreBehind(false) }},
		{"a snapshot for a gap", broken{Healing}, func(s *story) { s.readAll(); s.lose("B", 1, 1); s.Snapshot(0) }},
		{"a missed error for a table", broken{Healing}, func(s *story) { s.Resynchronised(errors.New("gap")) }},
		{"a skip after a snapshot", broken{Complete}, func(s *story) { s.grow(retention); s.Snapshot(0); s.grow(2); s.read("A", retention+11) }},
		{"gets above the rate", broken{Gentle}, func(s *story) { s.gets(100, 30*time.Millisecond) }},
		{"a derived entry in the raw view", broken{Faithful}, func(s *story) { s.page(altered(entry("A", 1), func(e *Entry) { e.Derived = true })) }},
		{"a derived entry on SOAP", broken{Faithful, Unique}, func(s *story) { s.soap(1, 1, 0) }},
		{"expiry that too few removals explain", broken{Honest}, func(s *story) { s.expireAfterRemovals(4) }},
		{"expiry that too few gets explain", broken{Honest}, func(s *story) {
			s.readAll()
			s.grow(retention - 5)
			s.gets(4, time.Second)
			s.Missed(0, Expired, "oldest")
		}},

		{"a change from before the start", broken{Ordered}, func(s *story) { s.soap(5, 6, 5); s.read("A", 2) }},
		{"a swap", broken{Complete, Ordered}, func(s *story) { s.read("A", 1, 3, 2) }},
		{"an old queue after a new one", broken{Ordered}, func(s *story) {
			s.lose("B", 1, 1)
			s.readAll()
			s.gap(Restart)
			s.read("B", 1)
			s.read("A", 9)
		}},

		{"a change twice running", broken{Unique}, func(s *story) { s.read("A", 1, 2, 2) }},
		{"a page again", broken{Ordered, Unique}, func(s *story) { s.read("A", 1, 2, 3); s.read("A", 1) }},

		{"a skip", broken{Complete}, func(s *story) { s.read("A", 1, 3) }},
		{"a skip under a filter", broken{Complete}, func(s *story) { s.filtered(); s.read("A", 1, 5) }},
		{"a hidden restart", broken{Complete}, func(s *story) {
			s.lose("B", 1, 1)
			s.read("A", 1, 2, 3, 4, 5, 6, 7, 8)
			s.page(entry("A", 9), entry("B", 1))
		}},
		{"a skip after a gap", broken{Complete}, func(s *story) {
			s.lose("B", 2, 1)
			s.readAll()
			s.page(Entry{Gap: Restart, Cursor: "gap"}, entry("B", 2))
		}},
		{"resuming past the oldest entry", broken{Complete}, func(s *story) { s.grow(retention); s.Missed(0, Expired, "oldest"); s.read("A", 11) }},

		{"a served change is fetched again", broken{Durable}, func(s *story) { s.read("A", 1, 2); s.poll("A", 2, 2) }},
		{"a backup lacks a served change", broken{Durable}, func(s *story) { s.read("A", 1, 2); s.Restored(s.BackingUp()); s.poll("A", 2, 2) }},

		{"an unknown cursor with no restore", broken{Resumable}, func(s *story) { s.read("A", 1); s.Missed(0, Unknown, "oldest") }},
		{"an unknown cursor that the backup holds", broken{Resumable}, func(s *story) {
			s.read("A", 1)
			m := s.Mark()
			s.read("A", 2, 3)
			s.Restored(s.BackingUp())
			s.Resume(m)
			s.Missed(1, Unknown, "oldest")
		}},
		{"a refused cursor", broken{Resumable}, func(s *story) { s.Refused(errors.New("malformed")) }},
		{"a cursor with two meanings", broken{Resumable}, func(s *story) {
			s.grow(sampleEvery)
			s.soap(sampleEvery, sampleEvery)
			m := s.Mark()
			s.read("A", sampleEvery)
			s.Resume(m)
			s.page(altered(entry("A", sampleEvery), func(e *Entry) { e.Observed = e.Observed.Add(1) }))
		}},

		{"a page with no cursor", broken{Progressing}, func(s *story) { s.Got(Page{}) }},
		{"a change with no cursor", broken{Progressing}, func(s *story) { s.page(altered(entry("A", 1), func(e *Entry) { e.Cursor = "" })) }},
		{"more, and no move", broken{Progressing}, func(s *story) { s.Got(Page{Cursor: "start", More: true}) }},
		{"a cursor that runs ahead", broken{Complete, Progressing}, func(s *story) { s.read("A", 1); s.read("A", 3) }},
		{"a SOAP position that runs ahead", broken{Progressing}, func(s *story) { s.soap(1, 3, 1) }},

		{"held up by a stall", broken{Isolated}, func(s *story) { p := s.Now(); s.grow(1); s.readAll(); s.StallEnds(p, s.Client) }},

		{"a second session", broken{Gentle}, func(s *story) { s.LoggedIn(1); s.LoggedIn(2) }},
		{"an old excuse for a session", broken{Gentle}, func(s *story) { s.SessionLost(); s.LoggedIn(1); s.LoggedIn(2) }},
		{"two pollers", broken{Gentle}, func(s *story) { s.pollsBy(1, 2, 1, 2, 1, 2, 1) }},
		{"a deposed leader that goes on", broken{Gentle}, func(s *story) { s.Deposed(1, s.now); s.pollsBy(2, 1, 2, 2, 2, 2, 1) }},
		{"handovers", nil, func(s *story) { s.pollsBy(1, 2, 1, 2, 2, 2); s.Deposed(2, s.now); s.pollsBy(1, 1, 1, 1, 3, 3) }},
		{"a deposed leader's last poll", nil, func(s *story) { s.readAll(); s.Deposed(0, s.now.Add(time.Minute)); s.poll("A", 1, 1) }},
		{"a deposed leader's old position", broken{Durable}, func(s *story) { s.readAll(); s.Deposed(0, s.now); s.poll("A", 1, 1) }},
		{"more sessions than replicas", broken{Gentle}, func(s *story) { s.config.Replicas = 3; s.LoggedIn(4) }},
		{"a poll for each caller", broken{Gentle}, func(s *story) { s.idlePolls(10, 100*time.Millisecond) }},

		{"altered tags", broken{Faithful}, func(s *story) { s.page(altered(entry("A", 1), func(e *Entry) { e.Tags = "x" })) }},
		{"a change from a cut-off reply", broken{Faithful}, func(s *story) { s.make(1); s.readAll(); s.read("A", 10) }},
		{"a filter ignored", broken{Faithful}, func(s *story) { s.filtered(); s.read("A", 1, 2) }},

		{"an invented gap", broken{Honest}, func(s *story) { s.readAll(); s.gap(Restart) }},
		{"a gap for a first call that lost nothing", broken{Honest}, func(s *story) { s.lose("A", 1, 1); s.readAll(); s.gap(Overflow) }},
		{"a gap too early", broken{Honest}, func(s *story) { s.lose("B", 1, 1); s.read("A", 1); s.gap(Restart) }},
		{"a gap twice", broken{Honest}, func(s *story) { s.lose("B", 1, 1); s.readAll(); s.gap(Restart); s.gap(Restart) }},
		{"a gap with the wrong reason", broken{Honest}, func(s *story) { s.lose("B", 1, 1); s.readAll(); s.gap(Overflow) }},
		{"expiry in a short log", broken{Honest}, func(s *story) { s.Missed(0, Expired, "oldest") }},
		{"expiry within retention", broken{Honest}, func(s *story) { s.readAll(); s.grow(retention - 1); s.Missed(0, Expired, "oldest") }},
		{"a needless full sync", broken{Honest}, func(s *story) { s.soap(1, 2, 1); s.Faulted("") }},

		{"time goes back", broken{Monotonic}, func(s *story) {
			s.page(entry("A", 1), altered(entry("A", 2), func(e *Entry) { e.Observed = e.Observed.Add(-1) }))
		}},
		{"a reader stops short", broken{Live}, func(s *story) { s.read("A", 1); s.Ends() }},
		{"a leak", broken{Bounded}, func(s *story) { s.Gauged("heap", []float64{1, 2, 3, 4, 5, 6, 7, 8}, 1) }},
		{"no samples", broken{Bounded}, func(s *story) { s.Gauged("heap", nil, 1) }},
	})
}
