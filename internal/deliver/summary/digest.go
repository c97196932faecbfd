package summary

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/deliver"
	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/history"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

const (
	// pollWait is how long a digest waits for a poll that covers the end of its period.
	pollWait = 2 * time.Minute
	// lateDigest is the delay from which a digest says that it is late.
	lateDigest = 10 * time.Minute
	// comparePage is how many objects are listed at once.
	comparePage = 1000
)

// day is the period of the next digest. It is part of the stored state.
type day struct {
	// Began is when the last digest was made, and Since is the last poll that it covered.
	Began time.Time `json:"began"`
	Since time.Time `json:"since"`
	// IsFirst says that there has been no digest yet.
	IsFirst bool `json:"isFirst,omitempty"`
	// Secrets has the changes to secret fields, which no copy of an object holds.
	Secrets tally `json:"secrets,omitzero"`
}

func (d *day) add(e deliver.Event) {
	if d.IsFirst {
		// After "start: oldest" or a seek, the first digest reaches back to the first change.
		d.Since = deliver.Earlier(d.Since, reportedTime(e).Add(-time.Millisecond))
	}
	c := e.Change
	secrets := slices.DeleteFunc(slices.Clone(c.GetChangedTags()), func(tag *cnfv1.ChangedTag) bool { return !tag.GetRedacted() })
	if len(secrets) > 0 && actionOf(c) == "update" {
		e.Change = &cnfv1.Change{Type: c.GetType(), Uuid: c.GetUuid(), Name: new(nameOf(c)), Action: c.GetAction(), ChangedTags: secrets}
		d.Secrets.add(e)
	}
}

// digestDue returns the daily digest, or else when to ask again.
func (g *gatherer) digestDue() (draft, time.Time) {
	now := time.Now()
	due := g.Schedule.digestAfter(g.state.Day.Began, g.Zone)
	if now.Before(due) {
		// A timer does not notice when the clock is set, or when the machine sleeps.
		return nil, deliver.Earlier(due, now.Add(time.Minute))
	}
	// A gateway that was down at the time first collects what it has missed.
	ready := object.Later(due, g.started)
	synced := g.source.Log.Info().SyncedTime
	isStale := synced.Before(ready)
	if isStale && now.Before(ready.Add(pollWait)) {
		return nil, now.Add(lookAgain)
	}

	return func(ctx context.Context) (*Summary, error) {
		d := digest{gatherer: g, since: g.state.Day.Since, until: object.Later(synced, g.state.Day.Since)}
		if now.Sub(due) > lateDigest {
			d.notes = append(d.notes, "This digest is late. It was due on "+period(due, due, g.Zone)+".")
		}
		if isStale {
			d.notes = append(d.notes, "This digest is stale. CUCM is not answering, so later changes will be in the next one.")
		}
		if err := d.collect(ctx); err != nil {
			return nil, err
		}
		message := d.summary(due)
		g.state = state{DownSince: g.state.DownSince, Day: day{Began: now, Since: d.until}}
		return message, nil
	}, time.Time{}
}

// digest is one daily digest in the making.
type digest struct {
	*gatherer
	since, until time.Time
	changes      tally
	notes        []string
	// unfetched counts each type's objects that are yet to be fetched, as in "2 phones".
	unfetched []string
	// unsure names the types whose history may lack something.
	unsure []string
}

// collect takes the net differences of each type that has a history of the period, and the
// gathered changes of the others.
func (d *digest) collect(ctx context.Context) error {
	isNet := map[string]bool{}
	for _, progress := range d.source.Tracked() {
		if len(d.Request.Types) > 0 && !slices.Contains(d.Request.Types, progress.Type) {
			continue
		}
		window, err := d.window(ctx, progress.Type)
		if errors.As(err, new(*object.Error)) {
			continue
		}
		if err != nil {
			return err
		}
		if err := d.compare(ctx, progress.Type, window); err != nil {
			return err
		}
		isNet[progress.Type] = true
	}

	for _, group := range d.state.Day.Secrets.Groups {
		if isNet[group.Type] {
			d.changes.Groups = append(d.changes.Groups, group)
		}
	}
	var notNet []string
	for _, group := range d.state.Changes.Groups {
		if isNet[group.Type] || group.Count == 0 {
			continue
		}
		d.changes.Groups = append(d.changes.Groups, group)
		if name := plural(noun(group.Type)); !slices.Contains(notNet, name) {
			notNet = append(notNet, name)
		}
	}
	d.changes.Ungrouped += d.state.Changes.Ungrouped
	if len(notNet) > 0 {
		d.notes = append(d.notes, "For "+listOf(notNet, maxNamedTypes)+", this shows every change, even one that was undone, "+
			"because they were not tracked for the whole period.")
	}
	return nil
}

