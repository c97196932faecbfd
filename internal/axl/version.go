package axl

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const (
	autoVersion        = "auto"
	statusWrongVersion = 599
)

// ParseVersion returns the member of Versions that text names, such as "15.0"
// for "15". For "auto" or nothing it returns "".
func ParseVersion(text string) (string, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	switch {
	case text == "" || text == autoVersion:
		return "", nil
	case slices.Contains(Versions, text):
		return text, nil
	case slices.Contains(Versions, text+".0"):
		return text + ".0", nil
	}
	return "", fmt.Errorf("unknown AXL version %.20q: use auto or one of %s", text, strings.Join(Versions, ", "))
}

var (
	versionList   = regexp.MustCompile(`(?i)versions\b[^<\n]*`)
	versionNumber = regexp.MustCompile(`\b\d+\.[\dx]\b`)
)

// offeredVersions reads the hint on a 599 page, where 12.x is 12.0 and 12.5.
func offeredVersions(page []byte) []string {
	named := versionNumber.FindAllString(string(versionList.Find(page)), -1)
	return slices.DeleteFunc(slices.Clone(Versions), func(v string) bool {
		major, _, _ := strings.Cut(v, ".")
		return !slices.Contains(named, v) && !slices.Contains(named, major+".x")
	})
}

// nextVersion returns the newest untried version, an offered one if possible,
// or "" when all were tried.
func nextVersion(offered, tried []string) string {
	for _, v := range slices.Backward(slices.Concat(Versions, offered)) {
		if !slices.Contains(tried, v) {
			return v
		}
	}
	return ""
}

// Version returns the schema version in use, or "" while it is still to be found.
func (c *Client) Version() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.version
}

// RecheckVersion makes the next call start from the newest version again. An
// upgraded CUCM may still serve the old one, which lacks the new types.
func (c *Client) RecheckVersion() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.recheck = true
}

// firstVersion returns the version that a call tries first. That is the one in use, or
// else a guess: the newest.
func (c *Client) firstVersion() (version string, isGuess bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.version == "" || c.recheck {
		return nextVersion(nil, nil), true
	}
	return c.version, false
}

func (c *Client) setVersion(version string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.version = version
	c.recheck = false
}
