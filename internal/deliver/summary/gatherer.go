package summary

import (
	"context"
	"encoding/json"
	"net/url"
	"slices"
	"time"

	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/object"
)

// docs/destinations-chat-email.md states these.
const (
	// lonePause is how long a change waits for others like it.
	lonePause = time.Second
	// fetchPause is how long a few fetched changes wait for others that CUCM reported with them.
	fetchPause = 15 * time.Second
	// longestHold is how long a job that goes on is kept from people.
	longestHold = time.Hour
	// outageNotice is how long CUCM must be unreachable before people are told.
	outageNotice = 5 * time.Minute
)

// lookAgain is how often a gatherer checks on something that will not wake its loop.
const lookAgain = time.Second

// state is all that a gatherer holds. Stores keep it as JSON, so its keys must not change.
type state struct {
	Changes tally `json:"changes,omitzero"`
	Gaps    gaps  `json:"gaps,omitzero"`
	// HeldSince is when the period of Schedule.Every began. It is zero if nothing waits.
	HeldSince time.Time `json:"heldSince,omitzero"`
	// DownSince is the start of an outage that people have been told of.
	DownSince time.Time `json:"downSince,omitzero"`
	Day       day       `json:"day,omitzero"`
}

// gatherer is the deliver.Gatherer of one destination and one cluster.
type gatherer struct {
	composer
	summarizer *Summarizer
	source     feed.Cluster
	started    time.Time
	state      state
	// encoded is what State last returned. Whatever changes state must set it to nil.
	encoded []byte
}

// draft writes a message that is due, and takes what it tells out of the state. It returns
// nil if there turns out to be no news. If it fails, it leaves the state as it was.
type draft func(ctx context.Context) (*Summary, error)

func (g *gatherer) Add(events []deliver.Event) {
	g.encoded = nil
	if g.state.HeldSince.IsZero() {
		g.state.HeldSince = time.Now()
	}
	for _, e := range events {
		if e.Type == deliver.Gap {
			g.state.Gaps.add(e)
			continue
		}
		g.state.Changes.add(e)
		if g.Schedule.Daily {
			g.state.Day.add(e)
		}
	}
}

func (g *gatherer) State() []byte {
	if g.encoded == nil {
		g.encoded, _ = json.Marshal(g.state) // The state has only texts, numbers and times.
	}
	return g.encoded
}

func (g *gatherer) Due(ctx context.Context, caughtUp bool) (deliver.Try, time.Time, error) {
	if !caughtUp {
		// The rest of a job may be in the next read.
		return nil, time.Time{}, nil
	}
	write, next := g.outageDue()
	if write == nil {
		var nextChanges time.Time
		write, nextChanges = g.changesDue()
		next = deliver.Earlier(next, nextChanges)
	}
	if write == nil {
		return nil, next, nil
	}

	if nextTurn, ok := g.summarizer.takeTurn(); !ok {
		return nil, nextTurn, nil
	}
	message, err := write(ctx)
	g.encoded = nil
	if message == nil {
		return nil, time.Now(), err
	}
	return g.summarizer.tries(*message), time.Time{}, nil
}

// outageDue returns the message that CUCM has gone or is back, or else when to ask again.
func (g *gatherer) outageDue() (draft, time.Time) {
	info := g.source.Log.Info()
	isTold := !g.state.DownSince.IsZero()
	switch {
	case info.Connected && isTold:
		return g.writeRecovery, time.Time{}
	case info.Connected || isTold:
		// The loop wakes when the link comes or goes.
		return nil, time.Time{}
	case info.FailingSince.IsZero():
		// The first poll has yet to end.
		return nil, time.Now().Add(lookAgain)
	case time.Since(info.FailingSince) < outageNotice:
		return nil, info.FailingSince.Add(outageNotice)
	}
	return func(context.Context) (*Summary, error) {
		g.state.DownSince = info.FailingSince
		s := g.outageSummary("CUCM is unreachable")
		s.Notes = []string{"Every poll has failed for " + minutesSince(info.FailingSince) + ". No changes can be reported until CUCM is back."}
		return s, nil
	}, time.Time{}
}

func (g *gatherer) writeRecovery(context.Context) (*Summary, error) {
	s := g.outageSummary("CUCM is reachable again")
	s.Notes = []string{"It was unreachable for " + minutesSince(g.state.DownSince) + "."}
	g.state.DownSince = time.Time{}
	return s, nil
}

