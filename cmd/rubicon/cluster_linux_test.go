package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"rubicon/coord/api"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestNoUpdateIsLostWhileNodesAreKilledAndRestarted(t *testing.T) {
	const clients = 8
	cluster, u := ownCluster(t, 3)
	u.write("counter", "0", 0o644)
	u.write("add", "#!/bin/sh\nn=$(cat counter); sleep 0.01; echo $((n+1)) > counter; echo $RUBICON_TOKEN >> tokens", 0o755)
	var loops []*process
	for i := range clients {
		endpoints := slices.Concat(cluster.Endpoints()[i%3:], cluster.Endpoints()[:i%3])
		loops = append(loops, u.spawn(u.via(endpoints...).command("sh", "-ec", "until [ -e stop ]; do rubicon run $LOCK -- ./add; echo; done")))
	}
	updates := func() int { return strings.Count(u.read("tokens"), "\n") }
	awaitProgress := func() {
		goal := updates() + 2*clients
		await(t, "more updates", func() bool { return updates() >= goal })
	}
	for _, node := range cluster.Nodes {
		awaitProgress()
		node.Kill()
		awaitProgress()
		check(t, node.Restart(t.Context()))
	}
	u.write("stop", "", 0o644)

	runs := 0
	for _, loop := range loops {
		runs += len(loop.wait().want(0).stdout)
	}
	if counter := number(t, u.read("counter")); counter != runs || updates() != runs {
		t.Errorf("%d runs left the counter at %d, with %d tokens", runs, counter, updates())
	}
	last := 0
	for _, text := range strings.Fields(u.read("tokens")) {
		token := number(t, text)
		if token <= last {
			t.Errorf("token %d came after %d", token, last)
		}
		last = token
	}
}

func TestKillingAllNodesLosesNoHoldAndReusesNoToken(t *testing.T) {
	cluster, u := ownCluster(t, 3)
	job := u.hold(untilTold, "--ttl", "5m")
	held, last := map[string]string{}, 0
	for round := range 3 {
		name := fmt.Sprint("held-", round)
		token := number(t, u.ok("run", "cycled", "--", "printenv", "RUBICON_TOKEN"))
		if token <= last {
			t.Errorf("token %d came after %d", token, last)
		}
		last, held[name] = token, u.via(cluster.Nodes[round].Addr()).ok("acquire", name, "--ttl", "5m")
		cluster.Kill()
		check(t, cluster.Start(t.Context()))
		for name, token := range held {
			u.via(cluster.Nodes[(round+1)%3].Addr()).ok("check", name, token)
			u.run("acquire", "-n", name, "--ttl", "5m").want(exitBusy)
		}
	}
	u.wantClaims(1, 0)
	u.write("stop", "", 0o644)
	job.wait().want(0)
	u.wantClaims(0, 0)
}

func TestWithoutAMajorityCommandsSaySo(t *testing.T) {
	cluster, u := ownCluster(t, 3)
	token := u.ok("acquire", u.lock, "--ttl", "5m")
	wantAll(t, u.ok("status"), "n1", "n2", "n3", "voter", "1 lock,", "% fast")
	cluster.Nodes[1].Kill()
	cluster.Nodes[2].Kill()
	failing := []*process{
		u.start("run", "-n", "other", "--", "touch", "ran"),
		u.start("run", "-w", "1", "other", "--", "touch", "ran"),
		u.start("check", u.lock, token, "--timeout", "1s"),
		u.via(cluster.Nodes[1].Addr()).start("run", "other", "--", "touch", "ran"),
		u.via(cluster.Nodes[1].Addr()).start("watch", "other"),
	}
	await(t, "status to fail", func() bool { return u.run("status").code != 0 })
	wantAll(t, u.run("status").want(exitUnavailable, "not ready").stdout, "unreachable")
	wantAll(t, u.ok("show", "--stale", u.lock), token)
	for _, p := range failing {
		p.wait().want(exitUnavailable)
	}
	u.shell("test ! -e ran").want(0)
}

func TestMembersAreAddedReplacedAndRemoved(t *testing.T) {
	cluster, u := ownCluster(t, 1)
	token := u.ok("acquire", u.lock, "--ttl", "5m")
	u.run("member", "add", "nobody").want(exitUsage, "nobody")
	for _, name := range []string{"b", "c"} {
		_, err := cluster.Join(name)
		check(t, err)
	}
	await(t, "both to join", func() bool { return strings.Count(u.ok("status"), "joining  healthy") == 2 })
	for _, step := range []struct{ change, voters string }{{"add b", "[b n1]"}, {"replace b c", "[c n1]"}, {"remove c", "[n1]"}} {
		var voters []string
		for _, member := range ask[api.Cluster](u, strings.Fields("member "+step.change)...).Members {
			if member.Voter {
				voters = append(voters, member.Name)
			}
		}
		if slices.Sort(voters); fmt.Sprint(voters) != step.voters {
			t.Fatalf("after %s the voters are %v", step.change, voters)
		}
		u.ok("check", u.lock, token)
	}
}

