//go:build !linux

package e2e

import (
	"errors"
	"os"
)

// Processes are paused only on Linux.
var stopSignal, continueSignal os.Signal

func limitFileSize(int, uint64) error { return errors.ErrUnsupported }
