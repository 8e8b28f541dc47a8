package coord_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
	"rubicon/coord/sim/procs"
)

// seatTime is well over what an heir at the right address needs for its seat. Tests that nothing happens wait it out.
const seatTime = 5 * time.Second

func statusOf(t *testing.T, node *procs.Node) api.Cluster {
	t.Helper()
	status, err := node.Status(bounded(t))
	must(t, err)
	return status
}

func awaitWarning(t *testing.T, node *procs.Node, phrase string) {
	t.Helper()
	must(t, node.WaitStatus(bounded(t), "warning that "+phrase, func(s api.Cluster) bool {
		return strings.Contains(strings.Join(s.Warnings, "\n"), phrase)
	}))
}

func awaitLog(t *testing.T, node *procs.Node, phrase string) {
	t.Helper()
	eventually(t, node.Name+" logs "+phrase, func() bool { return strings.Contains(node.Log(), phrase) })
}

func wipeAndStart(t *testing.T, nodes ...*procs.Node) {
	t.Helper()
	procs.Kill(nodes...)
	for _, node := range nodes {
		must(t, errors.Join(node.Wipe(), node.Start()))
	}
}

func wantEpoch(t *testing.T, node *procs.Node, want uint64) {
	t.Helper()
	if got := statusOf(t, node).Epoch; got != want {
		t.Fatalf("node %s is in epoch %d, want %d", node.Name, got, want)
	}
}

func TestAWipedVoterTakesItsSeatBack(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string]func(c *procs.Cluster) []string{
		"peers": func(c *procs.Cluster) []string { return c.Nodes[2].Args },
		"join":  func(c *procs.Cluster) []string { return []string{"--join", c.Nodes[0].PeerAddr()} },
		// As when the members that it joined through have since been replaced.
		"stale join": func(c *procs.Cluster) []string { return []string{"--join", c.Nodes[0].IP().String() + ":1"} },
		"alone":      func(*procs.Cluster) []string { return nil },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := procs.StartTest(t, procs.Options{})
			wiped := c.Nodes[2]
			token := take(t, clientOf(t, wiped), "a")
			wiped.Args = flags(c)
			wipeAndStart(t, wiped)
			must(t, wiped.WaitReady(bounded(t)))
			wantEpoch(t, wiped, 2)
			c.Nodes[0].Kill()
			wantHeld(t, wiped, "a", token)
		})
	}
}

func TestOnSlowDisksASeatWaitsForTheLeasesThatItWouldCost(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{SlowDisks: true})
	hold, err := clientOf(t, c.Nodes[0]).Lock(bounded(t), "job")
	must(t, err)
	for i := range 8 { // these are renewed long before they are due
		_, err := clientOf(t, c.Nodes[0]).Lock(bounded(t), fmt.Sprint(i), rubicon.WithTTL(30*time.Second+time.Duration(i)*4*time.Second))
		must(t, err)
	}
	for _, node := range c.Nodes[:2] {
		node.Disk.SetSyncDelay(700 * time.Millisecond)
	}
	awaitWarning(t, c.Nodes[0], `the disk of "n2" is slow`)
	wipeAndStart(t, c.Nodes[2])
	awaitWarning(t, c.Nodes[0], "waits for faster disks")
	time.Sleep(seatTime)
	wantEpoch(t, c.Nodes[0], 1)
	must(t, hold.Unlock(bounded(t)))
	must(t, c.Nodes[2].WaitReady(bounded(t)))
}

func TestASeatThatMakesAMajorityFastAgainDoesNotWait(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{SlowDisks: true})
	hold, err := clientOf(t, c.Nodes[0]).Lock(bounded(t), "job")
	must(t, err)
	c.Nodes[1].Disk.SetSyncDelay(700 * time.Millisecond)
	wipeAndStart(t, c.Nodes[2])
	must(t, c.Nodes[2].WaitReady(bounded(t)))
	must(t, hold.Unlock(bounded(t)))
}

func TestAWipedVoterWithoutANameTakesItsSeatBack(t *testing.T) {
	t.Parallel()
	c, err := procs.New(procs.Options{})
	must(t, err)
	t.Cleanup(c.Close)
	c.Nodes[2].Name = ""
	must(t, c.Start(bounded(t)))
	token := take(t, clientOf(t, c.Nodes[0]), "a")
	wipeAndStart(t, c.Nodes[2])
	must(t, c.Nodes[2].WaitReady(bounded(t)))
	wantHeld(t, c.Nodes[2], "a", token)
}

func TestTwoWipedOfFiveReturnUnderLoadAndThroughACrash(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{Nodes: 5})
	load := contend(t, clientOf(t, c.Nodes[:3]...))
	wipeAndStart(t, c.Nodes[3:]...)
	awaitLog(t, c.Nodes[4], "following the cluster without a vote")
	must(t, c.Nodes[4].Restart(bounded(t)))
	must(t, c.WaitReady(bounded(t)))
	load.wantProgress()
	must(t, c.Nodes[0].WaitStatus(bounded(t), "whole", func(s api.Cluster) bool { return s.Epoch == 3 && len(s.Members) == 5 }))
}