// serve starts a lone node on free ports, and returns it with a user of it, once it is ready.
func (u *user) serve(flags ...string) (*process, *user) {
	u.t.Helper()
	node := u.start(append([]string{"serve", "--json", "--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0"}, flags...)...)
	node.awaitOutput(`"pid"`)
	client := u.via(decode[nodeAddresses](u.t, node.stdout.String()).Address)
	await(u.t, "the node to be ready", func() bool { return client.run("status").code == 0 })
	return node, client
}

func TestALoneNodeKeepsItsLocksThroughTERM(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	node, client := u.with("RUBICON_NAME=solo", "RUBICON_DATA=").serve()
	token := client.ok("acquire", u.lock, "--ttl", "5m")
	u.run("serve", "--listen", "127.0.0.1:0", "--peer-listen", "127.0.0.1:0").want(exitFailure, "in use")
	node.signal(syscall.SIGTERM)
	node.wait().want(0)

	node, client = u.serve("--data", "rubicon-data")
	client.ok("check", u.lock, token)
	if name := ask[api.Cluster](client, "status").Node; name != "solo" {
		t.Errorf("the node is now called %q", name)
	}
	node.signal(syscall.SIGINT)
	node.wait().want(0)
}

func (u *user) dev(flags ...string) (*process, devReport) {
	u.t.Helper()
	dev := u.start(append([]string{"dev", "--json", "--port", "0"}, flags...)...)
	dev.awaitOutput("\n")
	return dev, decode[devReport](u.t, dev.stdout.String()+dev.stderr.String())
}

func TestALockInDevSurvivesEachNodesDeath(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	dev, cluster := u.with("RUBICON_JOIN=none://").dev()
	u = u.via(cluster.Endpoints...)
	job := u.hold(untilTold)
	for _, node := range cluster.Nodes {
		check(t, syscall.Kill(node.PID, syscall.SIGKILL))
		dev.awaitOutput(fmt.Sprintf("node %s has stopped (signal: killed). To bring it back: kill -USR1 %d", node.Name, dev.cmd.Process.Pid))
		u.run("run", "-n", u.lock, "--", "true").want(exitBusy)
		dev.signal(syscall.SIGUSR1)
		await(t, node.Name+" to be back", func() bool { return u.via(node.Address).run("status", "--timeout", "200ms").code == 0 })
	}
	u.write("stop", "", 0o644)
	job.wait().want(0)
	u.wantClaims(0, 0)

	check(t, syscall.Kill(-dev.cmd.Process.Pid, syscall.SIGINT)) // as Ctrl-C does
	if said := dev.wait().want(0).stderr; strings.Count(said, "has stopped") != len(cluster.Nodes) {
		t.Errorf("dev said:\n%s", said)
	}
	if _, err := os.Stat(cluster.Data); err == nil || filepath.Dir(cluster.Data) != u.dir {
		t.Errorf("%s is left behind", cluster.Data)
	}
	if err := syscall.Kill(-dev.cmd.Process.Pid, 0); err == nil {
		t.Error("a node is left behind")
	}
}

func TestDevsNodesDieWithIt(t *testing.T) {
	t.Parallel()
	dev, cluster := newUser(t).dev("--nodes", "2")
	dev.signal(syscall.SIGKILL)
	for _, node := range cluster.Nodes {
		awaitDeath(t, node.PID)
	}
}

func TestDevSaysWhatToTry(t *testing.T) {
	t.Parallel()
	dev := newUser(t).start("dev", "--port", "0")
	dev.awaitOutput("Ctrl-C")
	dev.signal(syscall.SIGTERM)
	wantAll(t, dev.wait().want(0).stdout, "export RUBICON_ENDPOINTS=127.0.0.1:", "rubicon run nightly", "kill -9 ", "kill -USR1 ")
}

func TestDevNamesAPortThatIsTaken(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer taken.Close()
	port := fmt.Sprint(taken.Addr().(*net.TCPAddr).Port)
	newUser(t).run("dev", "--port", port).want(exitFailure, "port "+port, "already in use", "--port")
}
