package job

import (
	"os/signal"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// stopForTerminal stops this process's group by TTOU, which tells the parent that it wants the terminal. A parent that
// is another "rubicon run" would take STOP for a debugger's doing, and never continue it. TTOU is left uncaught.
func stopForTerminal() {
	// Once Go has caught a signal, it has no call that brings the default action back. All zeroes is that action.
	const signalSetSize = 8
	var action [8]uint64
	signal.Ignore(syscall.SIGTTOU)
	_, _, failure := unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(syscall.SIGTTOU), uintptr(unsafe.Pointer(&action)), 0, signalSetSize, 0, 0)
	if failure != 0 {
		signalSelf(syscall.SIGSTOP, true)
		return
	}
	signalSelf(syscall.SIGTTOU, true)
}
