package summary

import (
	"cmp"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
	"github.com/cnfgw/cnfgw/internal/uuid"
)

// These are the most fields that are shown of an update, and of an added or removed object.
const (
	maxFields   = 10
	maxOutlined = 4
)

var (
	// tellingFields say the most about an object of any type, the most telling first.
	tellingFields = []string{
		"description", "firstName", "lastName", "model", "lines/line[1]/dirn/pattern", "ownerUserName",
		"alertingName", "destination/routeListName", "devicePoolName", "callingSearchSpaceName", "clause",
	}
	// nameFields name an object of an untracked type, if CUCM sends one of them.
	nameFields = []string{"name", "userid", "pattern"}
)

// change is what is shown of one change. It is part of the stored state.
type change struct {
	UUID          string  `json:"uuid"`
	Name          string  `json:"name"`
	Fields        []Field `json:"fields,omitempty"`
	OmittedFields int     `json:"omittedFields,omitempty"`
	Remark        string  `json:"remark,omitempty"`
}

// isBlank reports whether a change has nothing to show but a uuid.
func (c change) isBlank() bool { return c.Name == c.UUID && len(c.Fields) == 0 }

// actionOf returns "add", "remove" or "update". An action that AXL does not define counts as an update.
func actionOf(c *cnfv1.Change) string {
	switch c.GetAction() {
	case cnfv1.Action_ACTION_ADD:
		return "add"
	case cnfv1.Action_ACTION_REMOVE:
		return "remove"
	default:
		return "update"
	}
}

func newChange(c *cnfv1.Change) change {
	shown := change{UUID: shorten(c.GetUuid(), maxIdentifier), Name: cleanValue(nameOf(c))}
	if actionOf(c) != "update" {
		shown.Fields = outline(c)
		return shown
	}

	tags := withoutNoise(c.GetChangedTags())
	shown.OmittedFields = max(len(tags)-maxFields, 0)
	for _, tag := range tags[:len(tags)-shown.OmittedFields] {
		shown.Fields = append(shown.Fields, newField(tag))
	}
	switch {
	case len(tags) == 0:
		shown.Remark = "Unexplained: the gateway cannot tell which fields changed."
	case c.GetDerived() && c.GetCause() == nil:
		shown.Remark = "CUCM did not report this. A later check found it, so it may be older."
	case c.GetDoGet() && c.GetName() == "":
		// An object with a name is tracked, so a fetch will tell the rest.
		shown.Remark = "Other fields may have changed too."
	}
	return shown
}

func nameOf(c *cnfv1.Change) string {
	name := c.GetName()
	for _, field := range nameFields {
		name = cmp.Or(name, tagValue(c, field))
	}
	return cmp.Or(name, c.GetUuid())
}

func newField(tag *cnfv1.ChangedTag) Field {
	field := Field{Name: cleanIdentifier(tag.GetName())}
	switch {
	case tag.GetRedacted():
		field.Secret = true
	case tag.OldValue == nil:
		field.New = cleanValue(tag.GetValue())
	default:
		field.HasOld = true
		field.Old, field.New = cleanValues(tag.GetOldValue(), tag.GetValue())
	}
	return field
}

// withoutNoise drops the tags that tell a person nothing.
func withoutNoise(tags []*cnfv1.ChangedTag) []*cnfv1.ChangedTag {
	return slices.DeleteFunc(slices.Clone(tags), func(tag *cnfv1.ChangedTag) bool {
		name := tag.GetName()
		return name == "versionStamp" || strings.HasSuffix(strings.ToLower(name), "uuid")
	})
}

// topFields returns, in order, the fields that an update touches, such as "lines" for
// lines/line[1]/label.
func topFields(c *cnfv1.Change) []string {
	if actionOf(c) != "update" {
		return nil
	}
	var names []string
	for _, tag := range withoutNoise(c.GetChangedTags()) {
		name, _, _ := strings.Cut(tag.GetName(), "/")
		name, _, _ = strings.Cut(name, "[")
		names = append(names, cleanIdentifier(name))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// outline picks a few fields to stand for an object that was added or removed.
func outline(c *cnfv1.Change) []Field {
	var fields []Field
	for _, name := range tellingFields {
		text := cmp.Or(tagValue(c, name), fieldValue(c.GetLastObject().GetFields(), name))
		_, isUUID := uuid.Parse(uuid.Normalize(text))
		if text != "" && !isUUID && len(fields) < maxOutlined {
			fields = append(fields, Field{Name: name, New: cleanValue(text)})
		}
	}
	return fields
}

// tagValue returns the value that a change gives for a field, or else its old one, or "".
func tagValue(c *cnfv1.Change, name string) string {
	for _, tag := range c.GetChangedTags() {
		if tag.GetName() == name {
			return cmp.Or(tag.GetValue(), tag.GetOldValue())
		}
	}
	return ""
}

// fieldValue returns the text at a path, or "". Of a list it takes the first item.
func fieldValue(fields *structpb.Struct, path string) string {
	name, rest, isNested := strings.Cut(path, "/")
	found := fields.GetFields()[strings.TrimSuffix(name, "[1]")]
	if items := found.GetListValue().GetValues(); len(items) > 0 {
		found = items[0]
	}
	if isNested {
		return fieldValue(found.GetStructValue(), rest)
	}
	return found.GetStringValue()
}
