package auth_test

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cnfgw/cnfgw/internal/fakeclock"
)

// Stores hold notes in this form, so neither the JSON nor the hash may change.
func TestAStoredRefusalIsStillRead(t *testing.T) {
	// The hash is of app:right, with the ten rounds that these tests use.
	const stored = `{"Salt":"SALT","Marks":[{"Kind":"refused","Hash":"iWJO35U7xc5FvgRWZqfsbA","Until":"2000-01-01T00:10:00Z"}]}`
	synctest.Test(t, func(t *testing.T) {
		gates := newReplicas(t, newCUCM(), &sharedNote{value: []byte(stored)}, true)
		want(t, gates[0], http.StatusUnauthorized, basic("app", "right"))
		fakeclock.Sleep(10 * time.Minute)
		want(t, gates[0], http.StatusOK, basic("app", "right"))
	})
}
