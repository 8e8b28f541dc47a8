//go:build unix && !linux

package job

import "syscall"

// stopForTerminal stops this process's group. It cannot do so by TTOU, which Go goes on catching.
func stopForTerminal() { signalSelf(syscall.SIGSTOP, true) }
