package suggest

import (
	"strings"
	"testing"
)

func TestHint(t *testing.T) {
	names := []string{"Phone", "PhoneNtp", "User", "Line", "LineGroup", "page_size", "types", "RoutePattern"}
	for typed, want := range map[string]string{
		"phnoe": "Phone", "fone": "Phone", "Phones": "Phone", "usr": "User", "page-sise": "page_size", "type": "types",
		"size": "page_size", "pattern": "RoutePattern", "zzzzzz": "", "": "", strings.Repeat("Phone", 100): "",
	} {
		if want != "" {
			want = `: did you mean "` + want + `"?`
		}
		if got := Hint(typed, names); got != want {
			t.Errorf("Hint(%q) = %q, want %q", typed, got, want)
		}
	}
}
