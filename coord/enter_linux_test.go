package coord_test

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"rubicon/coord"
	"rubicon/coord/api"
	"rubicon/coord/sim/procs"
)

// startInPlaceOf runs a node in this process, with a stopped one's name, directory and addresses.
func startInPlaceOf(t *testing.T, node *procs.Node, config coord.Config) *coord.Node {
	t.Helper()
	config.Name, config.DataDir, config.Listen = node.Name, node.DataDir, node.Addr()
	config.PeerListen = cmp.Or(config.PeerListen, node.PeerAddr())
	started, err := coord.Start(config)
	must(t, err)
	t.Cleanup(func() { _ = started.Close() })
	return started
}

func TestNoFoundingKeepsAWipedFirstNodeWaitingForItsCluster(t *testing.T) {
	t.Parallel()
	c, first := lone(t)
	if warnings := statusOf(t, first).Warnings; slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, "found") }) {
		t.Errorf("a node that is rightly alone warns: %q", warnings)
	}
	grow(t, c)
	for _, node := range c.Nodes {
		awaitWarning(t, node, `"n1" would found a second cluster`)
	}
	token := take(t, clientOf(t, first), "a")
	c.Kill()
	must(t, first.Wipe())

	waiting := startInPlaceOf(t, first, coord.Config{NoFounding: true})
	time.Sleep(2 * time.Second) // it would have founded by now
	wantPhrases(t, fmt.Sprint(first.Ready(bounded(t))), "--no-founding forbids a new cluster")
	must(t, errors.Join(c.Nodes[1].Start(), c.Nodes[2].Start()))
	must(t, waiting.WaitReady(bounded(t)))
	wantHeld(t, first, "a", token)
	if warnings := fmt.Sprint(statusOf(t, first).Warnings); strings.Contains(warnings, "would found") {
		t.Errorf("the flag has not ended the warning: %s", warnings)
	}
}

func TestFoundersSayWhoIsMissingAndOneWithNoFoundingStaysSo(t *testing.T) {
	t.Parallel()
	c, err := procs.New(procs.Options{})
	must(t, err)
	t.Cleanup(c.Close)
	first, last := c.Nodes[0], c.Nodes[2]
	must(t, errors.Join(first.Start(), c.Nodes[1].Start()))
	missing := func(s api.Cluster) bool { return strings.HasSuffix(s.Problem, "(missing: "+last.PeerAddr()+")") }
	must(t, first.WaitStatus(bounded(t), "missing the last founder", missing))
	members := statusOf(t, first).Members
	if len(members) != 3 || slices.ContainsFunc(members, func(m api.Member) bool { return m.Healthy == (m.PeerAddress == last.PeerAddr()) }) {
		t.Errorf("the founders are shown as %+v", members)
	}

	startInPlaceOf(t, last, coord.Config{NoFounding: true, Peers: strings.Split(last.Args[1], ",")})
	time.Sleep(2 * time.Second) // they would have founded by now
	if status := statusOf(t, first); !missing(status) {
		t.Errorf("the first founder has %+v", status)
	}
}

func TestNoFoundingStopsANodeThatNoClusterCanFind(t *testing.T) {
	t.Parallel()
	node, err := coord.Start(coord.Config{DataDir: t.TempDir(), Listen: "127.0.0.1:0", NoFounding: true})
	must(t, err)
	wantPhrases(t, fmt.Sprint(node.WaitReady(bounded(t))), "--no-founding forbids", "--join")
}

func TestAPeerAddressWithoutAPortIsRefused(t *testing.T) {
	t.Parallel()
	for _, address := range []string{"127.0.0.1:", "127.0.0.1", "[::1]:", ":"} {
		for flag, config := range map[string]coord.Config{
			"--peer-listen": {PeerListen: address},
			"--peers":       {PeerListen: "127.0.0.1:0", Peers: []string{address}},
			"--join":        {PeerListen: "127.0.0.1:0", Join: []string{address}},
		} {
			config.DataDir, config.Listen = t.TempDir(), "127.0.0.1:0"
			node, err := coord.Start(config)
			if err == nil {
				err = errors.Join(node.WaitReady(bounded(t)), node.Close())
			}
			wantPhrases(t, strings.ToLower(fmt.Sprint(err)), flag, address, "port")
		}
	}
}

func TestANodeMovesToTheOtherAddressFamilyAndBack(t *testing.T) {
	t.Parallel()
	c := procs.StartTest(t, procs.Options{})
	token := take(t, clientOf(t, c.Nodes[0]), "a")
	moved := c.Nodes[2]
	procs.Kill(c.Nodes[0], moved)
	onSix := startInPlaceOf(t, moved, coord.Config{PeerListen: "[::1]:0"})
	must(t, onSix.WaitReady(bounded(t)))
	must(t, c.Nodes[1].Restart(bounded(t)))
	wantHeld(t, moved, "a", token)

	must(t, onSix.Close())
	must(t, moved.Restart(bounded(t)))
	wantHeld(t, moved, "a", token)
}
