package store

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// minute returns the time n minutes after noon.
func minute(n int) time.Time { return noon.Add(time.Duration(n) * time.Minute) }

// ended returns a phone's version that ended at a minute, with no time of doubt.
func ended(uuid string, at int) object.Version {
	return object.Version{Key: object.Key{Type: "Phone", UUID: uuid}, SureUntil: minute(at), Changed: minute(at), Ended: minute(at)}
}

func removed(uuid string, at int) object.Version {
	v := ended(uuid, at)
	v.Removed = true
	return v
}

func (c copies) end(versions ...object.Version) { c.apply(object.Update{Ended: versions}) }

func (c copies) versionsAfter(at int, uuids ...string) map[string]object.Version {
	c.t.Helper()
	return got(c.VersionsAfter(c.t.Context(), "Phone", uuids, minute(at)))(c.t)
}

// openVersions is openCopies, with versions of another cluster and another type that must not show.
func openVersions(t *testing.T, location string) (c, other copies) {
	t.Helper()
	c = openCopies(t, location)
	db := c.db()
	other = copies{got(db.Objects(t.Context(), "other"))(t), t, got(db.Log(t.Context(), "other"))(t)}
	decoy := removed("a", 15)
	decoy.SureUntil = minute(-100)
	other.end(decoy)
	decoy.Type = "Line"
	c.end(decoy)
	return c, other
}

func TestAVersionKeepsTheBodyThatTheCommitReplaces(t *testing.T) {
	onBothEngines(t, func(t *testing.T, location string) {
		c, _ := openVersions(t, location)
		c.put(fetchedPhone(odd, 0, 1))
		first := object.Version{
			Key: object.Key{Type: "Phone", UUID: odd}, SureUntil: minute(1), Changed: minute(2), Ended: minute(3),
			Absent: true, Name: odd, Fetched: noon, Body: []byte("ignored"),
		}
		c.apply(object.Update{Ended: []object.Version{first}, Put: []*object.Record{fetchedPhone(odd, 0, 2)}})
		last := removed(odd, 6)
		last.Overlay = map[string]string{odd: "\x00"}
		c.apply(object.Update{Ended: []object.Version{last}, Delete: []object.Key{last.Key}})
		c.end(first) // A repeat changes nothing.

		first.Body = fullBody(0, 1)
		last.Body = fullBody(0, 2)
		same(t, "the first", c.versionsAfter(0, odd)[odd], first)
		same(t, "the last", c.versionsAfter(3, odd)[odd], last)
		same(t, "removals", got(c.Removals(t.Context(), "Phone", "", 9))(t), []object.Version{last})
		removal, _, err := c.LastRemoval(t.Context(), last.Key, object.Forever)
		check(t, err)
		same(t, "the last removal", removal, last)
	})
}

func TestVersionsAfterGivesEachObjectsFirst(t *testing.T) {
	onBothEngines(t, func(t *testing.T, location string) {
		c, _ := openVersions(t, location)
		c.end(ended("a", 20), ended("a", 10), ended("b", 20), ended("b", 30), ended("unasked", 20))
		for at, want := range map[int]map[string]object.Version{
			9:  {"a": ended("a", 10), "b": ended("b", 20)},
			10: {"a": ended("a", 20), "b": ended("b", 20)},
			20: {"b": ended("b", 30)},
			30: {},
		} {
			same(t, fmt.Sprint("after ", at), c.versionsAfter(at, "a", "b", "none", unstorable), want)
		}

		var uuids []string
		var many []object.Version
		for i := range listStep + 1 {
			uuids = append(uuids, fmt.Sprint(i))
			many = append(many, ended(fmt.Sprint(i), 1))
		}
		c.end(many...)
		same(t, "a long list", len(c.versionsAfter(0, uuids...)), len(uuids))
	})
}

func TestRemovalsAreFoundByTimeAndListedByUUID(t *testing.T) {
	onBothEngines(t, func(t *testing.T, location string) {
		c, _ := openVersions(t, location)
		c.end(removed("a", 10), removed("a", 20), ended("a", 30), removed("B", 10), ended("b", 10), removed("é", 5))
		for by, want := range map[int]object.Version{9: {}, 10: removed("a", 10), 19: removed("a", 10), 40: removed("a", 20)} {
			v, found, err := c.LastRemoval(t.Context(), object.Key{Type: "Phone", UUID: "a"}, minute(by))
			check(t, err)
			same(t, fmt.Sprint("by ", by), v, want)
			same(t, fmt.Sprint("found by ", by), found, want.Removed)
		}
		_, found, err := c.LastRemoval(t.Context(), object.Key{Type: "Phone", UUID: unstorable}, object.Forever)
		check(t, err)
		same(t, "found by odd text", found, false)

		keys := object.Keys("Phone", []string{"a", "b", "é", "a", unstorable})
		same(t, "the last of several", got(c.LastRemovals(t.Context(), keys))(t),
			map[object.Key]object.Version{keys[0]: removed("a", 20), keys[2]: removed("é", 5)})

		page := func(after string) []object.Version { return got(c.Removals(t.Context(), "Phone", after, 2))(t) }
		same(t, "the first page", page(""), []object.Version{removed("B", 10), removed("a", 20)})
		same(t, "the second", page("a"), []object.Version{removed("é", 5)})
		same(t, "after odd text", page(unstorable), []object.Version{removed("é", 5)})
		same(t, "the end", page("é"), nil)
	})
}

