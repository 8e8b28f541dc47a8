package coord_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"rubicon/coord"
	"rubicon/coord/api"
	"rubicon/coord/sim/procs"
)

// keyCall is a request on keys. One with a body writes.
type keyCall struct{ path, body string }

var (
	readsOfKeys  = []keyCall{{"/v1/keys?prefix=a", ""}, {"/v1/keys?prefix=a&stale=true", ""}, {"/v1/keys/watch?key=a", ""}}
	writesOfKeys = []keyCall{
		{"/v1/keys/put", `{"key":"a","value":"1"}`}, {"/v1/keys/add", `{"key":"a"}`}, {"/v1/keys/delete", `{"key":"b"}`},
		{"/v1/keys/txn", `{"then":[{"put":{"key":"c","value":"3"}}]}`},
	}
)

// send returns the refusal, or nil.
func (c keyCall) send(t *testing.T, node *procs.Node) *api.Error {
	t.Helper()
	method := http.MethodGet
	if c.body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(bounded(t), method, node.URL()+c.path, strings.NewReader(c.body))
	must(t, err)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	must(t, err)
	defer response.Body.Close()
	if response.StatusCode == http.StatusOK {
		return nil
	}
	var failure api.ErrorBody
	must(t, json.NewDecoder(io.LimitReader(response.Body, 1<<16)).Decode(&failure))
	return failure.Error
}

func (u *upgrade) wantKeysRefused(node, because *procs.Node) {
	u.t.Helper()
	names := func(refusal *api.Error) bool {
		return refusal != nil && refusal.Code == api.CodeUnavailable && strings.Contains(refusal.Message, because.Name) &&
			strings.Contains(refusal.Message, "older release")
	}
	// A node learns of another's release from its pulse, just after they link.
	eventually(u.t, node.Name+" names "+because.Name, func() bool { return names(readsOfKeys[0].send(u.t, node)) })
	for _, call := range append(readsOfKeys, writesOfKeys...) {
		if refusal := call.send(u.t, node); !names(refusal) {
			u.t.Fatalf("with %s of the release left, %s answers %s with %v", because.Name, node.Name, call.path, refusal)
		}
	}
}

func (u *upgrade) wantKeysServed(node *procs.Node, calls []keyCall) {
	u.t.Helper()
	eventually(u.t, node.Name+" serves keys", func() bool { return readsOfKeys[0].send(u.t, node) == nil })
	for _, call := range calls {
		if refusal := call.send(u.t, node); refusal != nil {
			u.t.Fatalf("%s answers %s with %v", node.Name, call.path, refusal)
		}
	}
}

func (u *upgrade) wantRules(rules uint32, nodes ...*procs.Node) {
	u.t.Helper()
	for _, node := range nodes {
		must(u.t, node.WaitStatus(bounded(u.t), "under the expected rules", func(status api.Cluster) bool { return status.Rules == rules }))
	}
}

func TestKeysWaitForTheLastOldNodeAndThenEndTheWayBack(t *testing.T) {
	t.Parallel()
	u := startRelease(t)
	voters := u.cluster.Nodes
	n1, n2, n3 := voters[0], voters[1], voters[2]
	wantStillHeld := u.hold()
	wantNoUpdateLost := u.count()

	t.Log("an old voter holds keys back, also while it is down")
	u.restart(n1, u.current)
	u.restart(n2, u.current)
	u.wantKeysRefused(n1, n3)
	u.stop(n3)
	u.wantKeysRefused(n2, n3)
	u.start(n3, u.current)

	t.Log("reads leave the way back open")
	for _, node := range voters {
		u.wantKeysServed(node, readsOfKeys)
	}
	u.ask(n1, "snapshot", "save", "backup") // its barrier raises nothing either
	u.wantRules(1, voters...)
	u.restart(n3, u.release)
	u.wantKeysRefused(n1, n3)
	u.restart(n3, u.current)

	t.Log("an old node without a vote holds keys back while it runs")
	u.cluster.UseBinary(u.release)
	observer, err := u.cluster.Join("")
	must(t, err)
	for _, node := range voters {
		u.wantKeysRefused(node, observer)
	}
	u.wantRules(1, voters...)
	// While a voter is down its peers keep their logs. Past their end, the release would ask for ever for a snapshot
	// that it cannot read.
	u.stop(n1)
	must(t, observer.Stop())

	t.Log("a write ends it")
	u.wantKeysServed(n2, writesOfKeys)
	u.wantProgress()
	u.wantTooOld(observer)
	u.start(n1, u.current)
	u.wantRules(2, voters...)
	u.stop(n3)
	u.wantTooOld(n3)
	u.start(n3, u.current)
	u.wantKeysServed(n3, nil)
	if body, err := n3.Get(bounded(t), "/v1/keys?key=a"); err != nil || !bytes.Contains(body, []byte(`"value":"2"`)) {
		t.Errorf("after the release has tried its data, %s has %s (%v)", n3.Name, body, err)
	}

	wantNoUpdateLost()
	wantStillHeld(voters...)
	for _, node := range voters {
		u.wantSound(node)
	}
}

// wantTooOld starts the release on a node's data, which it must refuse.
func (u *upgrade) wantTooOld(node *procs.Node) {
	u.t.Helper()
	log := node.Log()
	u.cluster.UseBinary(u.release)
	must(u.t, node.Start())
	eventually(u.t, node.Name+" of the release stops", func() bool { return !node.Running() })
	if node.Wait() == nil {
		u.t.Errorf("%s of the release exits with 0", node.Name)
	}
	// It finds out from the journal or a peer, or else from a checkpoint.
	if said := strings.TrimPrefix(node.Log(), log); !strings.Contains(said, "use a newer release") {
		wantPhrases(u.t, said, "this release is too old")
	}
	must(u.t, os.WriteFile(node.LogFile(), []byte(log), 0o600)) // the error was asked for
}

// In the fixture, keys are in the checkpoint, and not only in the journal.
func TestTheReleaseRefusesDataAndBackupsWithKeys(t *testing.T) {
	t.Parallel()
	release, err := procs.ReleaseBinary()
	must(t, err)
	const fixture = "testdata/format2"
	backup, data := filepath.Join(t.TempDir(), "backup"), t.TempDir()
	must(t, os.WriteFile(backup, unpack(t, fixture, fixtureBackup), 0o600))
	unpackData(t, fixture, data)
	for _, args := range [][]string{
		{"serve", "--data", data, "--listen", "127.0.0.1:0"}, {"snapshot", "restore", backup, "--data", t.TempDir()},
	} {
		cmd := exec.CommandContext(bounded(t), release, args...)
		cmd.Env = []string{}
		out, err := cmd.CombinedOutput()
		if err == nil {
			t.Errorf("the release accepts %v", args)
		}
		wantPhrases(t, string(out), "use a newer release")
	}
	must(t, coord.BackupDir(data, io.Discard))
}
