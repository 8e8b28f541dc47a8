package main

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"
)

func TestTimersAreSlackenedOnceAndNotAgainstTheOperator(t *testing.T) {
	const inChild, chosen = "SLACKEN_TIMERS", 70 * time.Microsecond
	if os.Getenv(inChild) != "" {
		fmt.Print("start ")
		slackenTimers()
		fmt.Println(timerSlack())
		return
	}
	wants := map[time.Duration]string{usualSlack: "start start 1ms", chosen: "start 70µs"}
	if runtime.NumCPU() > fewProcessors {
		wants[usualSlack] = "start 50µs"
	}
	runtime.LockOSThread() // for good, so that the thread ends with its slack
	for inherited, want := range wants {
		setTimerSlack(inherited)
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), inChild+"=1")
		output, err := child.CombinedOutput()
		if got, _, _ := strings.Cut(string(output), "\n"); err != nil || got != want {
			t.Errorf("with a slack of %v: got %q, want %q (%v)", inherited, output, want, err)
		}
	}
}
