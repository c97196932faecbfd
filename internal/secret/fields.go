// Package secret knows which of CUCM's fields are secrets, and which values have
// a secret inside. It is asked when data leaves the gateway, not when it is
// stored, so a new rule also covers old entries.
package secret

import (
	"regexp"
	"strings"
)

// secretFields are the AXL schema's secrets, other than the names that IsField
// matches by a rule.
var secretFields = []string{
	"pin", "digestCredentials", "sshPwd", "unlockPwd", "authenticationString",
	"sharedSecret", "wepKey", "credentials", "confirmCredentials",
	"snmpUserIdOrCommunityString", "alarmEncryptKey", "activationCode", "attendeesAccessCode",
}

// secretsByLength has secretFields by the length of their names. IsField runs for every
// tag that is sent, and this spares it most comparisons, as the page-rest benchmark shows.
var secretsByLength = func() (byLength [32][]string) {
	for _, name := range secretFields {
		byLength[len(name)] = append(byLength[len(name)], name)
	}
	return byLength
}()

// IsField reports whether the field at path, in an object of the given type, is
// a secret as a whole.
func IsField(objectType, path string) bool {
	field := lastField(path)
	for _, name := range secretsByLength[min(len(field), len(secretsByLength)-1)] {
		if sameName(field, name) {
			return true
		}
	}
	switch {
	case sameName(field, "code"):
		return sameName(objectType, "FacInfo")
	case sameName(field, "communityName"):
		// It is SNMP's password, except in a location, where it is the city.
		return !sameName(objectType, "GeoLocation") && !sameName(objectType, "GeoLocationPolicy")
	default:
		return endsIn(field, "password") || endsIn(field, "passphrase")
	}
}

var elementName = regexp.MustCompile(`<([^\s<>/]+)`)

// inMarkup reports whether a value is XML with a secret field in it. CUCM may
// write a nested field that way.
func inMarkup(objectType, value string) bool {
	if !isMarkup(value) {
		return false
	}
	for _, match := range elementName.FindAllStringSubmatch(value, -1) {
		if IsField(objectType, match[1]) {
			return true
		}
	}
	return false
}

func isMarkup(value string) bool {
	return strings.Contains(value, "</")
}

// lastField returns the name at the end of a path. How CUCM spells a nested
// field is not known, so it allows for a/b, a.b, a:b and a/b[2].
func lastField(path string) string {
	if isPlainName(path) {
		return path
	}
	path = strings.TrimRight(path, " \t\r\n/")
	if i := strings.LastIndexByte(path, '['); i >= 0 && strings.HasSuffix(path, "]") {
		path = path[:i]
	}
	return path[strings.LastIndexAny(path, "/.:\\ \t\r\n")+1:]
}

func isPlainName(path string) bool {
	for _, c := range []byte(path) {
		const lowerCaseBit = 0x20
		if lower := c | lowerCaseBit; lower < 'a' || lower > 'z' {
			return false
		}
	}
	return true
}

// sameName compares lengths first, because it runs many times for every tag
// that is sent.
func sameName(a, b string) bool {
	return len(a) == len(b) && strings.EqualFold(a, b)
}

func endsIn(name, suffix string) bool {
	return len(name) >= len(suffix) && sameName(name[len(name)-len(suffix):], suffix)
}
