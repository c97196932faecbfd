package mirror

import (
	"strings"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/object"
	"github.com/cnfgw/cnfgw/queue"
)

// byName is the target of a reference for which CUCM gives no uuid.
func byName(name string) string { return "name:" + strings.ToLower(name) }

// namingFields hold another object's name, or several with colons between, and
// come without its uuid. Each has the type that it usually names.
var namingFields = map[string]string{
	"device": "Phone", "deviceProfile": "DeviceProfile", "profileName": "DeviceProfile",
	"remoteDestinationProfile": "RemoteDestinationProfile", "userId": "User",
	"routePartitionName": "RoutePartition", "clause": "RoutePartition",
}

// referencesIn finds an object's mentions of others. named has, by type, those that lack a uuid.
func referencesIn(body fields) (refs []object.Reference, named map[string][]string) {
	named = map[string][]string{}
	add := func(uuid any, objectType, label string) {
		if text, _ := uuid.(string); text != "" {
			refs = append(refs, object.Reference{Target: queue.NormalizeUUID(text), Label: label})
		} else if label != "" {
			refs = append(refs, object.Reference{Target: byName(label), Label: label})
			named[objectType] = append(named[objectType], label)
		}
	}
	var walk func(name string, value any, parent fields)
	walk = func(name string, value any, parent fields) {
		switch v := value.(type) {
		case string:
			if uuid, ok := parent[name+"Uuid"]; ok {
				add(uuid, namingFields[name], v)
			} else if objectType := namingFields[name]; objectType != "" {
				for label := range strings.SplitSeq(v, ":") {
					add(nil, objectType, label)
				}
			}
		case []any:
			uuids, _ := parent[name+"Uuid"].([]any)
			for i, item := range v {
				if label, isText := item.(string); isText && i < len(uuids) {
					add(uuids[i], namingFields[name], label)
				} else {
					walk(name, item, nil)
				}
			}
		case fields:
			// A line is mentioned by its two keys.
			if _, isLine := v["pattern"].(string); isLine && name != "" {
				add(v["uuid"], lineType.Name, lineType.NameOf(v))
			}
			for child, value := range v {
				walk(child, value, v)
			}
		}
	}
	walk("", body, nil)
	return refs, named
}

var lineType, _ = axl.LookupType("Line")
