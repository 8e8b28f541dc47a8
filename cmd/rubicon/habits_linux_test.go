package main

import (
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
)

func TestTheHabitsOfOtherToolsWorkOrGetAWarning(t *testing.T) {
	u := sharedUser(t)
	u.run("run", "-n", "3", u.lock, "--", "printenv", "RUBICON_LOCK").want(0, "--limit 3").prints("3\n")
	u.run("run", u.lock, "--timeout", "20", "--", "true").want(0, "-w 20")
	if said := u.run("run", "--nb", "-e", u.lock, "--timeout", "20", "--", "true").want(0).stderr; said != "" {
		t.Errorf("a sound line got %q", said)
	}
	wantAll(t, u.ok("member", "list"), "n1", "n2", "n3")
	lease := ask[api.Lease](u, "lease", "grant", "600")
	if time.Duration(lease.TTL) != 10*time.Minute {
		t.Errorf("the TTL is %v", lease.TTL)
	}
	wantAll(t, u.ok("lease", "list"), lease.Lease)
	u.ok("acquire", u.lock+"-a", u.lock, "--lease", lease.Lease)
	for _, line := range []string{"ls --prefix %", "list % --prefix"} {
		if locks := ask[api.LockPage](u, strings.Fields(strings.Replace(line, "%", u.lock+"-", 1))...).Locks; len(locks) != 1 {
			t.Errorf("%s found %v", line, locks)
		}
	}
	u.ok("release", "-f", u.lock)
	u.wantClaims(0, 0)
}

func TestStatusNamesAMissingFounder(t *testing.T) {
	cluster, u := ownCluster(t, 3)
	cluster.Nodes[2].Kill()
	await(t, "the verdict", func() bool { return strings.Contains(u.run("status").stdout, "degraded: no answer from n3") })

	absent := cluster.Nodes[2].Addr()
	founder := u.start("serve", "--json", "--listen", "127.0.0.1:0", "--peer-listen", cluster.Nodes[2].PeerAddr(),
		"--peers", cluster.Nodes[2].PeerAddr()+","+absent, "--secret-file", u.newSecret())
	founder.awaitOutput(`"pid"`)
	u = u.via(decode[nodeAddresses](t, founder.stdout.String()).Address)
	await(t, "the missing founder", func() bool {
		_, summary, _ := strings.Cut(u.run("status").want(exitUnavailable).stdout, "not part of a running cluster")
		return strings.Contains(summary, absent)
	})
}

func (u *user) newSecret() (file string) {
	u.write("secret", u.ok("keygen"), 0o600)
	return "secret"
}
