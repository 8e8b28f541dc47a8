package main

import (
	"strings"
	"syscall"
	"testing"

	"rubicon/coord/api"
)

func (u *user) awaitKeys(prefix string, want int) {
	u.t.Helper()
	await(u.t, "the keys under "+prefix, func() bool { return len(ask[api.KeyPage](u, "key", "ls", prefix).Keys) == want })
}

func TestKeysFromAShell(t *testing.T) {
	u := sharedUser(t).with("RUBICON_SPACE=shell")
	u.write("raw", "\xff\x00\x1b[2J\r\n\n", 0o644)
	u.shell(`rubicon key put raw < raw >/dev/null; rubicon key get raw | cmp - raw`).prints("")
	u.run("key", "get", "raw", "--space", "default").want(1)
	u.run("key", "add", "n", "-3").prints("-3\n")
	u.run("key", "add", "n").prints("-2\n")
	revision := u.ok("key", "put", "opts", "-Xmx2g", "--if-absent")
	u.run("key", "put", "opts", "x", "--if-absent").want(1)
	u.ok("key", "put", "opts", "--if-revision", revision, "--", "--verbose")
	u.run("key", "get", "opts").prints("--verbose")
	u.run("key", "get", "opts", "--revision", revision).prints("-Xmx2g")
	wantAll(t, u.ok("key", "ls"), `"\xff\x00\x1b[2J\r\n\n"`, "--verbose")

	watch := u.start("key", "watch", "opts", "--after", revision)
	u.run("key", "del", "opts").prints("1\n")
	u.run("key", "del", "opts").want(1, "no key")
	watch.awaitOutput("deleted")
	wantAll(t, watch.stdout.String(), `value="--verbose"`)

	lease := u.ok("lease", "grant", "1h")
	u.ok("key", "put", "leased", "", "--lease", lease)
	wantAll(t, u.ok("lease", "show", lease), "1 key", "leased  space=shell")

	token := u.shell(`rubicon run "$LOCK" -- sh -ec 'rubicon key put owner me --if-held "$LOCK" >&2; printf $RUBICON_TOKEN'`).want(0).stdout
	u.run("key", "put", "owner", "late", "--if-held", u.lock+"="+token).want(exitNotHeld)
	u.write("txn", "\uFEFF{\r\n// swap\r\n"+`"if": [{"key": "owner", "value": "me"}], "then": [{"put": {"key": "owner", "value": "a//b"}},],}`, 0o644)
	u.run("key", "txn", "txn", "--if-held", u.lock+"="+token).want(exitNotHeld)
	wantAll(t, u.shell("rubicon key txn - < txn").want(0).stdout, "succeeded")
	u.run("key", "txn", "txn").want(1, "condition")
	u.run("key", "get", "owner").prints("a//b")
}

func TestABadTransactionIsExplained(t *testing.T) {
	for text, want := range map[string]string{
		"":                                      "empty",
		"{\r// note\r\"then\": [}":              "line 3",
		"{\n“then”: []}":                        "line 2",
		"{\n\"then\": \"\xe9\"}":                "line 2 is not valid UTF-8",
		`{"than": []}`:                          `unknown field "than"`,
		`{"then": [{"put": {"key": "a"}}]}`:     "then[0]: value is missing",
		`{"then": [{"add": {"key": "a"}}]}  {}`: "line 1",
	} {
		if _, err := parseTxn([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestARegisteredKeyLastsAsLongAsItsCommand(t *testing.T) {
	u := sharedUser(t)
	u.run("register", u.lock, "--", "--x", "--", "sh", "-c", `[ "$(rubicon key get "$LOCK")" = --x ] && exit 7`).want(7)
	u.run("key", "get", u.lock).want(1)

	service := u.start("register", u.lock, "here", "--ttl", "2s", "--", "sleep", "600")
	u.awaitKeys(u.lock, 1)
	service.signal(syscall.SIGSTOP)
	u.awaitKeys(u.lock, 0)
	service.signal(syscall.SIGCONT)
	service.awaitOutput("is back")
	u.awaitKeys(u.lock, 1)
	service.signal(syscall.SIGKILL)
	u.awaitKeys(u.lock, 0)
}

func TestABarrierReturnsAlsoInACallerThatLooksLate(t *testing.T) {
	u := sharedUser(t)
	u.run("barrier", u.lock, "--count", "2", "-w", "0").want(exitBusy, "1 of 2")
	slow := u.start("barrier", u.lock, "--count", "2", "--ttl", "1h")
	u.awaitKeys(u.lock, 1)
	slow.signal(syscall.SIGSTOP)
	u.run("barrier", u.lock, "--count", "2").prints("")
	// Its lease ends, and another round leaves no trace of its own, before it wakes.
	u.ok("lease", "revoke", ask[api.KeyPage](u, "key", "ls", u.lock).Keys[0].Lease)
	u.run("barrier", u.lock, "--count", "2", "-w", "0").want(exitBusy)
	u.awaitKeys(u.lock, 0)
	slow.signal(syscall.SIGCONT)
	slow.wait().prints("")
}
