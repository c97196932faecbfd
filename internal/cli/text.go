package cli

import (
	"fmt"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"

	"golang.org/x/text/width"
)

// hidden reports whether a terminal would act on r, or show nothing for it:
// controls, bidi marks and other format characters, and line separators.
func hidden(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp)
}

// escape makes text safe to print, and keeps it on one line.
func escape(text string) string {
	var b strings.Builder
	for _, r := range text { // a bad byte becomes U+FFFD
		if hidden(r) {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// escapeJSON does the same for compact JSON, whose meaning it keeps.
func escapeJSON(text string) string {
	if !strings.ContainsFunc(text, hidden) {
		return text
	}
	var b strings.Builder
	for _, r := range text {
		if !hidden(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}

func runeCells(r rune) int {
	if r < 0x300 {
		return 1
	}
	if unicode.In(r, unicode.Mn, unicode.Me) {
		return 0
	}
	if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
		return 2
	}
	return 1
}

// cells is how many columns escaped text takes.
func cells(text string) (n int) {
	for _, r := range text {
		n += runeCells(r)
	}
	return n
}

// clip shortens text to room columns, of which the last is an ellipsis.
func clip(text string, room int) string {
	if cells(text) <= room {
		return text
	}
	used := 0
	for i, r := range text {
		if used += runeCells(r); used >= room {
			return text[:i] + "…"
		}
	}
	return text
}

// clipPair fits two values in room columns. It gives up the start that they
// share first, so that their difference stays in sight.
func clipPair(before, after string, room int) (string, string) {
	if cells(before)+cells(after) <= room {
		return before, after
	}
	const kept = 4 // of the shared start
	b, a := []rune(before), []rune(after)
	shared := 0
	for shared < min(len(b), len(a)) && b[shared] == a[shared] {
		shared++
	}
	excess := cells(before) + cells(after) - room
	if drop := min(shared-kept, (excess+1)/2+1); drop > 1 {
		before, after = "…"+string(b[drop:]), "…"+string(a[drop:])
	}
	before = clip(before, max(room/2, room-cells(after)))
	return before, clip(after, room-cells(before))
}

func pad(text string, room int) string {
	return text + strings.Repeat(" ", max(room-cells(text), 0))
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// ShellQuote makes word one word of a command that is to be pasted.
func ShellQuote(word string) string {
	switch {
	case plainWord.MatchString(word):
		return word
	case runtime.GOOS != "windows":
		return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	case plainWord.MatchString(strings.NewReplacer(`\`, "", "~", "").Replace(word)):
		return word
	default:
		return `"` + word + `"`
	}
}
