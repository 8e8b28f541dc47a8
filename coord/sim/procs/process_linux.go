package procs

import (
	"errors"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// tieToParent also keeps a terminal's Ctrl-C from the child: the parent decides how it ends.
func tieToParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}

func pause(p *Process) {
	if p.cmd.Process.Signal(syscall.SIGSTOP) != nil {
		return
	}
	// Other threads run on for a moment after the signal. WNOWAIT leaves an exit for Wait to collect.
	var info unix.Siginfo
	for err := error(unix.EINTR); errors.Is(err, unix.EINTR); {
		err = unix.Waitid(unix.P_PID, p.PID(), &info, unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
	}
}

func resume(p *Process) { _ = p.cmd.Process.Signal(syscall.SIGCONT) }

func makePipe(path string) error { return unix.Mkfifo(path, 0o600) }

// fillPipe writes zeros until not one more byte fits.
func fillPipe(path string) error {
	fd, err := unix.Open(path, unix.O_WRONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	for zeros := make([]byte, 4096); len(zeros) > 0; {
		if _, err := unix.Write(fd, zeros); errors.Is(err, unix.EAGAIN) {
			zeros = zeros[:len(zeros)/2]
		} else if err != nil {
			return err
		}
	}
	return nil
}
