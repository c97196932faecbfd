package config

import "strings"

// nearest returns the name that typed was most likely meant to be, or "".
func nearest(typed string, names []string) string {
	typed = strings.ToLower(typed)
	best, limit := "", max(len(typed)/3, 2)
	for _, name := range names {
		if d := distance(typed, name); d <= limit {
			best, limit = name, d-1
		}
	}
	if best != "" || len(typed) < 3 {
		return best
	}
	for _, name := range names { // "url" for axl-url, "listen-address" for listen
		if strings.Contains(name, typed) || strings.HasPrefix(typed, name) {
			return name
		}
	}
	return ""
}

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
