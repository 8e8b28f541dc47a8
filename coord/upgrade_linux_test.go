package coord_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"rubicon/coord/sim/procs"
)

func TestAClusterOfTheReleaseUpgradesUnderLoadAndCanGoBack(t *testing.T) {
	t.Parallel()
	u := startRelease(t)
	n1, n2, n3 := u.cluster.Nodes[0], u.cluster.Nodes[1], u.cluster.Nodes[2]
	wantStillHeld := u.hold()
	wantNoUpdateLost := u.count()

	t.Log("upgrading")
	u.restart(n1, u.current)
	u.compareDigests(n3, u.release)
	u.restart(n2, u.current)
	u.compareDigests(n1, u.current)
	u.restart(n3, u.current)
	u.compareDigests(n2, u.current)

	t.Log("going back, on data that the new binary wrote, and catching up from its log")
	u.restart(n3, u.release)
	u.compareDigests(n1, u.current)

	t.Log("a node of the release starts from the new binary's snapshot")
	u.stop(n3)
	u.cluster.UseBinary(u.release)
	n4, err := u.cluster.Join("")
	must(t, err)
	must(t, n1.Admit(bounded(t), n4, n3.Name))
	u.compareDigests(n2, u.current)

	wantNoUpdateLost()
	wantStillHeld(n1, n2, n4)
	for _, node := range []*procs.Node{n1, n2, n4} {
		u.wantSound(node)
	}
}

// upgrade is a cluster whose nodes change binaries, while the release's command line is its client.
type upgrade struct {
	t       *testing.T
	cluster *procs.Cluster
	dir     string
	// dissenter is the release, but for digests that are always wrong.
	release, current, dissenter string
	turns                       atomic.Int64
}

func startRelease(t *testing.T) *upgrade {
	release, err := procs.ReleaseBinary()
	must(t, err)
	dissenter, err := procs.ReleaseBinary(procs.Edit{File: "coord/internal/replica/digest.go", Old: "j.digest.sum = ", New: "j.digest.sum = ^"})
	must(t, err)
	current, err := procs.Binary()
	must(t, err)
	cluster := procs.StartTest(t, procs.Options{Binary: release})
	return &upgrade{t: t, cluster: cluster, dir: t.TempDir(), release: release, current: current, dissenter: dissenter}
}

func (u *upgrade) command(ctx context.Context, endpoints []string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, u.release, slices.Concat([]string{"--endpoints", strings.Join(endpoints, ",")}, args)...)
	cmd.Dir, cmd.Env = u.dir, []string{"PATH=" + os.Getenv("PATH")}
	return cmd
}

func (u *upgrade) ask(node *procs.Node, args ...string) {
	u.t.Helper()
	if out, err := u.command(bounded(u.t), []string{node.Addr()}, args...).CombinedOutput(); err != nil {
		u.t.Fatalf("%v on node %s: %v\n%s", args, node.Name, err, out)
	}
}

func (u *upgrade) read(file string) string {
	text, _ := os.ReadFile(filepath.Join(u.dir, file)) // a missing file fails the check of its content
	return string(text)
}

// hold keeps one lock at the default TTL until the test ends.
func (u *upgrade) hold() (wantStillHeld func(...*procs.Node)) {
	cmd := u.command(u.t.Context(), u.cluster.Endpoints(), "run", "held", "--", "sh", "-c", "echo $RUBICON_TOKEN >held; exec sleep 3600")
	holder, err := procs.Spawn(cmd, filepath.Join(u.dir, "holder.log"))
	must(u.t, err)
	u.t.Cleanup(holder.Kill)
	eventually(u.t, "the lock is held", func() bool { return strings.HasSuffix(u.read("held"), "\n") })
	return func(nodes ...*procs.Node) {
		if !holder.Running() {
			u.t.Fatalf("the holder ended with %v:\n%s", holder.Wait(), u.read("holder.log"))
		}
		for _, node := range nodes {
			u.ask(node, "check", "held", strings.TrimSpace(u.read("held")))
		}
	}
}

