package coord_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
	"rubicon/coord/sim/procs"
)

var largeValue = rubicon.WithValue(strings.Repeat("v", api.MaxValue))

// fillDisk keeps a node's files from growing, until free is called.
func fillDisk(t *testing.T, node *procs.Node) (free func()) {
	info, err := os.Stat(filepath.Join(node.DataDir, "history.db"))
	must(t, err)
	var old unix.Rlimit
	must(t, unix.Prlimit(node.PID(), unix.RLIMIT_FSIZE, nil, &old))
	must(t, unix.Prlimit(node.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: uint64(info.Size()), Max: old.Max}, nil))
	return func() { must(t, unix.Prlimit(node.PID(), unix.RLIMIT_FSIZE, &old, nil)) }
}

// etcd 4220: a full disk must not need files edited by hand.
func TestANodeWithAFullDiskSaysSoAndReturnsUnaided(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{})
	full, client := c.Nodes[0], clientOf(t, c.Nodes...)
	free := fillDisk(t, full)
	tokens := map[string]uint64{}
	eventually(t, "the node names its disk", func() bool {
		name := fmt.Sprint("lock-", len(tokens))
		tokens[name] = take(t, client, name, largeValue)
		return strings.Contains(fmt.Sprint(full.Ready(bounded(t))), "waits for its disk")
	})
	wantPhrases(t, full.Log(), "stopped serving", "history.", "make room")
	tokens["meanwhile"] = take(t, client, "meanwhile")

	free()
	must(t, full.WaitReady(bounded(t)))
	c.Nodes[1].Kill()
	returned := clientOf(t, full)
	for name, token := range tokens {
		_, err := returned.Check(bounded(t), name, token)
		must(t, err)
	}
}

func TestALoneNodeAcknowledgesNothingThatItsDiskRefused(t *testing.T) {
	t.Parallel()
	node := procs.StartTest(t, procs.Options{Nodes: 1}).Nodes[0]
	client := clientOf(t, node)
	tokens := map[string]uint64{"before": take(t, client, "before")}
	fillDisk(t, node)
	eventually(t, "a grant fails", func() bool {
		name := fmt.Sprint("lock-", len(tokens))
		grant, err := client.Acquire(bounded(t), name, long, largeValue, rubicon.WithWait(0))
		if err == nil {
			tokens[name] = grant.Token
		}
		return err != nil
	})
	must(t, node.Restart(bounded(t)))
	for name, token := range tokens {
		_, err := client.Check(bounded(t), name, token)
		must(t, err)
	}
}

func TestDamagedDataIsRefusedAndNotReplaced(t *testing.T) {
	t.Parallel()
	node := procs.StartTest(t, procs.Options{Nodes: 1}).Nodes[0]
	token := take(t, clientOf(t, node), "a-name-to-find")
	must(t, node.Stop())
	for _, file := range []string{"history.db", "state.db"} {
		path := filepath.Join(node.DataDir, file)
		whole, err := os.ReadFile(path)
		must(t, err)
		altered := strings.NewReplacer("a-name-to-find", "a-name-to-lose", "n1", "n2").Replace(string(whole))
		for _, damaged := range []string{"", string(whole[:3*os.Getpagesize()]), altered} {
			must(t, os.WriteFile(path, []byte(damaged), 0o600))
			must(t, os.Remove(node.LogFile()))
			must(t, node.Start())
			wantRefusal(t, node, file, "is damaged", "empty its directory and start it again")
			if after, err := os.ReadFile(path); err != nil || len(after) != len(damaged) {
				t.Fatalf("%s was replaced (%v)", file, err)
			}
		}
		must(t, os.WriteFile(path, whole, 0o600))
	}
	must(t, node.Restart(bounded(t)))
	wantHeld(t, node, "a-name-to-find", token)
}

func TestASecondProcessCannotUseADataDirectory(t *testing.T) {
	t.Parallel()
	node := procs.StartTest(t, procs.Options{Nodes: 1}).Nodes[0]
	other, err := procs.New(procs.Options{Nodes: 1})
	must(t, err)
	t.Cleanup(other.Close)
	second := other.Nodes[0]
	must(t, os.Symlink(node.DataDir, second.DataDir))
	must(t, second.Start())
	wantRefusal(t, second, "in use by another process")
}

func TestAnOldCopyOfADataDirectoryNeverVotesAgain(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{})
	node, old := c.Nodes[0], t.TempDir()
	must(t, node.Stop())
	must(t, os.CopyFS(old, os.DirFS(node.DataDir)))
	must(t, node.Restart(bounded(t)))
	client := clientOf(t, node)
	for i := range 20 {
		take(t, client, fmt.Sprint("lock-", i))
	}

	must(t, node.Wipe())
	must(t, os.CopyFS(node.DataDir, os.DirFS(old)))
	must(t, node.Start())
	wantRefusal(t, node, "older than what its peers have seen", "rubicon member replace n1 NEW")

	// With no peer left to notice, it still refuses.
	c.Kill()
	must(t, node.Start())
	wantRefusal(t, node, "marked as unfit")
}