func (g *gatherer) outageSummary(title string) *Summary {
	s := g.newSummary(g.state.DownSince, time.Now(), title, g.state.DownSince.UTC().Format(time.RFC3339Nano))
	s.Title = title
	s.Link = g.link(url.Values{"page": {"clusters"}})
	return &s
}

func minutesSince(t time.Time) string {
	return countOf(int(time.Since(t)/time.Minute), "minute")
}

// changesDue returns the next message about changes and gaps, or else when to ask again.
func (g *gatherer) changesDue() (draft, time.Time) {
	if g.Schedule.Daily {
		return g.digestDue()
	}
	now := time.Now()
	g.dropFinishedGroups(now)
	if end := g.state.HeldSince.Add(g.Schedule.Every); now.Before(end) {
		return nil, end
	}

	var (
		lone, jobs []*group
		next       time.Time
	)
	for _, group := range g.state.Changes.Groups {
		ripe := g.ripeTime(group)
		switch {
		case group.Count == 0:
		case now.Before(ripe):
			next = deliver.Earlier(next, ripe)
		case group.isJob() && g.Schedule.Every == 0:
			jobs = append(jobs, group)
		default:
			lone = append(lone, group)
		}
	}
	switch {
	case len(lone) > 0 || g.state.Gaps.Count > 0:
		return g.draftReport(lone), time.Time{}
	case len(jobs) > 0:
		return g.draftReport(jobs), time.Time{}
	default:
		return nil, next
	}
}

// dropFinishedGroups forgets the groups that have been sent, once no job can be adding to them.
func (g *gatherer) dropFinishedGroups(now time.Time) {
	isFinished := func(group *group) bool { return group.Count == 0 && now.Sub(group.LastArrival) > jobPause }
	if slices.ContainsFunc(g.state.Changes.Groups, isFinished) {
		g.state.Changes.Groups = slices.DeleteFunc(g.state.Changes.Groups, isFinished)
		g.encoded = nil
	}
}

// ripeTime returns when a group may be sent, unless more changes join it.
func (g *gatherer) ripeTime(group *group) time.Time {
	// A gateway that was stopped has not seen the job pause.
	lastArrival := object.Later(group.LastArrival, g.started)
	if group.isJob() {
		end := lastArrival.Add(jobPause)
		if g.awaitsFetches(group) {
			end = object.Later(end, time.Now().Add(lookAgain))
		}
		return deliver.Earlier(end, group.HeldSince.Add(longestHold))
	}

	// The first changes of a job are explained one by one, and look like lone ones. But
	// others that CUCM reported with them still wait. A lone change has jumped that queue.
	progress, _ := g.source.Tracking(group.Type)
	waiting := progress.WaitingSince
	if group.Fetched && !waiting.Before(group.First) && !waiting.After(group.Last) {
		return deliver.Earlier(time.Now().Add(lookAgain), lastArrival.Add(fetchPause))
	}
	if g.Schedule.Every > 0 {
		return lastArrival
	}
	return lastArrival.Add(lonePause)
}

// awaitsFetches reports whether fetches that are yet to be made may add to a job.
func (g *gatherer) awaitsFetches(job *group) bool {
	progress, _ := g.source.Tracking(job.Type)
	waiting := progress.WaitingSince
	hasBacklog := !waiting.IsZero() && !waiting.After(job.Last.Add(jobPause))
	return job.Fetched && (hasBacklog || progress.Healing)
}

func (g *gatherer) draftReport(groups []*group) draft {
	return func(context.Context) (*Summary, error) {
		s := g.report(tally{Groups: groups, Ungrouped: g.state.Changes.Ungrouped}, g.state.Gaps)
		isUnfinished := func(group *group) bool {
			return group.isJob() && (time.Since(group.LastArrival) < jobPause || g.awaitsFetches(group))
		}
		if slices.ContainsFunc(groups, isUnfinished) {
			s.Notes = append(s.Notes, "This bulk job may not be over. Another message will tell the rest.")
		}

		for _, group := range groups {
			group.markSent()
		}
		g.state.Changes.Ungrouped = 0
		g.state.Gaps = gaps{}
		g.state.HeldSince = time.Time{}
		if slices.ContainsFunc(g.state.Changes.Groups, func(group *group) bool { return group.Count > 0 }) {
			g.state.HeldSince = time.Now()
		}
		return &s, nil
	}
}