// count has a caller for each node raise a counter in a file, under a lock. Two holders would lose an update.
func (u *upgrade) count() (wantNoUpdateLost func()) {
	const script = `read n <counter; sleep 0.1; echo $((n + 1)) >counter; echo $RUBICON_TOKEN >>tokens`
	t := u.t
	must(t, os.WriteFile(filepath.Join(u.dir, "counter"), []byte("0\n"), 0o600))
	var callers sync.WaitGroup
	var done atomic.Bool
	t.Cleanup(callers.Wait)
	all := u.cluster.Endpoints()
	for i := range all {
		callers.Go(func() {
			for !done.Load() && t.Context().Err() == nil {
				out, err := u.command(t.Context(), slices.Concat(all[i:], all[:i]), "run", "-w", patience.String(), "counter", "--", "sh", "-c", script).CombinedOutput()
				if err != nil && t.Context().Err() == nil {
					t.Errorf("under load: %v\n%s", err, out)
					return
				}
				u.turns.Add(1)
			}
		})
	}
	return func() {
		done.Store(true)
		callers.Wait()
		tokens, turns := strings.Fields(u.read("tokens")), int(u.turns.Load())
		if counter := u.read("counter"); counter != fmt.Sprintln(turns) || len(tokens) != turns {
			t.Errorf("after %d turns there are %d tokens, and the counter is %s", turns, len(tokens), counter)
		}
		var last uint64
		for _, text := range tokens {
			token, err := strconv.ParseUint(text, 10, 64)
			if err != nil || token <= last {
				t.Fatalf("token %s came after %d", text, last)
			}
			last = token
		}
	}
}

func (u *upgrade) wantProgress() {
	u.t.Helper()
	target := u.turns.Load() + 4
	eventually(u.t, "the counter rises", func() bool { return u.turns.Load() >= target || u.t.Failed() })
	if u.t.Failed() {
		u.t.FailNow()
	}
}

func (u *upgrade) wantSound(node *procs.Node) {
	u.t.Helper()
	if frames := metric(u.t, node, "rubicon_peer_bad_frames_total"); frames != 0 {
		u.t.Fatalf("node %s could not decode %v frames", node.Name, frames)
	}
	if strings.Contains(node.Log(), "level=ERROR") {
		u.t.Fatalf("node %s has logged an error", node.Name)
	}
}

// stop checks the node first, since its counters end with it.
func (u *upgrade) stop(node *procs.Node) {
	u.t.Helper()
	u.wantSound(node)
	must(u.t, node.Stop())
}

// start waits for the node's links too: with one of them missing, the next stop would leave no majority.
func (u *upgrade) start(node *procs.Node, binary string) {
	u.t.Helper()
	u.cluster.UseBinary(binary)
	must(u.t, node.Restart(bounded(u.t)))
	for _, peer := range u.others(node) {
		eventually(u.t, peer.Name+" is linked to "+node.Name, func() bool {
			return metric(u.t, peer, `rubicon_peer_up{peer="`+node.Name+`"}`) == 1 && metric(u.t, node, `rubicon_peer_up{peer="`+peer.Name+`"}`) == 1
		})
	}
	u.wantProgress()
}

func (u *upgrade) others(node *procs.Node) []*procs.Node {
	return slices.DeleteFunc(slices.Clone(u.cluster.Nodes), func(n *procs.Node) bool { return n == node || !n.Running() })
}

// restart leaves the node something to catch up on.
func (u *upgrade) restart(node *procs.Node, binary string) {
	u.t.Helper()
	u.stop(node)
	u.wantProgress()
	u.start(node, binary)
}

// compareDigests proves that the two voters other than the witness have sent equal digests of one barrier. Nodes that
// agree say nothing, so the witness runs as the dissenter for a while: it stops only once both of them contradict it
// with the same digest. Then it goes on with the given binary.
func (u *upgrade) compareDigests(witness *procs.Node, binary string) {
	t := u.t
	t.Helper()
	others := u.others(witness)
	// A backup's barrier has every node take a digest. The first one keeps those of earlier steps from counting.
	u.ask(others[0], "snapshot", "save", "backup")
	u.wantProgress()
	u.stop(witness)
	log := witness.Log()
	u.cluster.UseBinary(u.dissenter)
	must(t, witness.Start())
	// One that it has in its journal may be enough. If not, it needs a barrier that it sees.
	next := time.Now().Add(time.Second)
	eventually(t, "the other two outvote "+witness.Name, func() bool {
		if witness.Running() && time.Now().After(next) {
			u.ask(others[1], "snapshot", "save", "backup")
			next = time.Now().Add(time.Second)
		}
		return !witness.Running()
	})
	wantPhrases(t, strings.TrimPrefix(witness.Log(), log), "state differs from the majority's")

	// Its data is sound, and the error was asked for.
	must(t, os.Remove(filepath.Join(witness.DataDir, "UNFIT")))
	must(t, os.WriteFile(witness.LogFile(), []byte(log), 0o600))
	u.start(witness, binary)
}
