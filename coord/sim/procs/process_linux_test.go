package procs

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// quiet is how long a test listens for what must not come.
const quiet = 200 * time.Millisecond

// TestMain is also the child, which obeys its input and prints each word when it has done so.
func TestMain(m *testing.M) {
	if os.Args[len(os.Args)-1] != "child" {
		goleak.VerifyTestMain(m)
	}
	for {
		var word string
		if _, err := fmt.Scan(&word); err != nil {
			return
		}
		switch word {
		case "fsync":
			word += ": " + syscall.Fsync(-1).Error()
		case "fdatasync":
			word += ": " + syscall.Fdatasync(-1).Error()
		}
		fmt.Fprintln(os.Stderr, word)
	}
}

type child struct {
	*Process
	t     *testing.T
	input io.WriteCloser
	log   string
}

func startChild(t *testing.T, disk *Disk, piped bool) child {
	c := child{t: t, log: filepath.Join(t.TempDir(), "log")}
	cmd := exec.Command(os.Args[0], "child")
	var err error
	c.input, err = cmd.StdinPipe()
	c.must(err)
	c.Process, err = spawn(cmd, c.log, disk, piped)
	c.must(err)
	t.Cleanup(c.Kill)
	c.say("up")
	c.await("up\n")
	return c
}

func (c child) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c child) say(word string) {
	_, err := fmt.Fprintln(c.input, word)
	c.must(err)
}

func (c child) printed() string {
	text, err := os.ReadFile(c.log)
	c.must(err)
	return string(text)
}

func (c child) await(end string) {
	c.t.Helper()
	for began := time.Now(); !strings.HasSuffix(c.printed(), end); time.Sleep(pollEvery) {
		if time.Since(began) > awaitLimit {
			c.t.Fatalf("the log is %q, want %q at its end", c.printed(), end)
		}
	}
}

func TestSyncsAreDelayedAndStillReachTheKernel(t *testing.T) {
	t.Parallel()
	var disk Disk
	c := startChild(t, &disk, false)
	disk.SetSyncDelay(quiet)
	for _, call := range []string{"fsync", "fdatasync"} {
		began := time.Now()
		c.say(call)
		c.await(call + ": bad file descriptor\n")
		if took := time.Since(began); took < quiet {
			t.Errorf("%s took %s, want at least %s", call, took, quiet)
		}
	}
}

func TestHungSyncHoldsUpOnlyItsDiskAndEndsWithTheDelay(t *testing.T) {
	t.Parallel()
	sound, disk := startChild(t, &Disk{}, false), &Disk{}
	disk.SetSyncDelay(time.Hour)
	hung := startChild(t, disk, false)
	hung.say("fsync")
	sound.say("fsync")
	sound.await("descriptor\n")
	time.Sleep(quiet)
	if got := hung.printed(); got != "up\n" {
		t.Errorf("the sync did not wait: %q", got)
	}
	disk.SetSyncDelay(0)
	hung.await("descriptor\n")
}

func TestClosedLogRaisesSIGPIPEUntilItIsMended(t *testing.T) {
	t.Parallel()
	c := startChild(t, nil, true)
	c.must(c.CloseLog())
	c.must(c.MendLog())
	c.say("heard")
	c.await("heard\n")
	c.must(c.CloseLog())
	c.say("lost")
	if err := c.Wait(); err == nil || !strings.Contains(err.Error(), "broken pipe") {
		t.Errorf("the child ended with %v, want SIGPIPE", err)
	}
}

func TestStalledLogBlocksTheNextWriteAndLosesNothing(t *testing.T) {
	t.Parallel()
	c := startChild(t, nil, true)
	c.must(c.StallLog())
	c.say("late")
	c.must(c.input.Close())
	select {
	case <-c.Done():
		t.Error("the child got past its write")
	case <-time.After(quiet):
	}
	c.must(c.MendLog())
	c.must(c.Wait())
	if got := c.printed(); got != "up\nlate\n" {
		t.Errorf("the log is %q", got)
	}
}
