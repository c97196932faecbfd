package queue

import (
	"regexp"
	"slices"
	"strings"
)

// secretFields are the AXL schema's secrets, other than names that end in
// "password" or "passphrase".
var secretFields = []string{
	"pin", "digestCredentials", "sshPwd", "unlockPwd", "authenticationString",
	"sharedSecret", "wepKey", "credentials", "confirmCredentials", "communityName",
	"snmpUserIdOrCommunityString", "alarmEncryptKey", "activationCode", "attendeesAccessCode",
}

// IsSecret reports whether the field at path, in an object of the given type,
// holds a secret. It is asked on the way out rather than stored, so that a
// longer list also covers old entries.
func IsSecret(objectType, path string) bool {
	field := lastField(path)
	for _, secret := range secretsByLength[min(len(field), len(secretsByLength)-1)] {
		if strings.EqualFold(field, secret) {
			return true
		}
	}
	return hasSuffixFold(field, "password") || hasSuffixFold(field, "passphrase") ||
		len(field) == len("code") && strings.EqualFold(field, "code") && strings.EqualFold(objectType, "FacInfo")
}

// secretsByLength makes IsSecret cheap, since it is asked of every tag sent.
var secretsByLength = func() (byLength [32][]string) {
	for _, secret := range secretFields {
		byLength[len(secret)] = append(byLength[len(secret)], secret)
	}
	return byLength
}()

var elementName = regexp.MustCompile(`<([^\s<>/]+)`)

// HoldsSecret reports whether one of the entry's tags is a secret, or holds one
// in markup, which is how CUCM may write a nested field.
func (e *Entry) HoldsSecret(t Tag) bool {
	return IsSecret(e.Type, t.Name) || e.marksUpSecret(t.Value) || t.Old != nil && e.marksUpSecret(*t.Old)
}

func (e *Entry) marksUpSecret(value string) bool {
	return strings.IndexByte(value, '<') >= 0 && strings.Contains(value, "</") &&
		slices.ContainsFunc(elementName.FindAllStringSubmatch(value, -1), func(m []string) bool { return IsSecret(e.Type, m[1]) })
}

// lastField allows for every likely way to write a nested field, since CUCM's
// is not known: a/b, a.b, a:b, a/b[2].
func lastField(path string) string {
	if isLetters(path) {
		return path
	}
	path = strings.TrimRight(path, " \t\r\n/")
	if i := strings.LastIndexByte(path, '['); i >= 0 && strings.HasSuffix(path, "]") {
		path = path[:i]
	}
	return path[strings.LastIndexAny(path, "/.:\\ \t\r\n")+1:]
}

func isLetters(s string) bool {
	for i := range len(s) {
		if (s[i]|0x20)-'a' > 'z'-'a' {
			return false
		}
	}
	return true
}

func hasSuffixFold(s, suffix string) bool {
	return len(s) >= len(suffix) && s[len(s)-1]|0x20 == suffix[len(suffix)-1] && strings.EqualFold(s[len(s)-len(suffix):], suffix)
}
