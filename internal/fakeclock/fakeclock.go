// Package fakeclock lets tests pass time on the clock of testing/synctest.
package fakeclock

import (
	"testing/synctest"
	"time"
)

// Sleep advances the clock by d, and then lets the other goroutines finish all that is due.
//
// A plain time.Sleep may end at the same instant as a timer of the code under test, such as
// its next poll. The test's next step would then race with the work of that timer.
//
// Only the test's own goroutine may call Sleep, since only one goroutine can be in synctest.Wait.
func Sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}
