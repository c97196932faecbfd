package consumer

import (
	"context"
	"errors"
	"regexp"
	"time"
	"unicode/utf8"

	"github.com/cnfgw/cnfgw/internal/feed"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// maxCallerBytes bounds the names that come from credentials.
const maxCallerBytes = 300

var (
	validName = regexp.MustCompile(`^[A-Za-z0-9][\w.-]{0,63}$`)

	errUnknownCaller = errors.New("the credential does not say whose it is: use a token, a password, or a JWT with a subject")
)

// Tracker notes the progress of one request, in memory only. It is for one goroutine. A
// nil tracker notes nothing.
type Tracker struct {
	registry  *Registry
	key       key
	selection selection
	// refusal says why the last sighting was not taken.
	refusal error
}

// TrackClient returns the tracker of a list or a watch, or nil if that gives no name.
func (r *Registry) TrackClient(ctx context.Context, grant Grant, name string, request feed.Request) (*Tracker, error) {
	if r == nil || name == "" {
		return nil, nil
	}
	if !validName.MatchString(name) {
		return nil, object.Errorf(object.Invalid, "consumer must be up to 64 letters, digits, dots, dashes and underscores, and begin with a letter or digit")
	}
	if request.NewestFirst {
		return nil, object.Errorf(object.Invalid, "consumer does not go with newest_first, since only a reader that goes forwards can be behind")
	}
	types, err := r.config.Cluster.TypesFor(ctx, grant, request.Types)
	if err != nil {
		return nil, err
	}
	request.Types = types

	caller, isKnown := grant.Caller()
	if !isKnown || !isFitToShow(caller) {
		return &Tracker{refusal: errUnknownCaller}, nil
	}
	return &Tracker{
		registry:  r,
		key:       key{Name: name, Kind: kindClient, Caller: caller},
		selection: selectionOf(request).bounded(),
	}, nil
}

// TrackSOAP returns the tracker of a listChange for some types, or nil if its account is
// not known. caller is empty while access control is off.
func (r *Registry) TrackSOAP(account, caller string, types []string) *Tracker {
	if r == nil || account == "" || !isFitToShow(account) {
		return nil
	}
	return &Tracker{
		registry:  r,
		key:       key{Name: account, Kind: kindSOAP, Caller: caller},
		selection: selectionOf(feed.Request{Types: types}),
	}
}

// isFitToShow reports whether a name can be a metric's label and a protobuf string.
func isFitToShow(name string) bool {
	return len(name) <= maxCallerBytes && utf8.ValidString(name)
}

// Follow notes that the reader has been given all that its subscription has read.
func (t *Tracker) Follow(subscription *feed.Subscription) {
	if !t.isActive() {
		return
	}
	position, isInLog := subscription.Position()
	if !isInLog {
		position = t.registry.config.Cluster.Log.Latest()
	}
	t.report(sighting{position: position, snapshotDue: !isInLog})
}

// Reach notes that the reader has been given all up to a position.
func (t *Tracker) Reach(position queue.Cursor) {
	if t.isActive() {
		t.report(sighting{position: position})
	}
}

// Fail notes an error if it tells the reader that its position is lost. Any other error
// says nothing about the reader.
func (t *Tracker) Fail(err error) {
	if !t.isActive() {
		return
	}
	if missed, isMissed := errors.AsType[*queue.MissedError](err); isMissed {
		t.report(sighting{position: missed.Resume, failure: missed.Error()})
		return
	}
	for _, lost := range []error{queue.ErrOtherQueue, queue.ErrTooOld, queue.ErrTooNew} {
		if errors.Is(err, lost) {
			// A SOAP client starts over with a full sync, which covers the log as it is now.
			t.report(sighting{position: t.registry.config.Cluster.Log.Latest(), failure: lost.Error()})
		}
	}
}

// Warnings tell a client that its name is not tracked. It gets its changes all the same,
// since a limit on monitoring must not stop what is monitored.
func (t *Tracker) Warnings() []string {
	if t == nil || t.refusal == nil {
		return nil
	}
	return []string{"the consumer is not tracked, because " + t.refusal.Error()}
}

func (t *Tracker) isActive() bool {
	return t != nil && t.registry != nil
}

func (t *Tracker) report(s sighting) {
	s.selection = &t.selection
	s.time = time.Now()
	t.refusal = t.registry.addSighting(t.key, s)
}
