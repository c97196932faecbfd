package ingest

import (
	"strings"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/uuid"
	"github.com/cnfgw/cnfgw/queue"
)

// maxKeyBytes bounds a type and a uuid, which stores index.
const maxKeyBytes = 256

var actions = map[string]queue.Action{"a": queue.ActionAdd, "u": queue.ActionUpdate, "r": queue.ActionRemove}

// normalizeUUID returns the form in which the log stores a change's uuid. A
// hexadecimal uuid becomes canonical, even from a URN or from parentheses. Other
// text may be no uuid at all, so it is only normalized, and gets no dashes.
func normalizeUUID(text string) string {
	const canonicalLen = 36
	normalized := uuid.Normalize(text)
	if len(normalized) == canonicalLen {
		return normalized
	}
	bare, isURN := strings.CutPrefix(normalized, "urn:uuid:")
	if !isURN {
		bare = strings.TrimPrefix(bare, "(")
	}
	bare = strings.TrimSuffix(bare, ")")
	isHex := strings.Trim(bare, "0123456789abcdef-") == ""
	if canonical, ok := uuid.Parse(bare); ok && isHex {
		return canonical
	}
	return clipKey(normalized)
}

func clipKey(key string) string {
	if len(key) <= maxKeyBytes {
		return key
	}
	return strings.Clone(strings.ToValidUTF8(key[:maxKeyBytes], ""))
}

// newEntry converts a change to a log entry. If it has to normalize anything, the
// entry also keeps CUCM's own text.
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
	wasNormalized := !isExact || e.Type != c.Type || e.UUID != c.UUID
	if wasNormalized {
		e.Original = &queue.Original{
			Type:   names.intern(c.Type),
			UUID:   c.UUID,
			Action: names.intern(c.Action),
			DoGet:  c.DoGet,
		}
	}
	return e
}

// names lets entries share one copy of each type and tag name. Package unique
// would not do: it forgets a string once no Handle is left.
type names map[string]string

func (n names) intern(name string) string {
	const (
		maxNames = 8192
		maxLen   = 128
	)
	if shared, ok := n[name]; ok {
		return shared
	}
	if len(n) < maxNames && len(name) <= maxLen {
		n[name] = name
	}
	return name
}
