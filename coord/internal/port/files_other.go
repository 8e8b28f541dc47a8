//go:build !unix

package port

import "math"

// openFileLimit knows of none: sockets do not count as files here.
func openFileLimit() int { return math.MaxInt32 }
