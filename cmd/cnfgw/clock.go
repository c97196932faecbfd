//go:build !faultclock

package main

import "time"

// clock returns what stamps the log's entries.
func clock() func() time.Time { return time.Now }
