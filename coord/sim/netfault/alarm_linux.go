package netfault

import (
	"context"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// sleepPrecisely reports whether it slept that long. Go's own timers are up to a millisecond late in an idle process,
// on each hop; a timerfd wakes the poller on time.
func (a *alarm) sleepPrecisely(ctx context.Context, wait time.Duration) bool {
	if a.timer == nil {
		fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
		if err != nil {
			return false
		}
		timer := os.NewFile(uintptr(fd), "timer")
		context.AfterFunc(ctx, func() { _ = timer.Close() })
		a.timer = timer
	}
	raw, err := a.timer.SyscallConn()
	if err != nil {
		return false
	}
	var setErr error
	err = raw.Control(func(fd uintptr) {
		setErr = unix.TimerfdSettime(int(fd), 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(wait))}, nil)
	})
	if err != nil || setErr != nil {
		return false
	}
	var expirations [8]byte
	_, err = a.timer.Read(expirations[:])
	return err == nil
}
