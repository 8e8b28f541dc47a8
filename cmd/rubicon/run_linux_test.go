package main

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/sim/netfault"
)

// untilTold is a job that says when it has begun, and ends when the file "stop" appears.
const untilTold = `echo $$ > begun; until [ -e stop ]; do sleep 0.05; done`

// hold starts a job under the user's lock, and waits until it has written the file "begun".
func (u *user) hold(script string, flags ...string) *process {
	u.t.Helper()
	p := u.start(append(append([]string{"run", u.lock}, flags...), "--", "bash", "-c", script)...)
	u.awaitLine("begun")
	return p
}

// After consul 947.
func TestRunEndsAsItsCommandDoes(t *testing.T) {
	u := sharedUser(t)
	u.write("data", "text", 0o644)
	u.write("headless", "echo no first line", 0o755)
	u.run("run", u.lock, "--", "sh", "-c", "exit 7").want(7)
	u.run("run", u.lock, "--", "sh", "-c", "kill -9 $$").want(137)
	u.run("run", u.lock, "--", "no-such-program").want(127, "no-such-program: command not found")
	u.run("run", u.lock, "--", "./no-such-file").want(127)
	u.run("run", u.lock, "--", "./data").want(126, "permission denied")
	u.run("run", u.lock, "--", "./headless").want(126, "#!")
	for _, script := range []string{"#!/bin/sh\r\ntrue\r\n", "#!/no/such/shell\n"} {
		u.write("script", script, 0o755)
		u.run("run", u.lock, "--", "./script").want(126, "#! line", "CRLF")
	}
	u.wantClaims(0, 0)
}

// After consul 947.
func TestRunLeavesInputAndArgumentsIntact(t *testing.T) {
	u := sharedUser(t)
	quiet := u.run("run", u.lock, "--", "printf", "[%s]", "-v", "a b", "", "--", "--json", "$HOME", "-h")
	if quiet.prints("[-v][a b][][--][--json][$HOME][-h]"); quiet.stderr != "" {
		t.Errorf("run said %q", quiet.stderr)
	}
	u.shell(`printf 'a\0b\n' | rubicon run $LOCK -- cat | tr '\0' -`).prints("a-b\n")
	u.shell(`rubicon run $LOCK -- sh -c 'echo inherited >&5' 5>&1`).prints("inherited\n")
	u.shell(`rubicon run $LOCK -- yes | head -1; echo ${PIPESTATUS[0]}`).prints("y\n141\n")
	u.wantClaims(0, 0)
}

// After consul 947.
func TestNestedRunSeesItsOwnTokens(t *testing.T) {
	u := sharedUser(t)
	a, b := u.lock+"/z", u.lock+"/a"
	u.write("inner", "#!/bin/sh\nrubicon check \"$RUBICON_LOCK\" $RUBICON_TOKEN >&2 && env | grep ^RUBICON_[LT] | sort", 0o755)
	lines := strings.Split(u.ok("run", u.lock, "--", "rubicon", "run", a, b, "--", "./inner"), "\n")
	if len(lines) != 3 {
		t.Fatalf("the job's variables are %q", lines)
	}
	tokens := decode[map[string]uint64](t, strings.TrimPrefix(lines[2], "RUBICON_TOKENS="))
	if lines[0] != "RUBICON_LOCK="+a || lines[1] != fmt.Sprint("RUBICON_TOKEN=", tokens[a]) || len(tokens) != 2 || tokens[b] == 0 {
		t.Errorf("the job's variables are %q", lines)
	}
}

// After consul 2399.
func TestAWaitRunsOutOnTimeWhileOthersComeAndGo(t *testing.T) {
	u := sharedUser(t)
	u.ok("acquire", u.lock, "--ttl", "5m", "--owner", "the-holder")
	u.run("run", "-n", u.lock, "--", "touch", "ran").want(exitBusy, "the-holder")
	u.run("run", u.lock, "-w", "0", "-E", "3", "--", "touch", "ran").want(3)
	if said := u.run("run", u.lock, "-nE0", "--", "touch", "ran").want(0).stderr; said != "" {
		t.Errorf("with -E 0, run said %q", said)
	}

	begun := time.Now()
	waiter := u.start("run", "-w", "2", u.lock, "--", "touch", "ran")
	// If each change in the queue restarted the wait, this would go on for ever.
	await(t, "the end of the wait", func() bool {
		u.run("acquire", "-w", "200ms", "--ttl", "10s", u.lock).want(exitBusy)
		return !waiter.running()
	})
	if waiter.wait().want(exitBusy); time.Since(begun) < 2*time.Second {
		t.Errorf("a wait of 2s ended after %s", time.Since(begun))
	}
	u.shell("test ! -e ran").want(0)
	u.wantClaims(1, 0)
}

