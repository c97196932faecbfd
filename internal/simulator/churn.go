package simulator

import (
	"fmt"
	"strings"
)

// Churn makes n seeded changes of the kinds that a copy of the objects finds hard to
// follow: adds, removals, changes to nested fields, and renames, including renames
// of objects that others refer to. It changes no secret.
func (s *Simulator) Churn(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for range n {
		_ = s.office.churn() // a clash with an existing name changes nothing
	}
}

func (f *office) churn() error {
	phone := f.pick("Phone")
	roll := f.rand.IntN(12)
	switch {
	case phone == nil, roll < 3 && f.hasVacancy():
		return f.hire()
	case roll < 3:
		return f.leave(phone)
	case roll == 3:
		return f.update(phone, set("name", f.phoneName()))
	case roll == 4:
		return f.updateAny("User", set("userid", fmt.Sprint("user", f.rand.Uint32())))
	case roll == 5:
		return f.updateAny("Line", set("pattern", fmt.Sprint("7", f.rand.Uint32())))
	case roll == 6:
		return f.renameBackOrForth(choose(f.rand, []string{"DevicePool", "Css", "RoutePartition"}))
	case roll == 7:
		return f.update(phone, f.site()...)
	case roll == 8:
		return f.replaceSpeedDials(phone)
	case roll == 9:
		return f.changeForwarding()
	}
	return f.relabel(phone)
}

func (f *office) renameBackOrForth(kind string) error {
	o := f.pick(kind)
	if o == nil {
		return notFound(kind)
	}
	name, wasOld := strings.CutSuffix(o.name(), "_old")
	if !wasOld {
		name += "_old"
	}
	return f.update(o, set("name", name))
}

// relabel gives a phone's lines new labels.
func (f *office) relabel(phone *object) error {
	lines := nest("lines")
	for _, line := range phone.values.find("lines").members {
		number := line.members.find("dirn").target
		relabelled := nest("line", set("label", f.desk("Line")), pointAt("dirn", number))
		lines.children = append(lines.children, relabelled)
	}
	return f.update(phone, lines)
}

// Objects returns the stored objects of a type, by uuid. Each object is what a get
// would return, flattened: a map from a path, such as lines/line/label, to the
// texts at that path in order. Empty elements are left out.
func (s *Simulator) Objects(kind string) (map[string]map[string][]string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.store.tables[kind]
	if t == nil {
		return nil, fmt.Errorf("the simulator stores no %q", kind)
	}
	objects := map[string]map[string][]string{}
	for _, o := range t.rows {
		var w writer
		o.write(&w, t.fields, nil)
		e, err := parseXML(w.Bytes())
		if err != nil {
			return nil, err
		}
		objects[o.uuid] = map[string][]string{}
		e.flatten("", objects[o.uuid])
	}
	return objects, nil
}

func (e *element) flatten(prefix string, into map[string][]string) {
	for _, c := range e.children {
		if c.text != "" {
			into[prefix+c.name] = append(into[prefix+c.name], c.text)
		}
		c.flatten(prefix+c.name+"/", into)
	}
}
