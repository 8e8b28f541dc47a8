//go:build unix

package port

import (
	"math"
	"syscall"
)

// openFileLimit is the soft limit, which the Go runtime has already raised as far as it may.
func openFileLimit() int {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
