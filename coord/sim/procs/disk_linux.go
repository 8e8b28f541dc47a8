package procs

import (
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// recheckEvery is how soon a sync that waits notices a change of the delay.
const recheckEvery = 20 * time.Millisecond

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

func (d *Disk) interceptSyncs(done <-chan struct{}) error {
	listener, err := installFilter()
	if err != nil {
		return fmt.Errorf("intercepting syncs, which needs Linux 5.19 with seccomp: %w", err)
	}
	go func() {
		<-done
		_ = listener.Close()
	}()
	raw, err := listener.SyscallConn()
	if err == nil {
		go d.holdUpSyncs(raw)
	}
	return err
}

func installFilter() (listener *os.File, err error) {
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
	err = unix.SetNonblock(int(fd), true) // so that Go's poller takes it
	return os.NewFile(fd, "seccomp"), err
}

// holdUpSyncs returns when the listener is closed.
func (d *Disk) holdUpSyncs(listener syscall.RawConn) {
	_ = listener.Read(func(fd uintptr) bool {
		for pending(fd) {
			var call notification
			if ioctl(fd, unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&call)) == 0 { // or the caller has withdrawn
				go d.release(listener, call.id)
			}
		}
		return false
	})
}

// pending is needed because receiving blocks, whatever the listener's mode.
func pending(listener uintptr) bool {
	fds := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}
	for {
		// POLLERR is also a signal that came while the kernel took a lock.
		if _, err := unix.Poll(fds, 0); err == nil && fds[0].Revents&unix.POLLERR == 0 {
			return fds[0].Revents&unix.POLLIN != 0
		}
	}
}

func (d *Disk) release(listener syscall.RawConn, id uint64) {
	began := time.Now()
	for waiting := true; waiting; {
		left := time.Duration(d.delay.Load()) - time.Since(began)
		if left > 0 {
			nap := unix.NsecToTimespec(min(left, recheckEvery).Nanoseconds())
			_ = unix.Nanosleep(&nap, nil) // time.Sleep can be a millisecond late
		}
		closed := listener.Control(func(fd uintptr) {
			proceed := response{id: id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}
			// Any other failure means that the caller is dead.
			waiting = left > 0 || ioctl(fd, unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&proceed)) == unix.EINTR
		})
		if closed != nil {
			return
		}
	}
}

func ioctl(fd, request uintptr, argument unsafe.Pointer) unix.Errno {
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, request, uintptr(argument))
	return errno
}
