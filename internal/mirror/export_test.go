package mirror

import "github.com/cnfgw/cnfgw/internal/axl"

// Shown returns a fetched object's fields as clients get them.
func Shown(objectType string, o *axl.Object) map[string]any { return shown(bodyOf(objectType, o)) }

// Difference returns a tag for each text that differs.
var Difference = difference