// After consul 2489.
func TestSignalsReachTheJobAndTheLockOutlastsItsCleanup(t *testing.T) {
	t.Parallel()
	for name, signal := range map[string]syscall.Signal{
		"INT": syscall.SIGINT, "TERM": syscall.SIGTERM, "HUP": syscall.SIGHUP, "QUIT": syscall.SIGQUIT, "USR1": syscall.SIGUSR1,
	} {
		t.Run(name, func(t *testing.T) {
			u := sharedUser(t)
			cleanup := `echo > got; until [ -e clean ]; do sleep 0.05; done; echo cleaned >> log; exit 3`
			first := u.hold("trap '" + cleanup + "' " + name + "; " + untilTold)
			second := u.start("run", u.lock, "--", "sh", "-c", "echo next >> log")
			u.awaitClaims(1, 1)
			first.signal(signal)
			u.awaitLine("got")
			u.wantClaims(1, 1)
			u.write("clean", "", 0o644)
			first.wait().want(3)
			if second.wait().want(0); u.read("log") != "cleaned\nnext\n" {
				t.Errorf("the log is %q", u.read("log"))
			}
		})
	}
}

func TestAJobUnderNohupIgnoresHUP(t *testing.T) {
	u := sharedUser(t)
	u.shell(`nohup rubicon run $LOCK -- sh -c 'kill -HUP $$ $PPID; echo alive'`).prints("alive\n")
}

// After consul 4439. The TTL is far longer than the test, so only leaving can empty the queue.
func TestASignalledWaiterLeavesTheQueue(t *testing.T) {
	u := sharedUser(t)
	u.ok("acquire", u.lock, "--ttl", "5m")
	for _, args := range [][]string{{"run", u.lock, "--ttl", "5m", "--", "touch", "ran"}, {"acquire", u.lock, "--ttl", "5m"}} {
		for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
			waiter := u.start(args...)
			u.awaitClaims(1, 1)
			waiter.signal(signal)
			waiter.wait().want(128 + int(signal))
			u.wantClaims(1, 0)
		}
	}
	u.shell("test ! -e ran").want(0)
}

// After consul 2864.
func TestHoldForMakesASlotRunOnce(t *testing.T) {
	u := sharedUser(t)
	slot := []string{"run", "-n", "--hold-for", "1h", u.lock, "--", "sh", "-c", "echo ran >> log; exit 4"}
	first := u.via(shared.Nodes[0].Addr()).start(slot...)
	u.awaitLine("log")
	time.Sleep(time.Second) // the second host's clock is late
	u.via(shared.Nodes[1].Addr()).run(slot...).want(exitBusy)
	if log := u.read("log"); log != "ran\n" || !first.running() {
		t.Errorf("the log is %q, and the first run goes on: %t", log, first.running())
	}
}

func TestHoldForRenewsUntilItsEnd(t *testing.T) {
	u := sharedUser(t)
	begun := time.Now()
	got := u.run("run", "--hold-for", "10s", "--ttl", "9s", u.lock, "--", "sh", "-c", "exit 4").want(4)
	if time.Since(begun) < 10*time.Second || got.stderr != "" {
		t.Errorf("run ended after %s, and said %q", time.Since(begun), got.stderr)
	}
	u.wantClaims(0, 0)
}

func TestRunTakesANameThatStartsWithADash(t *testing.T) {
	u := sharedUser(t)
	u.run("run", "--", "-"+u.lock, u.lock, "--", "printenv", "RUBICON_LOCK").prints("-" + u.lock + "\n")
}

// Without --timeout, the client would give up later and in other words.
func TestTimeoutBoundsATryAndATimedWait(t *testing.T) {
	u := sharedUser(t)
	proxy, err := netfault.Listen("127.0.0.1:0", shared.Nodes[0].Addr())
	check(t, err)
	defer proxy.Close()
	proxy.Silence(netfault.Both)
	u = u.via(proxy.Addr()).with("RUBICON_TIMEOUT=100ms")
	for _, wait := range []string{"-n", "-w100ms"} {
		u.run("run", wait, u.lock, "--", "true").want(exitUnavailable, "within --timeout")
		u.run("acquire", wait, u.lock, "--ttl", "5").want(exitUnavailable, "within --timeout")
	}
}

