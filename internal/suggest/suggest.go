// Package suggest finds the name that someone probably meant to type.
package suggest

import (
	"fmt"
	"strings"
)

// maxLength bounds the work on long input, which is no typo anyway.
const maxLength = 64

// Hint returns `: did you mean "name"?` for the name nearest to typed, or ""
// if none is near. It is made to end an error message.
func Hint(typed string, names []string) string {
	typed = Fold(typed)
	if typed == "" || len(typed) > maxLength {
		return ""
	}
	best, bestDistance := "", 2*(len(typed)/3+1)+1
	for _, name := range names {
		folded := Fold(name)
		d := 2 * distance(typed, folded)
		// A part of a name ranks below a slip of one letter, and above two.
		if d > 3 && len(typed) >= 3 && (strings.Contains(folded, typed) || len(folded) >= 3 && strings.HasPrefix(typed, folded)) {
			d = 3
		}
		if d < bestDistance || d == bestDistance && best != "" && sharedEnds(typed, folded) > sharedEnds(typed, Fold(best)) {
			best, bestDistance = name, d
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf(": did you mean %q?", best)
}

// sharedEnds breaks a tie: the share of name that typed has at either end.
func sharedEnds(typed, name string) float64 {
	front, back, most := 0, 0, min(len(typed), len(name))
	for front < most && typed[front] == name[front] {
		front++
	}
	for back < most-front && typed[len(typed)-1-back] == name[len(name)-1-back] {
		back++
	}
	return float64(front+back) / float64(max(len(name), 1))
}

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

// Fold makes snake, kebab and camel case spellings of a name equal.
func Fold(name string) string {
	return strings.ToLower(separators.Replace(name))
}

// distance counts the insertions, deletions, substitutions and swaps of
// neighbours that turn a into b.
func distance(a, b string) int {
	twoUp, up, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range up {
		up[j] = j
	}
	for i := 1; i <= len(a); i++ {
		row[0] = i
		for j := 1; j <= len(b); j++ {
			replace := up[j-1]
			if a[i-1] != b[j-1] {
				replace++
			}
			row[j] = min(replace, up[j]+1, row[j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], twoUp[j-2]+1)
			}
		}
		twoUp, up, row = up, row, twoUp
	}
	return up[len(b)]
}
