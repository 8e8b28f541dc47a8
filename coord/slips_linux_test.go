package coord_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"rubicon/clients/rubicon"
	"rubicon/coord"
	"rubicon/coord/api"
	"rubicon/coord/internal/replica"
	"rubicon/coord/sim/procs"
)

// lone starts a node with neither --peers nor --join.
func lone(t *testing.T) (*procs.Cluster, *procs.Node) {
	t.Helper()
	c, err := procs.New(procs.Options{Nodes: 1})
	must(t, err)
	t.Cleanup(c.Close)
	c.Nodes[0].Args = nil
	must(t, c.Start(bounded(t)))
	return c, c.Nodes[0]
}

func grow(t *testing.T, c *procs.Cluster) {
	t.Helper()
	for range 2 {
		node, err := c.Join("")
		must(t, err)
		must(t, c.Nodes[0].Admit(bounded(t), node, ""))
	}
}

func TestAWipedFirstNodeDoesNotFoundASecondCluster(t *testing.T) {
	t.Parallel()
	c, first := lone(t)
	// From here on, neither its address nor, later, its name is the one in the roster.
	must(t, first.Move())
	must(t, first.Restart(bounded(t)))
	grow(t, c)
	token := take(t, clientOf(t, first), "a")

	must(t, first.Wipe())
	first.Name = "renamed"
	must(t, first.Start())
	wantRefusal(t, first, "in the place of a voter", "rubicon member replace n1 NEW")
	wantHeld(t, c.Nodes[1], "a", token)
}

func TestASecondClusterStopsForGoodWhenTheFirstCalls(t *testing.T) {
	t.Parallel()
	c, first := lone(t)
	grow(t, c)
	c.Kill()
	must(t, first.Wipe())
	must(t, first.Restart(bounded(t)))

	must(t, c.Nodes[1].Start())
	wantRefusal(t, first, "in the place of a voter")
	c.Kill()
	must(t, first.Start())
	wantRefusal(t, first, "marked as unfit")
}

func TestJoinRestartsAFirstNodeAndKeepsItFromFoundingAgain(t *testing.T) {
	t.Parallel()
	c, first := lone(t)
	grow(t, c)
	token := take(t, clientOf(t, first), "a")
	first.Args = []string{"--join", c.Nodes[1].PeerAddr() + "," + c.Nodes[2].PeerAddr()}
	must(t, first.Restart(bounded(t)))
	wantHeld(t, first, "a", token)

	c.Kill()
	must(t, first.Wipe())
	must(t, first.Start())
	eventually(t, "it waits for the others", func() bool { return strings.Contains(fmt.Sprint(first.Ready(bounded(t))), "is joining") })
}

func TestANodeWithoutAPeerAddressDoesNotGrow(t *testing.T) {
	t.Parallel()
	_, client := serve(t, t.TempDir())
	_, err := client.AddMember(bounded(t), "b")
	wantPhrases(t, fmt.Sprint(err), "restart it with --peer-listen")
}

// awaitingDisk returns a lone node that holds a lock and has met a full disk.
func awaitingDisk(t *testing.T) (node *procs.Node, token uint64, free func()) {
	_, node = lone(t)
	client := clientOf(t, node)
	token = take(t, client, "a")
	free = fillDisk(t, node)
	for i := 0; ; i++ {
		if _, err := client.Acquire(bounded(t), fmt.Sprint("lock-", i), long, largeValue, rubicon.WithWait(0)); err != nil {
			awaitProblem(t, node, "waits for its disk")
			return node, token, free
		}
	}
}

func awaitProblem(t *testing.T, node *procs.Node, phrase string) {
	t.Helper()
	eventually(t, "the node says "+phrase, func() bool {
		err := node.Ready(bounded(t))
		if err == nil {
			t.Fatalf("the node serves:\n%s", node.Log())
		}
		return strings.Contains(err.Error(), phrase)
	})
}

