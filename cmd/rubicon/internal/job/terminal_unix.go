//go:build unix

package job

import (
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// terminal is the controlling terminal. Without one, as under cron, its methods do nothing.
type terminal struct {
	fd      int
	signals chan os.Signal
}

func openTerminal(signals chan os.Signal) *terminal {
	fd, err := unix.Open("/dev/tty", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		fd = -1
	}
	return &terminal{fd: fd, signals: signals}
}

func (t *terminal) exists() bool { return t.fd >= 0 }

// usedAlone is false in a pipeline, where a neighbour may need the terminal. There the command gets it only
// when it tries to use it.
func (t *terminal) usedAlone() bool {
	return t.exists() && term.IsTerminal(syscall.Stdin) && term.IsTerminal(syscall.Stdout)
}

// heldBy reports whether a process group is in the foreground.
func (t *terminal) heldBy(group int) bool {
	foreground, err := unix.IoctlGetInt(t.fd, unix.TIOCGPGRP)
	return err == nil && foreground == group
}

func (t *terminal) giveTo(group int) {
	// From the background the call succeeds only while TTOU is ignored.
	signal.Ignore(syscall.SIGTTOU)
	_ = unix.IoctlSetPointerInt(t.fd, unix.TIOCSPGRP, group)
	signal.Notify(t.signals, syscall.SIGTTOU)
}

func (t *terminal) close() {
	if t.exists() {
		_ = unix.Close(t.fd)
	}
	// Left caught, it would make a write from the background spin under "stty tostop".
	signal.Ignore(syscall.SIGTTOU)
}

// underShell reports whether a shell with job control started this process's group, and so can continue it.
func underShell() bool {
	session, err := unix.Getsid(0)
	return err == nil && session != syscall.Getpgrp()
}

func leadsSession() bool {
	session, err := unix.Getsid(0)
	return err == nil && session == os.Getpid()
}
