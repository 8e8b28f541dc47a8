package job

import (
	"errors"
	"fmt"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// tether makes the kernel kill a process group when this process dies, even by KILL.
//
// The parent-death signal spares grandchildren, and a watchdog process can be killed too. So this process holds
// both ends of a pipe, each set to send KILL to the group when something happens at the other. Nothing ever does,
// until the kernel closes the first of them.
type tether struct {
	ends [2]int
}

// start starts a command that leads a new process group.
func (t *tether) start(cmd *exec.Cmd) error {
	if err := unix.Pipe2(t.ends[:], unix.O_CLOEXEC); err != nil {
		return err
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL // covers the moment until the pipe is armed
	if err := cmd.Start(); err != nil {
		t.cut()
		return err
	}
	group := cmd.Process.Pid
	if err := errors.Join(arm(t.ends[0], group), arm(t.ends[1], group)); err != nil {
		_ = syscall.Kill(-group, syscall.SIGKILL)
		_ = cmd.Wait()
		t.cut()
		return fmt.Errorf("tying it to this process: %w", err)
	}
	return nil
}

func arm(fd, group int) error {
	_, signalErr := unix.FcntlInt(uintptr(fd), unix.F_SETSIG, int(syscall.SIGKILL))
	_, ownerErr := unix.FcntlInt(uintptr(fd), unix.F_SETOWN, -group)
	_, asyncErr := unix.FcntlInt(uintptr(fd), unix.F_SETFL, unix.O_ASYNC)
	return errors.Join(signalErr, ownerErr, asyncErr)
}

// cut lets whatever is left of the group live on.
func (t *tether) cut() {
	for _, fd := range t.ends {
		_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFL, 0)
	}
	for _, fd := range t.ends {
		_ = unix.Close(fd)
	}
}
