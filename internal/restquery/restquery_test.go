package restquery

import (
	"fmt"
	"strings"
	"testing"

	cnfv1 "github.com/cnfgw/cnfgw/gen/cnf/v1"
)

// A request may have thousands of keys. Allocations stand for the work here, since
// load on the machine does not change them.
func TestWorkGrowsInStepWithTheNumberOfKeys(t *testing.T) {
	parser := NewParser(&cnfv1.GetObjectRequest{})
	allocations := func(keys int) float64 {
		var query strings.Builder
		for i := range keys {
			fmt.Fprintf(&query, "keys.k%d=+1&", i)
		}
		return testing.AllocsPerRun(1, func() {
			form, err := parser.Parse(query.String())
			if err != nil || len(form) != keys || form.Get("keys[k0]") != "+1" {
				t.Fatalf("got %d of %d keys, the first as %q, and the error %v", len(form), keys, form.Get("keys[k0]"), err)
			}
		})
	}
	few := allocations(50)
	many := allocations(500)
	if many > 30*few {
		t.Errorf("50 keys take %.0f allocations, and 500 take %.0f", few, many)
	}
}
