package axl

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

type texts = map[string]string

func mustType(t *testing.T, name string) Type {
	t.Helper()
	typ, ok := LookupType(name)
	if !ok {
		t.Fatalf("no type %s", name)
	}
	return typ
}

func asFields(k texts) map[string]any {
	fields := map[string]any{}
	for name, value := range k {
		fields[name] = value
	}
	return fields
}

func TestNamesAndKeys(t *testing.T) {
	for _, c := range []struct {
		typ, name string
		keys      texts
	}{
		{"Phone", "a/b", texts{"name": "a/b"}},
		{"User", "ann", texts{"userid": "ann"}},
		{"FacInfo", "Sales", texts{"name": "Sales"}},
		{"CallPickupGroup", "Desk", texts{"name": "Desk"}},
		{"Line", "1000/Internal", texts{"pattern": "1000", "routePartitionName": "Internal"}},
		{"Line", `\+1000`, texts{"pattern": `\+1000`, "routePartitionName": ""}},
		{"SipRoutePattern", "10.0.0.0/8/PT", texts{"pattern": "10.0.0.0/8", "routePartitionName": "PT"}},
		{"SipRoutePattern", "10.0.0.0/8/", texts{"pattern": "10.0.0.0/8", "routePartitionName": ""}},
		{"TransPattern", "9.!/PT", texts{"pattern": "9.!", "routePartitionName": "PT"}},
		{"RoutePattern", "9.!", texts{"pattern": "9.!", "routePartitionName": "", "dialPlanName": "", "routeFilterName": ""}},
		{"RoutePattern", "9.@//NANP/Local", texts{"pattern": "9.@", "routePartitionName": "", "dialPlanName": "NANP", "routeFilterName": "Local"}},
		{"ServiceParameter", "pub/CTI/Timer", texts{"processNodeName": "pub", "service": "CTI", "name": "Timer"}},
		{"PhoneNtp", "/::1", texts{"ipAddress": "", "ipv6Address": "::1"}},
	} {
		typ := mustType(t, c.typ)
		if got := typ.NameOf(asFields(c.keys)); got != c.name {
			t.Errorf("%s %v is named %q, want %q", c.typ, c.keys, got, c.name)
		}
		if got, err := typ.KeysFor(c.name); err != nil || !maps.Equal(got, c.keys) {
			t.Errorf("%s %q has keys %v, %v, want %v", c.typ, c.name, got, err, c.keys)
		}
	}
}

func TestNameOfAReply(t *testing.T) {
	for name, c := range map[string]struct {
		fields map[string]any
		want   string
	}{
		"BillingServer":        {map[string]any{"hostName": "cdr", "password": "x"}, "cdr"},
		"LicensedUser":         {map[string]any{"userId": "ann"}, "ann"},
		"GatewaySccpEndpoints": {map[string]any{"endpoint": map[string]any{"name": "AN1"}}, "AN1"},
		"FacInfo":              {map[string]any{"code": "1234"}, ""},
		"Line":                 {map[string]any{"routePartitionName": "PT"}, ""},
		"Phone":                {map[string]any{"name": []any{"a", "b"}}, ""},
		"RegionMatrix":         {map[string]any{"name": "a"}, ""},
	} {
		if got := mustType(t, name).NameOf(c.fields); got != c.want {
			t.Errorf("%s is named %q, want %q", name, got, c.want)
		}
	}
}

func TestEveryTypeHasAName(t *testing.T) {
	for _, name := range TypeNames() {
		typ := mustType(t, name)
		if (typ.Get || typ.List) && len(typ.nameParts) == 0 {
			t.Errorf("%s has no name", name)
		}
		if typ.List && len(typ.Criteria) > 0 && !slices.Contains(typ.Criteria, typ.search) {
			t.Errorf("%s searches on %q", name, typ.search)
		}
		if len(typ.keySets) == 0 {
			continue
		}
		want := texts{}
		for _, f := range typ.keySets[0] {
			want[f.name] = "my " + f.name
		}
		if got, err := typ.KeysFor(typ.NameOf(asFields(want))); err != nil || !maps.Equal(got, want) {
			t.Errorf("%s: got %v, %v, want %v", name, got, err, want)
		}
	}
}

func TestCheckKeys(t *testing.T) {
	for _, c := range []struct {
		typ         string
		given, want texts
	}{
		{"Line", texts{"PATTERN": "1"}, texts{"pattern": "1", "routePartitionName": ""}},
		{"Line", texts{"UUID": "{" + strings.ToUpper(someUUID) + "}", "pattern": ""}, texts{"uuid": someUUID}},
		{"CallPickupGroup", texts{"pattern": "1"}, texts{"pattern": "1", "routePartitionName": ""}},
		{"DeviceDefaults", texts{"model": "a", "protocol": "b"}, texts{"Model": "a", "Protocol": "b"}},
	} {
		before := maps.Clone(c.given)
		if got, err := mustType(t, c.typ).CheckKeys(c.given); err != nil || !maps.Equal(got, c.want) || !maps.Equal(c.given, before) {
			t.Errorf("%s %v: got %v, %v, want %v and no change to the input", c.typ, before, got, err, c.want)
		}
	}
}

func TestBadKeys(t *testing.T) {
	const hint = ": give uuid, or pattern and routePartitionName (if any)"
	for want, given := range map[string]texts{
		"no key has a value" + hint:                       nil,
		`"name" is not a key` + hint:                      {"name": "1"},
		"pattern is missing" + hint:                       {"routePartitionName": "PT"},
		"pattern is given twice" + hint:                   {"pattern": "1", "Pattern": "2"},
		"these keys do not go together" + hint:            {"pattern": "1", "uuid": someUUID},
		`"12" is not a uuid`:                              {"uuid": "12"},
		"pattern holds a character that XML cannot carry": {"pattern": "1\x00"},
		"pattern is longer than 4096 bytes":               {"pattern": strings.Repeat("1", maxKeyBytes+1)},
	} {
		if _, err := mustType(t, "Line").CheckKeys(given); err == nil || !strings.HasPrefix(err.Error(), "Line: "+want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	for typ, want := range map[string]string{
		"BillingServer": "BillingServer: CUCM cannot find it by name: give uuid",
		"RoutePlan":     "AXL has no getRoutePlan",
		"Ddi":           "Ddi: dialPlanName is missing: give uuid, or name and dialPlanName",
	} {
		if _, err := mustType(t, typ).KeysFor("a"); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
