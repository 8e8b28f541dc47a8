//go:build !linux

package peer

import "syscall"

// deferPortChoice has an option to set on Linux only.
func deferPortChoice(_, _ string, _ syscall.RawConn) error { return nil }