// waiting returns a fetched phone that has changed within a span, and waits for its fetch.
func waiting(uuid string, from, to int) *object.Record {
	r := phone(uuid, "")
	r.Fetched = minute(-100)
	r.Priority = object.Lone
	r.Unsure = object.Span{From: minute(from), To: minute(to)}
	return r
}

func TestChangedIncludesChangesThatWaitForAFetch(t *testing.T) {
	onBothEngines(t, func(t *testing.T, location string) {
		c, _ := openVersions(t, location)
		fetchedLate := ended("fetched late", 30)
		fetchedLate.Changed = minute(20)
		c.end(ended("at the start", 10), ended("twice", 11), ended("twice", 12), ended("at the end", 20), ended("after", 21), fetchedLate)
		changedAgain := waiting("changed again", 14, 30)
		changedAgain.WaitingSince = minute(15)
		c.put(waiting("waits before", 9, 10), waiting("twice", 14, 15), waiting("waits after", 19, 21), changedAgain, phone("fresh", ""))

		want := []string{"at the end", "changed again", "fetched late", "twice"}
		for priority := object.Fresh + 1; priority <= object.Recheck; priority++ {
			r := waiting(fmt.Sprint("waits with ", int(priority)), 19, 20)
			r.Priority = priority
			c.put(r)
			want = append(want, r.UUID)
		}
		slices.Sort(want)
		q := object.ChangedQuery{Type: "Phone", Since: minute(10), Until: minute(20)}
		same(t, "changed", got(c.Changed(t.Context(), q))(t), want)
		q.AfterUUID = want[1]
		q.Limit = 3
		same(t, "a page", got(c.Changed(t.Context(), q))(t), want[2:5])
		quiet := object.ChangedQuery{Type: "Phone", Since: minute(30), Until: minute(40)}
		same(t, "in a quiet time", got(c.Changed(t.Context(), quiet))(t), nil)
	})
}

func TestDoubtsLastFromTheLastSureTimeToTheEnd(t *testing.T) {
	onBothEngines(t, func(t *testing.T, location string) {
		c, _ := openVersions(t, location)
		update := ended("updated", 12)
		update.SureUntil = minute(10)
		add := ended("added", 22)
		add.SureUntil = minute(20)
		add.Absent = true
		removal := removed("removed", 32)
		removal.SureUntil = minute(30)
		c.end(update, add, removal)
		unfetched := waiting("new", 50, 56)
		unfetched.Fetched = time.Time{}
		unfetched.WaitingSince = minute(52)
		rechecked := phone("rechecked", "")
		rechecked.Priority = object.Recheck
		c.put(waiting("changed", 40, 42), unfetched, rechecked)

		for at, want := range map[int]object.Doubts{
			10: {},
			11: {State: true},
			12: {},
			21: {State: true, Existence: true},
			31: {State: true, Existence: true},
			39: {},
			41: {State: true},
			42: {State: true, Pending: 1},
			51: {State: true, Existence: true, Pending: 1},
			52: {State: true, Existence: true, Pending: 2},
		} {
			same(t, fmt.Sprint("at ", at), got(c.Doubts(t.Context(), "Phone", minute(at)))(t), want)
		}
	})
}

func TestRetentionDropsTheVersionsThatEndedBeforeTheLog(t *testing.T) {
	onBothEngines(t, func(t *testing.T, location string) {
		c, other := openVersions(t, location)
		c.apply(object.Update{Trackings: []object.Tracking{{Type: "Phone"}, {Type: "Line", ParkedAt: noon}}})
		c.end(ended("a", 19), removed("b", 19), ended("c", 20), ended("d", 21))
		poll := commit(big, &queue.Entry{}, &queue.Entry{})
		poll.Entries[0].Observed = minute(20)
		poll.Entries[1].Observed = minute(30)
		got(c.log.Append(t.Context(), poll))(t)
		same(t, "the time before a trim", got(c.TrimmedTime(t.Context()))(t), time.Time{})

		got(c.log.Trim(t.Context(), big+1))(t)
		same(t, "the time", got(c.TrimmedTime(t.Context()))(t), minute(20))
		same(t, "left", slices.Sorted(maps.Keys(c.versionsAfter(0, "a", "b", "c", "d"))), []string{"c", "d"})
		same(t, "left of a parked type", got(c.Removals(t.Context(), "Line", "", 9))(t), nil)
		same(t, "left of the other cluster", len(other.versionsAfter(0, "a")), 1)
	})
}

func TestUntrackDropsOnlyThatTypesVersions(t *testing.T) {
	onBothEngines(t, func(t *testing.T, location string) {
		c, other := openVersions(t, location)
		c.end(ended("a", 1))
		c.apply(object.Update{Untrack: []string{"Phone"}})
		same(t, "left", len(c.versionsAfter(0, "a")), 0)
		same(t, "left of the other type", len(got(c.Removals(t.Context(), "Line", "", 9))(t)), 1)
		same(t, "left of the other cluster", len(other.versionsAfter(0, "a")), 1)
	})
}

func TestTheTimesOfHistoryComeBackExactly(t *testing.T) {
	onBothEngines(t, func(t *testing.T, location string) {
		c := openCopies(t, location)
		tracking := object.Tracking{Type: "Phone", HistorySince: minute(1), Gaps: object.Span{From: minute(2), To: minute(3)}}
		r := waiting("a", 4, 5)
		c.apply(object.Update{Trackings: []object.Tracking{{Type: "Phone"}, tracking}, Put: []*object.Record{phone("a", ""), r}})
		same(t, "trackings", got(c.Trackings(t.Context()))(t), []object.Tracking{tracking})
		same(t, "the record", c.records(true, r.Key), []object.Record{*r})
	})
}
