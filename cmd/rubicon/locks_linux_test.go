package main

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"rubicon/coord/api"
)

func TestAScriptHoldsALockAcrossCommands(t *testing.T) {
	u := sharedUser(t)
	token := u.ok("acquire", u.lock, "--ttl", "2m", "--value", "first")
	wantAll(t, u.ok("check", u.lock, token+"\r"), "is held, with 1m")
	u.ok("renew", u.lock, token)
	u.ok("update", u.lock, token, "second")
	if hold := ask[api.Hold](u, "check", u.lock, token); hold.Value != "second" || formatToken(hold.Token) != token {
		t.Errorf("the hold is %+v", hold)
	}
	wantAll(t, u.ok("show", u.lock), "held", "exclusive", token, "second", "@")
	u.run("release", u.lock, token).prints("")
	for _, command := range []string{"release", "check", "renew"} {
		u.run(command, u.lock, token).want(exitNotHeld)
	}
	u.run("show", u.lock).prints(u.lock + " is free\n")
	if next := u.ok("acquire", "-n", "--ttl=30", u.lock); number(t, next) <= number(t, token) {
		t.Errorf("token %s came after %s", next, token)
	}
}

func TestSharedLocksAndSemaphores(t *testing.T) {
	u := sharedUser(t)
	take := func(flags ...string) outcome {
		return u.run(append([]string{"acquire", u.lock, "-n", "--ttl", "5m"}, flags...)...)
	}
	take("-s").want(0)
	take("-s").want(0)
	take("-x").want(exitBusy)
	u.run("release", u.lock, "--force", "--json").prints(`{"released":true}` + "\n")
	u.run("release", u.lock, "--force").want(0, "no holder")
	take("--limit", "2").want(0)
	take("--limit", "3").want(exitUsage, "limit")
	take("--limit", "2").want(0)
	if busy := decode[api.ErrorBody](t, take("--limit", "2", "--json").want(exitBusy).stderr); len(busy.Error.Holders) != 2 {
		t.Errorf("the refusal is %+v", busy.Error)
	}
	wantAll(t, u.ok("show", u.lock), "limit 2")
}

func TestOneLeaseKeepsSeveralLocks(t *testing.T) {
	u := sharedUser(t)
	a, b := u.lock+"/b", u.lock+"/e\u0301"
	lease := u.ok("lease", "grant", "--ttl", "5m")
	tokens := strings.Fields(u.ok("acquire", a, b, "--lease", lease))
	u.ok("check", a, tokens[0])
	u.ok("check", b, tokens[1])
	wantAll(t, u.ok("lease", "renew", lease), "of 5m00s left")
	wantAll(t, u.ok("lease", "show", lease), "2 locks", a, u.lock+"/\u00e9")
	wantAll(t, u.ok("lease", "ls"), lease)
	wantAll(t, u.ok("ls", u.lock), a, tokens[0], tokens[1])
	u.run("lease", "revoke", lease).prints("")
	u.run("lease", "renew", lease).want(exitNotHeld)
	u.run("ls", u.lock, "--json").prints(`{"locks":[],"next":""}` + "\n")
}

func TestResultsUnderJSONAreThoseOfTheAPI(t *testing.T) {
	u := sharedUser(t)
	lease := ask[api.Lease](u, "lease", "grant", "--ttl", "5m")
	grant := ask[api.Grant](u, "acquire", u.lock, "--lease", lease.Lease)
	token := formatToken(grant.Token)
	for _, args := range [][]string{{"update", u.lock, token, "news"}, {"renew", u.lock, token}} {
		if hold := ask[api.Hold](u, args...); hold.Name != u.lock || hold.Token != grant.Token || hold.Value != "news" {
			t.Errorf("%s gave %+v", args[0], hold)
		}
	}
	if all := ask[api.LeasePage](u, "lease", "ls"); !slices.ContainsFunc(all.Leases, func(l api.Lease) bool { return l.Lease == lease.Lease }) {
		t.Errorf("lease ls gave %+v", all)
	}
	for _, command := range []string{"renew", "show", "revoke"} {
		if got := ask[api.Lease](u, "lease", command, lease.Lease); got.Lease != lease.Lease || got.TTL != lease.TTL {
			t.Errorf("lease %s gave %+v", command, got)
		}
	}
	saved := u.run("snapshot", "save", "backup", "--json").want(0)
	if saved.prints(fmt.Sprintf(`{"file":"backup","bytes":%d}`+"\n", len(u.read("backup")))); saved.stderr != "" {
		t.Errorf("beside its JSON, snapshot save said %q", saved.stderr)
	}
	u.run("snapshot", "restore", "backup", "--data", "new", "--json").prints(`{"data":"new","grace":10}` + "\n")
}