func TestASignalEndsHoldFor(t *testing.T) {
	u := sharedUser(t)
	first := u.hold("echo $$ > begun", "--hold-for", "1h")
	pid := number(t, u.read("begun"))
	awaitDeath(t, pid)
	u.wantClaims(1, 0)
	first.signal(syscall.SIGTERM)
	first.wait().want(0)
	u.wantClaims(0, 0)
}

// After consul 9788. The one who logs is a grandchild, which outlives the command itself.
func TestAJobThatIsCutOffIsDeadBeforeTheNextBegins(t *testing.T) {
	u := sharedUser(t)
	proxy, err := netfault.Listen("127.0.0.1:0", shared.Nodes[0].Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer proxy.Close()
	stubborn := `(trap 'echo A-term >> log' TERM; echo > begun; while :; do echo A >> log; sleep 0.01; done) & wait`
	a := u.via(proxy.Addr()).hold(stubborn, "--ttl", "10s", "--kill-after", "3s")
	b := u.start("run", u.lock, "--", "sh", "-c", "echo B >> log")
	u.awaitClaims(1, 1)
	proxy.Silence(netfault.Both)
	a.wait().want(exitNotHeld, u.lock[:20])
	b.wait().want(0)
	if log := u.read("log"); !strings.Contains(log, "A-term\nA\n") || !strings.HasSuffix(log, "A\nB\n") {
		t.Errorf("want A to run on after TERM, and B last; the log ends %q", log[max(0, len(log)-200):])
	}
}

func TestAForcedReleaseStopsTheJobWithTimeToCleanUp(t *testing.T) {
	u := sharedUser(t)
	job := u.hold(`trap 'sleep 0.1; echo cleaned; exit 0' TERM; `+untilTold, "--ttl", "5m")
	u.ok("release", "--force", u.lock)
	if got := job.wait().want(exitNotHeld, "force"); got.stdout != "cleaned\n" {
		t.Errorf("the job printed %q", got.stdout)
	}
}

func TestAFrozenRunKillsItsJobOnWaking(t *testing.T) {
	u := sharedUser(t)
	job := u.hold("trap '' TERM; "+untilTold, "--ttl", "3s")
	job.signal(syscall.SIGSTOP)
	u.ok("acquire", u.lock, "--ttl", "5m")
	job.signal(syscall.SIGCONT)
	job.wait().want(exitNotHeld)
	u.wantClaims(1, 0)
}

func TestTheWholeJobDiesWithRun(t *testing.T) {
	u := sharedUser(t)
	u.write("deep", "#!/bin/sh\ntrap '' TERM HUP IO; sleep 600 & echo $! $$ > deep.pids; wait", 0o755)
	job := u.hold(`sleep 600 & echo $! $$ > begun; rubicon run $LOCK/inner -- ./deep`)
	pids := strings.Fields(u.read("begun") + u.awaitLine("deep.pids"))
	job.signal(syscall.SIGKILL)
	for _, pid := range pids {
		awaitDeath(t, number(t, pid))
	}
}

func TestWhatAFinishedJobLeftBehindLivesOn(t *testing.T) {
	u := sharedUser(t)
	u.ok("run", u.lock, "--", "sh", "-c", `(until [ -e stop ]; do sleep 0.05; done; echo > survived) >/dev/null 2>&1 &`)
	u.wantClaims(0, 0)
	u.write("stop", "", 0o644)
	u.awaitLine("survived")
}

func TestRunOnALeaseReleasesTheLockAndKeepsTheLease(t *testing.T) {
	u := sharedUser(t)
	lease := u.ok("lease", "grant", "--ttl", "1m")
	got := u.run("run", u.lock, "--json", "--lease", lease, "--", "printenv", "RUBICON_TOKEN").want(0)
	if grant := decode[api.Grant](t, got.stderr); grant.Lease != lease || fmt.Sprintln(grant.Token) != got.stdout {
		t.Errorf("the grant is %+v, and the job saw %q", grant, got.stdout)
	}
	u.run("run", u.lock, "--lease", lease, "--kill-after", "40s", "--", "true").want(exitUsage, "a third of the TTL")
	u.wantClaims(0, 0)
	u.ok("lease", "revoke", lease)
	u.run("run", u.lock, "--lease", lease, "--", "true").want(exitNotHeld)
}