func TestANodeThatWaitsForItsDiskTakesOnlyItsOwnDataBack(t *testing.T) {
	t.Parallel()
	node, token, free := awaitingDisk(t)
	own, foreign := node.DataDir+".own", node.DataDir+".foreign"
	other, _ := serve(t, foreign)
	must(t, other.Close())

	must(t, errors.Join(os.Rename(node.DataDir, own), os.Mkdir(node.DataDir, 0o700)))
	free()
	awaitProblem(t, node, "holds no node's data")
	must(t, errors.Join(os.Rename(node.DataDir, node.DataDir+".empty"), os.Rename(foreign, node.DataDir)))
	awaitProblem(t, node, "another node's data")
	wantPhrases(t, node.Log(), "still waiting for the disk")

	must(t, errors.Join(os.Rename(node.DataDir, foreign), os.Rename(own, node.DataDir)))
	must(t, node.WaitReady(bounded(t)))
	wantHeld(t, node, "a", token)
}

func TestANodeStopsAlthoughItsDiskHangs(t *testing.T) {
	t.Parallel()
	node, _, _ := awaitingDisk(t)
	// The node's next probe for room opens a pipe that nobody reads, and never returns.
	probe := filepath.Join(node.DataDir, "room.tmp")
	eventually(t, "the pipe is made between two probes", func() bool { return unix.Mkfifo(probe, 0o600) == nil })
	eventually(t, "a thread of the node waits at the pipe", func() bool {
		threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/syscall", node.PID()))
		must(t, err)
		return slices.ContainsFunc(threads, func(path string) bool {
			call, _ := os.ReadFile(path) // the thread may have ended
			if !bytes.HasPrefix(call, fmt.Appendf(nil, "%d ", unix.SYS_OPENAT)) {
				return false
			}
			again, _ := os.ReadFile(path)
			return bytes.Equal(call, again)
		})
	})
	if err := node.Stop(); err == nil {
		t.Error("the node reported a clean stop")
	}
	wantPhrases(t, node.Log(), "gave up on a clean stop")
}

func TestADivergedDirectoryIsNotBackedUp(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	node, _ := serve(t, dir)
	must(t, node.Close())
	marker := filepath.Join(dir, "UNFIT")
	must(t, os.WriteFile(marker, []byte(replica.ErrRolledBack.Error()), 0o600))
	must(t, coord.BackupDir(dir, io.Discard))
	must(t, os.WriteFile(marker, []byte("this node's state differs from the majority's. Start a node"), 0o600))
	wantPhrases(t, fmt.Sprint(coord.BackupDir(dir, io.Discard)), "differs from the majority's", "back up another node")
}

func TestAHoldFromAfterTheBackupEndsBeforeTheRestoredClusterGrantsIt(t *testing.T) {
	t.Parallel()
	const ttl = 8 * time.Second
	_, node := lone(t)
	client := clientOf(t, node)
	lease, err := client.NewLease(bounded(t), ttl)
	must(t, err)
	unchecked, err := client.GrantLease(bounded(t), api.MaxTTL)
	must(t, err)
	var backup bytes.Buffer
	_, err = client.Backup(bounded(t), &backup)
	must(t, err)
	hold, err := client.Lock(bounded(t), "a", rubicon.WithLease(lease))
	must(t, err)

	must(t, node.Wipe())
	must(t, coord.Restore(&backup, node.DataDir, ttl))
	must(t, node.Restart(bounded(t)))

	// What an operator does for clients that renew only their lease.
	operator := clientOf(t, node)
	page, err := operator.ListLeases(bounded(t))
	must(t, err)
	wantPhrases(t, fmt.Sprint(page.Leases), unchecked.Lease)
	_, err = operator.RevokeLease(bounded(t), unchecked.Lease)
	must(t, err)
	if _, err := operator.RenewLease(bounded(t), unchecked.Lease); !errors.Is(err, rubicon.ErrLeaseGone) {
		t.Errorf("renewing the revoked lease: %v", err)
	}
	if _, err := operator.TryLock(bounded(t), "a"); !errors.Is(err, rubicon.ErrBusy) {
		t.Fatalf("during the grace period, a second caller got %v", err)
	}

	_, err = operator.Acquire(bounded(t), "a", long, rubicon.WithWait(patience))
	must(t, err)
	if hold.Context().Err() == nil {
		t.Error("two callers hold the lock")
	}
	must(t, lease.Context().Err()) // so it was the check that ended the hold
}
