package queue_test

import (
	"testing"

	"github.com/cnfgw/cnfgw/queue"
)

func TestIsSecret(t *testing.T) {
	for _, c := range []struct {
		objectType, path string
		want             bool
	}{
		{"User", "pin", true}, {"User", "PIN", true}, {"User", " password ", true},
		{"Phone", "vendorConfig/adminPassword", true}, {"WLANProfile", "a.pskPassphrase", true},
		{"SipRealm", "digestCredentials[2]", true}, {"FacInfo", "code", true},
		{"CmcInfo", "code", false}, {"User", "pinCredentials/pinCredPolicyName", false},
		{"Phone", "description", false}, {"Phone", "mapping", false}, {"Phone", "", false},
	} {
		if got := queue.IsSecret(c.objectType, c.path); got != c.want {
			t.Errorf("IsSecret(%q, %q) = %v", c.objectType, c.path, got)
		}
	}
}

func TestASecretInMarkupIsFound(t *testing.T) {
	for value, want := range map[string]bool{"<a><x:adminPassword b='c'>1</x:adminPassword></a>": true, "<b>password</b>": false, "<pin": false} {
		if got := new(queue.Entry).HoldsSecret(queue.Tag{Name: "vendorConfig", Value: value}); got != want {
			t.Errorf("%s: got %v", value, got)
		}
	}
}
