package main

import (
	"net/http"
	"net/http/httptest"
	"syscall"
	"testing"
	"time"

	"rubicon/clients/rubicon"
)

// After etcd 14303.
func TestTokensAfterARestoreAreAboveThoseSinceTheBackup(t *testing.T) {
	cluster, u := ownCluster(t, 3)
	kept := u.ok("acquire", "kept", "--ttl", "5m")
	saved := u.run("snapshot", "save", "backup").want(0, "saved ")
	wantAll(t, saved.stdout, "Saved", "backup")
	old, err := rubicon.New(rubicon.Config{Endpoints: cluster.Endpoints()})
	check(t, err)
	highest := 0
	for range 50 {
		hold, err := old.Lock(t.Context(), u.lock)
		check(t, err)
		highest = int(hold.Token())
		check(t, hold.Unlock(t.Context()))
	}
	check(t, old.Close())
	cluster.Kill()

	u.ok("snapshot", "restore", "backup", "--data", "new", "--grace", "1s")
	begun := time.Now()
	node, client := u.serve("--data", "new", "--name", "phoenix")
	client.ok("check", "kept", kept)
	if token := number(t, client.ok("acquire", u.lock, "--ttl", "5m")); token <= highest || time.Since(begun) < time.Second {
		t.Errorf("token %d was granted after %s; the old cluster had reached %d", token, time.Since(begun), highest)
	}
	node.signal(syscall.SIGTERM)
	node.wait().want(0)
}

func TestAStoppedSurvivorIsBackedUp(t *testing.T) {
	cluster, u := ownCluster(t, 3)
	token := u.ok("acquire", u.lock, "--ttl", "5m")
	survivor := cluster.Nodes[0]
	u.run("snapshot", "save", "backup", "--data", survivor.DataDir).want(exitFailure, "in use")
	u.run("snapshot", "save", "backup", "--data", "mistyped").want(exitFailure, "mistyped")
	check(t, survivor.Stop())
	cluster.Kill()
	u.ok("snapshot", "save", "backup", "--data", survivor.DataDir)

	whole := u.read("backup")
	u.write("cut", whole[:len(whole)-1], 0o600)
	u.run("snapshot", "restore", "cut", "--data", "new").want(exitFailure)
	u.run("snapshot", "restore", "backup", "--data", survivor.DataDir).want(exitFailure)
	u.ok("snapshot", "restore", "backup", "--data", "new")
	node, client := u.serve("--data", "new")
	client.ok("check", u.lock, token)
	node.signal(syscall.SIGTERM)
	node.wait().want(0)
}

func TestAFailedSaveLeavesTheOldBackup(t *testing.T) {
	u := sharedUser(t)
	u.ok("snapshot", "save", "backup")
	good := u.read("backup")
	serveHalf := func(thenStall bool) *user {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/v1/cluster" {
				_, _ = w.Write([]byte(`{"ready":true}`))
				return
			}
			_, _ = w.Write([]byte(good[:len(good)/2]))
			if w.(http.Flusher).Flush(); thenStall {
				<-r.Context().Done()
			}
		}))
		t.Cleanup(server.Close)
		return u.via(server.URL)
	}
	serveHalf(false).run("snapshot", "save", "backup").want(exitFailure, "damaged")
	serveHalf(true).run("snapshot", "save", "backup", "--timeout", "500ms").want(exitUnavailable)
	stalled := serveHalf(true).start("snapshot", "save", "backup", "--timeout", "5m")
	stalled.awaitOutput("saved")
	stalled.signal(syscall.SIGINT)
	stalled.wait().want(130)
	if u.shell("ls -A").prints("backup\n"); u.read("backup") != good {
		t.Error("the old backup was changed")
	}
}

func TestSaveFollowsALinkAndReplacesOnlyFiles(t *testing.T) {
	u := sharedUser(t)
	u.shell(`echo old > backup; ln -s backup link; mkfifo pipe`).want(0)
	u.ok("snapshot", "save", "link")
	u.run("snapshot", "save", "pipe").want(exitUsage, "not a file")
	u.run("snapshot", "save", "missing/backup").want(exitFailure, `cannot write in "missing"`)
	u.shell(`test -L link; test -p pipe; stat -c %a backup; rubicon snapshot restore backup --data new >&2`).prints("600\n")
}
