package coord_test

import (
	"fmt"
	"slices"
	"testing"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
	"rubicon/coord/sim/procs"
)

func claimIDs(lock rubicon.LockInfo) (ids []string) {
	for _, claim := range slices.Concat(lock.Holders, lock.Waiters) {
		ids = append(ids, fmt.Sprint(claim.ID, " ", claim.Token))
	}
	return ids
}

func TestGrowingFromOneToFiveAndBackLosesNoHoldOrPlace(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{Nodes: 1})
	for range 4 {
		_, err := c.Join("")
		must(t, err)
	}
	client := clientOf(t, c.Nodes...)
	take(t, client, "queue")
	turns := queueUp(t, client, "queue", 3)
	before, load := claimIDs(show(t, client, "queue")), contend(t, client)
	wantUnchanged := func(on *procs.Node) {
		t.Helper()
		load.wantProgress()
		if now := claimIDs(show(t, clientOf(t, on), "queue")); !slices.Equal(now, before) {
			t.Fatalf("node %s has %v, want %v", on.Name, now, before)
		}
	}

	for i, node := range c.Nodes[1:] {
		must(t, c.Nodes[i].Admit(bounded(t), node, ""))
		wantUnchanged(node)
	}
	// The founder goes first, so the node that is left has had everything from others.
	last := c.Nodes[4]
	for _, node := range c.Nodes[:4] {
		must(t, node.ChangeMembers(bounded(t), api.MemberChange{Remove: node.Name}))
		node.Kill()
		wantUnchanged(last)
	}

	for want := range 3 {
		_, err := client.Release(bounded(t), "queue", show(t, client, "queue").Holders[0].Token)
		must(t, err)
		eventually(t, "the next waiter has the lock", func() bool { return len(turns) > 0 })
		if got := <-turns; got != want {
			t.Errorf("waiter %d came in place %d", got, want)
		}
	}
	wantPhrases(t, last.Log(), "the voters have changed", "voters=n5 ")
}

func TestANodeRestartsOnANewAddress(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{})
	token := take(t, clientOf(t, c.Nodes...), "a")
	moved := c.Nodes[2]
	must(t, moved.Move())
	must(t, moved.Restart(bounded(t)))

	// Node 2 has to find it again from its own disk, and cannot serve without it.
	c.Nodes[0].Kill()
	must(t, c.Nodes[1].Restart(bounded(t)))
	wantHeld(t, c.Nodes[1], "a", token)
}

// etcd 6420: adding a member that is not there must not cost the majority.
func TestChangesThatWouldLeaveNoMajorityAreRefused(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{})
	c.Nodes[2].Kill()
	must(t, c.Nodes[0].WaitStatus(bounded(t), "aware of the death", func(s api.Cluster) bool { return !s.Members[2].Healthy }))
	for change, cause := range map[api.MemberChange]string{
		{Add: "absent"}:               "no node of that name has joined",
		{Add: "absent", Remove: "n3"}: "no node of that name has joined",
		{Remove: "n2"}:                "no majority",
		{Remove: "n22"}:               "no voter has that name",
	} {
		wantPhrases(t, fmt.Sprint(c.Nodes[0].ChangeMembers(bounded(t), change)), cause)
	}
	wantHeld(t, c.Nodes[1], "a", take(t, clientOf(t, c.Nodes[0]), "a"))
}

func TestARepeatedNameAndANodeOfAnotherClusterAreTurnedAway(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{Nodes: 1})
	token := take(t, clientOf(t, c.Nodes[0]), "a")

	namesake, err := c.Join("n1")
	must(t, err)
	wantRefusal(t, namesake, `already has a voter named "n1"`, "another --name")

	foreign := procs.StartTest(t, procs.Options{Nodes: 1}).Nodes[0]
	must(t, foreign.Stop())
	foreign.Args = []string{"--join", c.Nodes[0].PeerAddr()}
	must(t, foreign.Start())
	wantRefusal(t, foreign, "is in another cluster", "empty --data")

	wantHeld(t, c.Nodes[0], "a", token)
}