// etcd 13509: a wiped node and one that missed a grant must not make a majority.
func TestAWipedVoterWaitsForAMajorityOfTheOthers(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{})
	first, wiped, behind := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	behind.Kill()
	token := take(t, clientOf(t, first), "a")
	first.Kill()
	must(t, errors.Join(wiped.Wipe(), wiped.Start(), behind.Start()))
	awaitWarning(t, behind, `"n2" has the name of a voter, but not its data`)
	time.Sleep(seatTime)
	if _, err := clientOf(t, wiped, behind).TryLock(bounded(t), "a"); !errors.Is(err, rubicon.ErrUnavailable) {
		t.Fatalf("a second caller got %v", err)
	}

	must(t, first.Start())
	must(t, c.WaitReady(bounded(t)))
	first.Kill()
	wantHeld(t, wiped, "a", token)
}

func TestAWipedOneOfTwoSaysThatItCannotReturn(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{Nodes: 2})
	wipeAndStart(t, c.Nodes[1])
	awaitWarning(t, c.Nodes[1], "restore the cluster from a backup")
}

func TestWipedFoundersDoNotFoundAgainWhileALaterVoterCalls(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{Nodes: 2})
	later, err := c.Join("")
	must(t, err)
	must(t, c.Nodes[0].Admit(bounded(t), later, ""))
	cluster := statusOf(t, later).Cluster
	wipeAndStart(t, c.Nodes[:2]...)
	for _, node := range c.Nodes[:2] {
		must(t, node.WaitStatus(bounded(t), "in a cluster", func(s api.Cluster) bool { return s.Cluster != "" }))
		if status := statusOf(t, node); status.Cluster != cluster || status.Ready {
			t.Errorf("node %s should follow cluster %s, but has %+v", node.Name, cluster, status)
		}
	}
}

func TestANamesakeDisplacesNoVoterThatLives(t *testing.T) {
	t.Parallel()
	for name, hide := range map[string]func(c *procs.Cluster, voter *procs.Node) (back func()){
		"paused": func(_ *procs.Cluster, voter *procs.Node) func() {
			voter.Pause()
			return func() { voter.Resume() }
		},
		"cut off": func(c *procs.Cluster, voter *procs.Node) func() {
			c.Network.Isolate(voter.IP())
			return c.Network.Heal
		},
		"restarting": func(_ *procs.Cluster, voter *procs.Node) func() {
			voter.Kill()
			return func() { _ = voter.Start() } // it is waited for
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := procs.StartTest(t, procs.Options{Faults: true})
			voter := c.Nodes[2]
			back := hide(c, voter)
			namesake, err := c.Join(voter.Name)
			must(t, err)
			awaitLog(t, namesake, "following the cluster without a vote")
			time.Sleep(seatTime)
			back()
			wantRefusal(t, namesake, `already has a voter named "n3"`)
			must(t, voter.WaitReady(bounded(t)))
			wantEpoch(t, c.Nodes[0], 1)
		})
	}
}

func TestTheOperatorSeatsAnHeirElsewhereAndTheOldDirectoryStaysOut(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{})
	token := take(t, clientOf(t, c.Nodes[0]), "a")
	old := c.Nodes[2]
	old.Kill()
	heir, err := c.Join(old.Name)
	must(t, err)
	awaitWarning(t, c.Nodes[0], "`rubicon member replace n3 n3`")
	must(t, c.Nodes[0].Admit(bounded(t), heir, old.Name))
	must(t, c.Nodes[0].ChangeMembers(bounded(t), api.MemberChange{Add: old.Name, Remove: old.Name}))
	wantEpoch(t, c.Nodes[0], 2)

	must(t, old.Start())
	wantRefusal(t, old, `already has a voter named "n3"`)
	c.Nodes[0].Kill()
	wantHeld(t, heir, "a", token)
}

func TestADirectoryThatWasOnlyMislaidTakesTheSeatBackInTurn(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{})
	node := c.Nodes[2]
	node.Kill()
	must(t, os.Rename(node.DataDir, node.DataDir+".own"))
	must(t, node.Restart(bounded(t)))
	token := take(t, clientOf(t, node), "a")

	must(t, errors.Join(node.Wipe(), os.Rename(node.DataDir+".own", node.DataDir), node.Start()))
	must(t, node.WaitStatus(bounded(t), "a voter again", func(s api.Cluster) bool { return s.Epoch == 3 && s.Ready }))
	c.Nodes[0].Kill()
	wantHeld(t, node, "a", token)
}
