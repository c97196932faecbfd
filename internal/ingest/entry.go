package ingest

import (
	"regexp"
	"strings"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/queue"
)

// maxKeyBytes bounds a type and a uuid, which stores index.
const maxKeyBytes = 256

var (
	actions = map[string]queue.Action{"a": queue.ActionAdd, "u": queue.ActionUpdate, "r": queue.ActionRemove}
	anyUUID = regexp.MustCompile(`^(?:urn:uuid:|\()?([0-9a-f]{8})-?([0-9a-f]{4})-?([0-9a-f]{4})-?([0-9a-f]{4})-?([0-9a-f]{12})\)?$`)
)

func normalizeUUID(text string) string {
	const usualLen = 36
	uuid := queue.NormalizeUUID(text)
	if len(uuid) == usualLen {
		return uuid
	}
	return clipKey(anyUUID.ReplaceAllString(uuid, "$1-$2-$3-$4-$5"))
}

func clipKey(key string) string {
	if len(key) <= maxKeyBytes {
		return key
	}
	return strings.Clone(strings.ToValidUTF8(key[:maxKeyBytes], ""))
}

func newEntry(c *axl.Change, names names) *queue.Entry {
	typeName, _ := axl.CanonicalType(c.Type)
	action, isExact := actions[c.Action]
	if !isExact {
		action = actions[strings.ToLower(strings.TrimSpace(c.Action))]
	}
	e := &queue.Entry{
		ChangeID:    c.ID,
		Type:        names.intern(clipKey(typeName)),
		UUID:        normalizeUUID(c.UUID),
		Action:      action,
		DoGet:       c.DoGet || action == queue.ActionUnknown,
		ServiceType: names.intern(c.ServiceType),
	}
	if len(c.Tags) > 0 {
		e.Tags = make([]queue.Tag, len(c.Tags))
		for i, tag := range c.Tags {
			e.Tags[i] = queue.Tag{Name: names.intern(tag.Name), Value: tag.Value}
		}
	}
	if !isExact || e.Type != c.Type || e.UUID != c.UUID {
		e.Original = &queue.Original{Type: names.intern(c.Type), UUID: c.UUID, Action: names.intern(c.Action), DoGet: c.DoGet}
	}
	return e
}

// names lets entries share one copy of each type and tag name. Package unique
// would not do: it forgets a string once no Handle is left.
type names map[string]string

func (n names) intern(name string) string {
	const maxNames, maxLen = 8192, 128
	if shared, ok := n[name]; ok {
		return shared
	}
	if len(n) < maxNames && len(name) <= maxLen {
		n[name] = name
	}
	return name
}
