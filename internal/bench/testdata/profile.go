// The benchmark's -profile flag lays this file over cmd/cnfgw, so that no other
// build has a profiler.
package main

import (
	"bufio"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
)

// Lines on standard input come in pairs: the first starts a CPU profile, and the
// second ends it and writes a heap profile. Each names the file, and is answered.
func init() {
	go func() {
		var cpu *os.File
		for lines := bufio.NewScanner(os.Stdin); lines.Scan(); fmt.Println() {
			f, err := os.Create(lines.Text())
			switch {
			case err != nil:
			case cpu == nil:
				cpu, err = f, pprof.StartCPUProfile(f)
			default:
				pprof.StopCPUProfile()
				cpu.Close()
				cpu = nil
				runtime.GC()
				err = pprof.WriteHeapProfile(f)
				f.Close()
			}
			if err != nil {
				panic(err)
			}
		}
	}()
}
