package feed

import (
	"context"
	"slices"
	"strings"

	"github.com/cnfgw/cnfgw/internal/axl"
	"github.com/cnfgw/cnfgw/internal/suggest"
	"github.com/cnfgw/cnfgw/queue"
)

// TypeNames are the object types of the AXL schema.
type TypeNames struct {
	all         []string
	byLowerCase map[string]string
}

// NewTypeNames takes the names in the schema's spelling.
func NewTypeNames(names []string) TypeNames {
	t := TypeNames{all: names, byLowerCase: make(map[string]string, len(names))}
	for _, name := range names {
		t.byLowerCase[strings.ToLower(name)] = name
	}
	return t
}

// find also knows the names on CUCM's own pages, such as EndUser.
func (t TypeNames) find(typed string) (name string, known bool) {
	name, known = t.byLowerCase[strings.ToLower(strings.TrimSpace(typed))]
	if aliased, isAlias := axl.FindType(typed); !known && isAlias {
		name, known = t.byLowerCase[strings.ToLower(aliased.Name)]
	}
	return name, known
}

// InSchema returns the schema's spelling of a type that a client typed.
func (t TypeNames) InSchema(typed string) (string, error) {
	name, known := t.find(typed)
	if !known {
		return "", unknownType(typed, t.all)
	}
	return name, nil
}

// resolve returns the log's spellings of the types that a client typed. A newer
// CUCM may report types that the schema lacks, so those in the log count too.
func (t TypeNames) resolve(ctx context.Context, log *queue.Log, typed []string) ([]string, error) {
	var types, inLog []string
	for _, text := range typed {
		text = strings.TrimSpace(text)
		if name, known := t.find(text); known {
			types = append(types, name)
			continue
		}

		if inLog == nil {
			var err error
			inLog, err = log.Types(ctx)
			if err != nil {
				return nil, err
			}
		}
		found := false
		for _, name := range inLog {
			if strings.EqualFold(name, text) {
				types = append(types, name)
				found = true
			}
		}
		if !found {
			return nil, unknownType(text, slices.Concat(t.all, inLog))
		}
	}
	return types, nil
}

func unknownType(typed string, known []string) error {
	return invalid("unknown type %.64q%s", typed, suggest.Hint(typed, known))
}