// window fails with an *object.Error if a type's history does not cover its changes.
func (d *digest) window(ctx context.Context, objectType string) (*history.Window, error) {
	window, err := d.source.History().Between(ctx, objectType, d.since, d.until)
	tooEarly, ok := errors.AsType[*object.Error](err)
	if !ok || tooEarly.Kind != object.BeforeHistory {
		return window, err
	}
	// On a gateway's first day, the history begins a little after the period.
	isBeforeHistory := func(g *group) bool { return g.Type == objectType && g.First.Before(tooEarly.Earliest) }
	if slices.ContainsFunc(d.state.Changes.Groups, isBeforeHistory) {
		return nil, err
	}
	return d.source.History().Between(ctx, objectType, tooEarly.Earliest, d.until)
}

// compare adds the differences of one type that pass the destination's filters.
func (d *digest) compare(ctx context.Context, objectType string, window *history.Window) error {
	selection, err := feed.Select(ctx, d.source, deliver.AllTypes{}, feed.Request{Types: []string{objectType}, Names: d.Request.Names})
	if err != nil {
		return err
	}
	for after := ""; ; {
		uuids, err := selection.Changed(ctx, window, after, comparePage)
		if err != nil {
			return err
		}
		if len(uuids) == 0 {
			break
		}
		if _, err := window.Compare(ctx, uuids, d.take); err != nil {
			return err
		}
		after = uuids[len(uuids)-1]
	}

	mayLack, pending, err := window.Doubts(ctx)
	switch {
	case pending > 0:
		d.unfetched = append(d.unfetched, countOf(pending, noun(objectType)))
	case mayLack:
		d.unsure = append(d.unsure, plural(noun(objectType)))
	}
	return err
}

// take adds one difference, unless it is noise or the filters leave it out.
func (d *digest) take(difference history.Difference) bool {
	message := feed.DifferenceMessage(difference)
	tags := withoutNoise(message.GetChangedTags())
	entry := &queue.Entry{Action: difference.Action}
	for _, tag := range tags {
		entry.Tags = append(entry.Tags, queue.Tag{Name: tag.GetName()})
	}
	// A change that was undone still leaves a new versionStamp.
	isUndone := len(tags) == 0 && len(difference.Fields) > 0 && !difference.Stale && difference.Action == queue.ActionUpdate
	hasAction := len(d.Request.Actions) == 0 || slices.Contains(d.Request.Actions, message.GetAction())
	hasTag := queue.Filter{Tags: d.Request.Tags}.Matcher()(entry)
	if !isUndone && hasAction && hasTag {
		d.changes.add(deliver.Event{
			Time:   d.since,
			Change: &cnfv1.Change{Type: message.GetType(), Uuid: message.GetUuid(), Name: new(message.GetName()), Action: message.GetAction(), ChangedTags: tags},
		})
	}
	return true
}

// summary returns nil for a period without news.
func (d *digest) summary(due time.Time) *Summary {
	s := d.newSummary(d.since, d.until, "digest", due.UTC().Format(time.RFC3339))
	d.fill(&s, d.changes, d.state.Gaps)
	s.Notes = append(s.Notes, d.notes...)
	// A message that is too long never loses its notes, so all types share these two.
	if len(d.unfetched) > 0 {
		s.Notes = append(s.Notes, "This digest is partial. The gateway has yet to fetch what changed in "+listOf(d.unfetched, maxNamedTypes)+".")
	}
	if len(d.unsure) > 0 {
		s.Notes = append(s.Notes, "This digest may be partial. The gateway is not sure of all "+listOf(d.unsure, maxNamedTypes)+" at its start or its end.")
	}
	switch {
	case len(s.Items) > 0:
		s.Title = "Daily digest: " + cmp.Or(countRepeats(d.changes.Groups), countsByType(d.changes.Groups))
	case d.state.Gaps.Count > 0:
		s.Title = "Daily digest: changes may have been missed"
	default:
		return nil
	}
	return &s
}
