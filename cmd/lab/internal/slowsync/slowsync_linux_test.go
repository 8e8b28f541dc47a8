package slowsync

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/urfave/cli/v2"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 1 || strings.HasPrefix(os.Args[1], "-") {
		os.Exit(m.Run())
	}
	app := &cli.App{Commands: []*cli.Command{Command(), {Name: "sync-twice", Action: syncTwice}}}
	if err := app.Run(os.Args); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// syncTwice prints its process id, the time of each kind of sync, and whether a sync that must fail did.
func syncTwice(c *cli.Context) error {
	file, err := os.Create(c.Args().First())
	if err != nil {
		return err
	}
	began := time.Now()
	err = file.Sync()
	between := time.Now()
	err = errors.Join(err, syscall.Fdatasync(int(file.Fd())))
	fmt.Println(os.Getpid(), between.Sub(began).Nanoseconds(), time.Since(between).Nanoseconds(), syscall.Fsync(-1) != nil)
	return err
}

func TestSyncsAreDelayedAndStillDone(t *testing.T) {
	const delay = 200 * time.Millisecond
	prefix, err := Prefix(delay)
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(prefix[0], append(prefix[1:], prefix[0], "sync-twice", filepath.Join(t.TempDir(), "file"))...)
	// The waiter shares the output, so this returns only if that has ended too.
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	var (
		pid              int
		fsync, fdatasync time.Duration
		reachedKernel    bool
	)
	if _, err := fmt.Sscan(string(out), &pid, &fsync, &fdatasync, &reachedKernel); err != nil {
		t.Fatalf("%v in %q", err, out)
	}
	if fsync < delay || fdatasync < delay {
		t.Errorf("fsync took %s and fdatasync %s, want at least %s each", fsync, fdatasync, delay)
	}
	if !reachedKernel {
		t.Error("a sync of no file succeeded, so syncs are skipped rather than delayed")
	}
	if pid != cmd.Process.Pid {
		t.Errorf("the program ran as process %d, so signals to %d would miss it", pid, cmd.Process.Pid)
	}
}
