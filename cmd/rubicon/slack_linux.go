package main

import (
	"os"
	"os/exec"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// usualSlack is how late Linux lets a timer fire, unless somebody has chosen otherwise.
	usualSlack = 50 * time.Microsecond
	nodeSlack  = time.Millisecond
	// fewProcessors is the most on which the slack has been measured to help. With more, the polling has one to itself.
	fewProcessors = 2
)

// slackenTimers starts this program afresh, in the same process, with timers that may fire a little later. After each
// sync Go's monitor thread polls every 20 µs, which takes a tenth of a small machine. Only that thread itself could
// change its slack, so it has to inherit it. If anything fails, the program goes on as it is.
// The slack belongs to a thread, so the caller must be locked to its own.
func slackenTimers() {
	program, found := ownPath()
	// Only the first thread has the signal that a parent may have asked to be sent when it dies.
	if !found || unix.Gettid() != os.Getpid() || runtime.NumCPU() > fewProcessors || timerSlack() != usualSlack {
		return
	}
	if setTimerSlack(nodeSlack); timerSlack() == nodeSlack { // or it would start afresh for ever
		_ = unix.Exec(program, os.Args, os.Environ())
		setTimerSlack(usualSlack)
	}
}

// ownPath is the path by which this program was called. os.Executable follows links, which would rename the process.
func ownPath() (path string, found bool) {
	path, _ = exec.LookPath(os.Args[0])
	called, calledErr := os.Stat(path)
	running, runningErr := os.Stat("/proc/self/exe")
	return path, calledErr == nil && runningErr == nil && os.SameFile(called, running)
}

func timerSlack() time.Duration {
	slack, _ := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	return time.Duration(slack)
}

func setTimerSlack(slack time.Duration) {
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(slack), 0, 0, 0)
}
