package store

import (
	"flag"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"
)

var benchEntries = flag.Int("entries", 1_000_000, "entries in the largest store that BenchmarkOpen makes")

func BenchmarkOpen(b *testing.B) {
	path := filepath.Join(b.TempDir(), "log.db")
	for n, held := 100_000, 0; n <= *benchEntries; n, held = n*10, n {
		db, s := openLog(b, path, "default")
		for range (n - held) / 100_000 {
			grow(b, s, 100_000)
		}
		check(b, db.Close())
		b.Run(strconv.Itoa(n), func(b *testing.B) {
			for b.Loop() {
				db, _ := openLog(b, path, "default")
				check(b, db.Close())
			}
			b.ReportMetric(float64(fileSize(path))/float64(n), "bytes/change")
		})
	}
}

// BenchmarkBackup also reports the slowest commit that ran beside a backup.
func BenchmarkBackup(b *testing.B) {
	path := filepath.Join(b.TempDir(), "log.db")
	_, s := openLog(b, path, "default")
	for range 10 {
		grow(b, s, 100_000)
	}
	var slowest time.Duration
	for b.Loop() {
		done := make(chan error, 1)
		go func() { done <- Backup(b.Context(), path, path+".copy") }()
		for tick := time.Tick(100 * time.Millisecond); len(done) == 0; <-tick {
			began := time.Now()
			grow(b, s, 10)
			slowest = max(slowest, time.Since(began))
		}
		check(b, <-done)
		check(b, os.Remove(path+".copy"))
	}
	b.ReportMetric(float64(slowest.Milliseconds()), "slowest-commit-ms")
}