func TestLsFollowsEveryPage(t *testing.T) {
	u := sharedUser(t)
	const requests = api.MaxPageSize/api.MaxNamesPerRequest + 1
	for request := range requests {
		args := []string{"acquire", "--ttl", "5m"}
		for i := range api.MaxNamesPerRequest {
			args = append(args, fmt.Sprint(u.lock, "/", request, "/", i))
		}
		u.ok(args...)
	}
	if rows := strings.Count(u.ok("ls", u.lock), "\n"); rows != requests*api.MaxNamesPerRequest {
		t.Errorf("ls gave %d rows, want %d", rows, requests*api.MaxNamesPerRequest)
	}
}

func TestAnyWordCanNameALock(t *testing.T) {
	_, u := ownCluster(t, 1)
	for _, name := range [][]string{{"help"}, {"h"}, {"run"}, {"-"}, {"a,b"}, {"--", "-h"}, {"--", "--json"}} {
		bare := name[len(name)-1]
		with := func(before []string, after ...string) []string { return append(append(before, name...), after...) }
		token := u.ok(with([]string{"acquire", "--ttl", "5m"})...)
		if lock := ask[api.Lock](u, with([]string{"show"})...); lock.Name != bare || len(lock.Holders) != 1 {
			t.Errorf("%q is shown as %+v", name, lock)
		}
		u.ok(with([]string{"release"}, token)...)
		u.run(with([]string{"run"}, "--", "printenv", "RUBICON_LOCK")...).prints(bare + "\n")
	}
}

// After consul 5194.
func TestOthersTextCannotActOnTheTerminal(t *testing.T) {
	u := sharedUser(t)
	name, hostile := u.lock+"<b>#%2F\u202e", "\x1b]0;title\a\x1b[2J\r\n\u009b\u2066<i>"
	watcher := u.start("watch", "--prefix", u.lock)
	watcher.awaitOutput("nothing is held")
	lease := u.ok("lease", "grant", "--ttl", "5m")
	token := u.ok("acquire", name, "--lease", lease, "--owner", hostile, "--value", hostile)
	watcher.awaitOutput(token)
	watcher.signal(syscall.SIGTERM)

	shown := map[string]string{
		"watch": watcher.wait().stdout, "show": u.ok("show", name), "ls": u.ok("ls", u.lock), "json": u.ok("ls", u.lock, "--json"),
		"check": u.ok("check", name, token), "lease": u.ok("lease", "show", lease),
		"busy":  u.run("acquire", "-n", "--ttl", "5s", name).want(exitBusy).stderr,
		"usage": u.run(hostile).want(exitUsage).stderr,
	}
	for command, text := range shown {
		if strings.ContainsAny(text, "\x1b\a\r\u009b\u2066\u202e") {
			t.Errorf("%s printed %q", command, text)
		}
	}
	for _, command := range []string{"watch", "ls"} {
		wantAll(t, shown[command], `<b>#%2F\u202e`, `"\x1b]0;title\a\x1b[2J\r\n\u009b\u2066<i>"`)
	}
	if lock := decode[api.LockPage](t, shown["json"]).Locks[0]; lock.Name != name || lock.Holders[0].Value != hostile {
		t.Errorf("JSON changed the text: %+v", lock)
	}
}

func TestWatchMovesToAnotherNodeAndResumesFromACursor(t *testing.T) {
	cluster, u := ownCluster(t, 3)
	watcher := u.start("watch", u.lock, "--json")
	watcher.awaitOutput("\n")
	cursor := decode[api.WatchMessage](t, watcher.stdout.String()).Cursor
	token := u.ok("acquire", u.lock, "--ttl", "5m")
	cluster.Nodes[0].Kill()
	u.ok("release", u.lock, token)
	watcher.awaitOutput(`"reason":"released"`)
	watcher.signal(syscall.SIGINT)

	var kinds []api.EventKind
	for line := range strings.Lines(watcher.wait().want(130).stdout) {
		for _, event := range decode[api.WatchMessage](t, line).Events {
			kinds = append(kinds, event.Kind)
		}
	}
	if fmt.Sprint(kinds) != "[acquired released]" {
		t.Errorf("the watch gave %v", kinds)
	}
	resumed := u.start("watch", u.lock, "--cursor", cursor)
	resumed.awaitOutput("token=" + token + " reason=released")
	resumed.signal(syscall.SIGTERM)
	wantAll(t, resumed.wait().stdout, "acquired")
}
