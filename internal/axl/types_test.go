package axl

import (
	"slices"
	"testing"
)

func TestCanonicalType(t *testing.T) {
	for name, want := range map[string]struct {
		name  string
		known bool
	}{
		"Phone": {"Phone", true}, " physicalLocation": {"PhysicalLocation", true}, "USER\n": {"User", true},
		" Hologram ": {"Hologram", false}, "": {"", false},
	} {
		if got, known := CanonicalType(name); got != want.name || known != want.known {
			t.Errorf("CanonicalType(%q) = %q, %t, want %v", name, got, known, want)
		}
	}
	if names := TypeNames(); len(names) != 200 || !slices.IsSorted(names) {
		t.Errorf("want 200 sorted names, got %v", names)
	}
}

func TestParseVersion(t *testing.T) {
	for text, want := range map[string]string{"": "", "Auto": "", "15": "15.0", "12.5": "12.5"} {
		if got, err := ParseVersion(text); got != want || err != nil {
			t.Errorf("ParseVersion(%q) = %q, %v, want %q", text, got, err, want)
		}
	}
	for _, text := range []string{"13.0", "9.1", `15.0"/>`} {
		if got, err := ParseVersion(text); err == nil {
			t.Errorf("ParseVersion(%q) = %q, want an error", text, got)
		}
	}
}
