package config_test

import (
	"slices"
	"strings"
	"testing"
)

const cleanFile = "log-level: warn\nhost: [a.example, b.example]\nstore: my\u00a0file.db\n" +
	"clusters:\n  - name: emea\n\n    axl-url: cucm\n    axl-user: axl # ours\n    axl-password-file: pw\n"

func TestPastedSpacesChangeNothing(t *testing.T) {
	for _, swap := range [][2]string{
		{" ", " "}, {" ", "\u00a0"}, {" ", "\u202f"}, {": ", ":\t"}, {"\n", "\u00a0\n"}, {"\n", "\t\r\n"}, {"\n", "\n\ufeff"},
	} {
		cfg := mustLoad(t, "", "", strings.ReplaceAll(cleanFile, swap[0], swap[1]))
		if c := cfg.Clusters[0]; c.Name != "emea" || c.User != "axl" || cfg.Log.Level != "warn" ||
			!slices.Equal(cfg.Hosts, []string{"a.example", "b.example"}) || !strings.HasSuffix(cfg.Store, "my\u00a0file.db") {
			t.Errorf("with %+q: got %+v and %+v", swap, cfg, c)
		}
	}
}

func TestSlipsInTheFileAreNamed(t *testing.T) {
	for _, tc := range []struct{ clean, typed, want string }{
		{"  - name", "\t- name", "line 5: it is indented with a tab"},
		{"log-level", "```yaml\nlog-level", "line 1: it is a Markdown fence"},
		{"pw\n", "pw\n\x1a", "line 10: it has a control character"},
		{"store: ", "store = ", `line 3: write "name: value"`},
		{"store: ", "store:", "line 3: a colon needs a space"},
		{"user: axl", "user: “axl”", "c.yaml:8: axl-user: it is in curly quotes"},
		{"user: axl", "user: axl\u200b", "c.yaml:8: axl-user: it has the invisible character U+200B"},
		{"log-level", "Log–Level", `did you mean "log-level"?`},
	} {
		if _, err := load(t, "", "", strings.Replace(cleanFile, tc.clean, tc.typed, 1)); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("with %+q: got %v, want %q", tc.typed, err, tc.want)
		}
	}
}
