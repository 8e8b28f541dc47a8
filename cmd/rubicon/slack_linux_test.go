package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
	"time"
)

const slackenVariable = "SLACKEN_TIMERS"

// init is the child of the test below. It has to run on the first thread, as main does.
func init() {
	if os.Getenv(slackenVariable) != "" {
		fmt.Print("start ")
		slackenTimers()
		name, _ := os.ReadFile("/proc/self/comm")
		fmt.Printf("%v %s", timerSlack(), name)
		os.Exit(0)
	}
}

func TestTimersAreSlackenedOnceAndNotAgainstTheOperator(t *testing.T) {
	link := filepath.Join(t.TempDir(), "lockd")
	program, err := os.Executable()
	if err != nil || os.Symlink(program, link) != nil {
		t.Fatalf("no link to the test's program: %v", err)
	}
	wants := map[time.Duration]string{usualSlack: "start start 1ms lockd\n", 70 * time.Microsecond: "start 70µs lockd\n"}
	if runtime.NumCPU() > fewProcessors {
		wants[usualSlack] = "start 50µs lockd\n"
	}
	runtime.LockOSThread() // for good, so that the thread ends with its slack
	for inherited, want := range wants {
		setTimerSlack(inherited)
		child := exec.CommandContext(t.Context(), link)
		child.Env = append(os.Environ(), slackenVariable+"=1")
		if got, err := child.CombinedOutput(); err != nil || string(got) != want {
			t.Errorf("with a slack of %v: got %q, want %q (%v)", inherited, got, want, err)
		}
	}
}
