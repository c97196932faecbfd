package secret

import (
	"maps"
	"regexp"
	"slices"
	"strings"
)

// stars stands for the secret part of a value.
const stars = "***"

// Mask returns the value of the field at path with its secret parts replaced by
// "***". Those are the credentials of any URL, the parameters of a phone
// service's subscription, and the defaults of a phone service's parameters.
func Mask(objectType, path, value string) string {
	if value == "" || isPlain(objectType, value) {
		return value
	}
	if sameName(objectType, "IpPhoneServices") {
		value = maskDefaults(path, value)
	}
	if strings.Contains(value, "@") {
		value = maskCredentials(value)
	}
	if strings.Contains(value, "?") {
		value = maskParameters(value, isSubscription(objectType, path))
	}
	return value
}

// MaskFields applies Mask to every text of an object. It does not modify fields,
// which may be shared, and copies only the parts that change.
func MaskFields(objectType string, fields map[string]any) map[string]any {
	masked, _ := maskObject(objectType, "", fields)
	return masked
}

// maskObject masks the fields of the element named parent. The rules look at no
// more of a path than a field's name and its parent's.
func maskObject(objectType, parent string, fields map[string]any) (masked map[string]any, changed bool) {
	masked = fields
	for name, value := range fields {
		maskedValue, valueChanged := maskValue(objectType, parent, name, value)
		if !valueChanged {
			continue
		}
		if !changed {
			masked = maps.Clone(fields)
			changed = true
		}
		masked[name] = maskedValue
	}
	return masked, changed
}

func maskValue(objectType, parent, name string, value any) (masked any, changed bool) {
	switch v := value.(type) {
	case map[string]any:
		return maskObject(objectType, name, v)
	case []any:
		items := v
		for i, item := range v {
			maskedItem, itemChanged := maskValue(objectType, parent, name, item)
			if !itemChanged {
				continue
			}
			if !changed {
				items = slices.Clone(v)
				changed = true
			}
			items[i] = maskedItem
		}
		return items, changed
	case string:
		text := MaskChild(objectType, parent, name, v)
		if text == v {
			// Returning text would allocate a new interface value.
			return value, false
		}
		return text, true
	default:
		return value, false
	}
}

var defaultElement = regexp.MustCompile(`(?is)(<(?:\w+:)?default(?:\s[^<>]*[^<>/])?>).+?(</(?:\w+:)?default\s*>)`)

// maskDefaults masks every default, because the flag that marks one as a
// password is another field, which a tag does not come with.
func maskDefaults(path, value string) string {
	switch {
	case sameName(lastField(path), "default"):
		return stars
	case isMarkup(value):
		return defaultElement.ReplaceAllString(value, "${1}"+stars+"${2}")
	default:
		return value
	}
}

// isSubscription reports whether a field holds a phone service's subscription,
// whose real path is services/service/url. A tag may name any part of that path.
func isSubscription(objectType, path string) bool {
	field := lastField(path)
	if !sameName(field, "url") {
		return sameName(field, "services") || sameName(field, "service")
	}
	if strings.Contains(strings.ToLower(path), "service") {
		return true
	}
	return sameName(objectType, "Phone") || sameName(objectType, "DeviceProfile") || sameName(objectType, "UniversalDeviceTemplate")
}
