package simulator

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Burst makes n seeded updates of stored objects, each one change with tags.
// Clients see none of them until all are done.
func (s *Simulator) Burst(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for range n {
		s.office.edit()
	}
}

// RemoveService removes a phone service, DefaultService if name is empty. It
// returns how many phones had subscribed, each of which is updated.
func (s *Simulator) RemoveService(name string) (int, error) {
	name = cmp.Or(name, DefaultService)
	s.mu.Lock()
	defer s.mu.Unlock()
	service := s.office.lookUp("IpPhoneServices", name)
	if service == nil {
		return 0, fmt.Errorf("there is no phone service %q", name)
	}
	phones := len(service.referrers)
	return phones, s.store.remove(service)
}

// RunOffice makes seeded moves, adds and changes until ctx ends, at perSecond
// changes a second on average.
func (s *Simulator) RunOffice(ctx context.Context, perSecond float64) {
	if !(perSecond > 0) { // also true of NaN
		<-ctx.Done()
		return
	}
	const (
		maxPause   = 24 * time.Hour
		maxCatchUp = time.Second
	)
	due := time.Now()
	made := 1 // how many changes the last event caused
	for ctx.Err() == nil {
		pause := min(float64(made)/perSecond, maxPause.Seconds())
		due = due.Add(time.Duration(pause * float64(time.Second)))
		if time.Since(due) > maxCatchUp {
			// The machine has been asleep or busy. Do not make up for it with a flood.
			due = time.Now()
		}
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(due)):
			made = max(s.officeEvent(), 1)
		}
	}
}

// officeEvent makes one thing happen, and returns how many changes it caused.
func (s *Simulator) officeEvent() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.queue.Last
	// An event fails only when it clashes with something that a client added,
	// such as the next extension. The office then goes on to another.
	_ = s.office.event()
	return int(s.queue.Last - before)
}

// event makes one random thing happen. The cases split a roll from 0 to 99, so the
// width of each is its chance in percent.
func (f *office) event() error {
	phone := f.pick("Phone")
	roll := f.rand.IntN(100)
	switch {
	case phone == nil, roll < 8 && f.hasVacancy():
		return f.hire()
	case roll < 8:
		return f.leave(phone)
	case roll < 28:
		return f.update(phone, append(f.site(), f.newDescription(phone))...)
	case roll < 33:
		return f.update(phone, set("name", f.phoneName())) // new hardware
	case roll < 41:
		return f.replaceSpeedDials(phone)
	case roll < 49:
		return f.updateAny("User", set("pin", f.pin()))
	case roll < 56:
		return f.updateAny("User", set("department", choose(f.rand, departments)))
	case roll < 68:
		return f.changeForwarding()
	}
	f.edit()
	return nil
}

// hasVacancy reports whether the office should hire rather than let someone leave.
func (f *office) hasVacancy() bool { return len(f.tables["Phone"].rows) <= f.size }

// updateAny updates a random object of a kind.
func (f *office) updateAny(kind string, setting *element) error {
	o := f.pick(kind)
	if o == nil {
		return notFound(kind)
	}
	return f.update(o, setting)
}

// replaceSpeedDials leaves a phone with one speed dial, to a random number.
func (f *office) replaceSpeedDials(phone *object) error {
	dial := nest("speeddial", set("dirn", f.outsideNumber()), set("label", "Mobile"))
	return f.update(phone, nest("speeddials", dial))
}

// changeForwarding forwards all calls of a random line, or ends its forwarding.
func (f *office) changeForwarding() error {
	destination := choose(f.rand, []string{"", f.outsideNumber()})
	return f.updateAny("Line", nest("callForwardAll", set("destination", destination)))
}

// leave removes a phone, with its owner and the lines that no other phone has.
func (f *office) leave(phone *object) error {
	owner := phone.values.find("ownerUserName").target
	targets := phone.values.targets()
	if owner != nil {
		if err := f.remove(owner); err != nil {
			return err
		}
	}
	if err := f.remove(phone); err != nil {
		return err
	}
	for i, o := range targets {
		if o.kind == lineKind && len(phonesOfLine(o)) == 0 && !slices.Contains(targets[:i], o) {
			if err := f.remove(o); err != nil {
				return err
			}
		}
	}
	return nil
}

// edit changes one plain field of one object, and so queues exactly one change.
// It ignores errors, which arise only from keys and references: it sets neither.
func (f *office) edit() {
	kind := choose(f.rand, []string{"Phone", "Phone", "Phone", "Phone", "Phone", "User", "User", "Line", "Line", ""})
	if kind == "" || len(f.tables[kind].rows) == 0 {
		kind = choose(f.rand, []string{"PhysicalLocation", "RoutePartition", "Css", "RoutePattern"})
	}
	o := cmp.Or(f.pick(kind), f.pick("PhysicalLocation"))
	switch {
	case o == nil: // clients have left nothing to update
		_, _ = f.create("PhysicalLocation", set("name", sites[0]))
	case o.kind == userKind:
		_ = f.update(o, different(o, "mobileNumber", f.outsideNumber))
	default:
		_ = f.update(o, f.newDescription(o))
	}
}

// newDescription returns a setting that changes the part of o's description after
// the comma.
func (f *office) newDescription(o *object) *element {
	subject, _, _ := strings.Cut(o.text("description"), ",")
	subject = cmp.Or(subject, o.name())
	return different(o, "description", func() string {
		if o.kind == phoneKind {
			return f.desk(subject)
		}
		return fmt.Sprintf("%s, ticket %d", subject, 1000+f.rand.IntN(9000))
	})
}

// different sets a field to a generated text other than the one it has.
func different(o *object, field string, generate func() string) *element {
	for {
		if text := generate(); text != o.text(field) {
			return set(field, text)
		}
	}
}

// outsideNumber returns a number in the range that North America keeps for fiction.
func (f *office) outsideNumber() string { return fmt.Sprintf("120255501%02d", f.rand.IntN(100)) }
