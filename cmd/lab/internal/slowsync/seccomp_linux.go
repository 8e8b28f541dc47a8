package slowsync

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// listenerFD is where a child finds the first of its ExtraFiles.
const listenerFD = 3

// notification and response are the kernel's seccomp_notif and seccomp_notif_resp.
type (
	notification struct {
		id uint64
		_  [72]byte
	}
	response struct {
		id    uint64
		_     [12]byte
		flags uint32
	}
)

// become returns only if it fails.
func become(argv []string, delay time.Duration) error {
	program, pathErr := exec.LookPath(argv[0])
	self, selfErr := Prefix(delay)
	if err := errors.Join(pathErr, selfErr); err != nil {
		return err
	}
	// The filter belongs to this thread, which exec makes the whole process. The waiter ends with it.
	runtime.LockOSThread()
	listener, err := interceptSyncs()
	if err != nil {
		return fmt.Errorf("intercepting syncs, which needs Linux 5.19 with seccomp: %w", err)
	}
	waiter := exec.Command(self[0], self[1:]...)
	waiter.ExtraFiles, waiter.Stderr = []*os.File{listener}, os.Stderr
	waiter.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := waiter.Start(); err != nil {
		return err
	}
	// A parent's death signal was set on the first thread, which need not be this one.
	if err := unix.Prctl(unix.PR_SET_PDEATHSIG, uintptr(unix.SIGKILL), 0, 0, 0); err != nil {
		return err
	}
	return unix.Exec(program, argv, os.Environ())
}

func interceptSyncs() (listener *os.File, err error) {
	const jumpIfEqual = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the call's number
		{Code: jumpIfEqual, K: unix.SYS_FSYNC, Jt: 2},
		{Code: jumpIfEqual, K: unix.SYS_FDATASYNC, Jt: 1},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_USER_NOTIF},
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return nil, err
	}
	// Without the second flag a signal would start the call, and its wait, all over again.
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return nil, errno
	}
	return os.NewFile(fd, "seccomp"), nil
}

func holdUpSyncs(delay time.Duration) error {
	for {
		var call notification
		switch errno := ioctl(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&call)); errno {
		case 0:
			go release(call.id, delay)
		case unix.EINTR, unix.ENOENT: // the second means that the caller has withdrawn
		default:
			return fmt.Errorf("waiting for a sync: %w", errno)
		}
	}
}

func release(id uint64, delay time.Duration) {
	// time.Sleep can be a millisecond late.
	left := unix.NsecToTimespec(delay.Nanoseconds())
	for errors.Is(unix.Nanosleep(&left, &left), unix.EINTR) {
	}
	proceed := response{id: id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}
	for ioctl(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&proceed)) == unix.EINTR { // otherwise it fails only if the caller is dead
	}
}

func ioctl(request uintptr, argument unsafe.Pointer) unix.Errno {
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, listenerFD, request, uintptr(argument))
	return errno
}
