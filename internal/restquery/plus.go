package restquery

import (
	"net/url"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/cnfgw/cnfgw/internal/suggest"
)

// keepingPlus parses a query as if "+" did not stand for a space. Phone numbers are
// full of it, and people do not escape it.
func keepingPlus(rawQuery string) url.Values {
	// Parse reports a malformed query.
	values, _ := url.ParseQuery(strings.ReplaceAll(rawQuery, "+", "%2B"))
	return values
}

// startsWithPlus matches a number in the international format, as people write it
// and as CUCM does.
var startsWithPlus = regexp.MustCompile(`^\\?\+\w`)

// withLeadingPlus returns a parameter's values with the "+" of an international
// number put back. No key of CUCM's begins with the space that it would stand for.
// asWritten is the same parameter from keepingPlus.
func withLeadingPlus(parsed, asWritten []string) []string {
	if len(asWritten) == 1 && len(parsed) == 1 && startsWithPlus.MatchString(asWritten[0]) {
		return asWritten
	}
	return parsed
}

// OtherSpellings returns what a list parameter may mean besides the values that
// Parse made of it, for a list whose values may have a comma or a "+" of their own.
func OtherSpellings(rawQuery, parameter string, parsed []string) []string {
	known := map[string]bool{"": true}
	for _, value := range parsed {
		known[value] = true
	}
	var others []string
	add := func(value string) {
		value = strings.TrimSpace(value)
		if !known[value] && utf8.ValidString(value) {
			known[value] = true
			others = append(others, value)
		}
	}

	withSpaces, _ := url.ParseQuery(rawQuery)
	for _, query := range []url.Values{withSpaces, keepingPlus(rawQuery)} {
		for key, values := range query {
			if name, _ := splitKey(key); suggest.Fold(name) != parameter {
				continue
			}
			for _, whole := range values {
				add(whole)
				for part := range strings.SplitSeq(whole, ",") {
					add(part)
				}
			}
		}
	}
	return others
}
