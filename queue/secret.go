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
	if hasSuffixFold(field, "password") || hasSuffixFold(field, "passphrase") {
		return true
	}
	for _, secret := range secretFields {
		if len(field) == len(secret) && strings.EqualFold(field, secret) {
			return true
		}
	}
	return strings.EqualFold(field, "code") && strings.EqualFold(objectType, "FacInfo")
}

var elementName = regexp.MustCompile(`<([^\s<>/]+)`)

// HoldsSecret reports whether one of the entry's tags is a secret, or holds one
// in markup, which is how CUCM may write a nested field.
func (e *Entry) HoldsSecret(t Tag) bool {
	return IsSecret(e.Type, t.Name) || e.marksUpSecret(t.Value) || t.Old != nil && e.marksUpSecret(*t.Old)
}

func (e *Entry) marksUpSecret(value string) bool {
	return strings.Contains(value, "</") &&
		slices.ContainsFunc(elementName.FindAllStringSubmatch(value, -1), func(m []string) bool { return IsSecret(e.Type, m[1]) })
}

// lastField allows for every likely way to write a nested field, since CUCM's
// is not known: a/b, a.b, a:b, a/b[2].
func lastField(path string) string {
	path = strings.TrimRight(path, " \t\r\n/")
	if i := strings.LastIndexByte(path, '['); i >= 0 && strings.HasSuffix(path, "]") {
		path = path[:i]
	}
	return path[strings.LastIndexAny(path, "/.:\\ \t\r\n")+1:]
}

func hasSuffixFold(s, suffix string) bool {
	return len(s) >= len(suffix) && strings.EqualFold(s[len(s)-len(suffix):], suffix)
}
