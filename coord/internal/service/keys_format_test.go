package service

import (
	"encoding/hex"
	"flag"
	"os"
	"strings"
	"testing"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys"
)

var rewriteRules2 = flag.Bool("rewrite-rules2", false, "write testdata/rules2.txt anew, which breaks stored data once rules 2 are released")

// The fixture has each kind of operation on keys as a journal stores it, and last the snapshot that they lead to.
func TestOperationsAndSnapshotsOfTheSecondRulesKeepTheirBytes(t *testing.T) {
	const fixture = "testdata/rules2.txt"
	c, a, _, _ := newKeyCluster(t, Config{})
	c.id = RestoredCluster("new", a.Wall())
	a.installFrom(a)
	c.nodes = c.nodes[:1]
	hold := a.acquire("x").ok()
	a.putOn(hold.Lease, "other", "gone").ok()
	a.compact(a.put("big", strings.Repeat("v", 257), guard(hold)).ok().Revision)
	call(a, a.Txn, nobody, api.TxnRequest{Retry: retry("t", 1), If: []api.Condition{{Key: "n", Exists: new(false)}}, Then: []api.TxnOp{
		{Add: &api.AddKeyRequest{Key: "n"}}, {Get: &api.GetKeysRequest{Key: "big"}}, {Get: &api.GetKeysRequest{Prefix: "b"}},
		{Delete: &api.DeleteKeysRequest{Prefix: "b"}},
	}}).ok()
	a.release(hold).ok()
	a.putOn(a.grantNumbered(1, ttl).ok().Lease.ID.String(), "", "leased").ok()
	a.grantNumbered(2, ttl).ok()
	for _, method := range []func(Caller, string, int64, func(keys.Reply, *api.Error)){a.RenewNumbered, a.RevokeNumbered} {
		begin(a, func(done func(keys.Reply, *api.Error)) { method(nobody, api.DefaultSpace, 2, done) }).ok()
	}
	var lines []string
	for _, cmd := range c.log {
		lines = append(lines, hex.EncodeToString(cmd.Ops[0].Payload))
	}
	got := strings.Join(append(lines, hex.EncodeToString(snapshotOf(a.Service))), "\n") + "\n"
	if *rewriteRules2 {
		want(t, "writing the fixture", os.WriteFile(fixture, []byte(got), 0o600), nil)
	}
	stored, err := os.ReadFile(fixture)
	want(t, "reading the fixture", err, nil)
	want(t, "the bytes", got, string(stored))

	snapshot := snapshotOf(a.Service)
	for end := range snapshot {
		if _, err := a.Load(strings.NewReader(string(snapshot[:end]))); err == nil {
			t.Fatalf("the first %d bytes pass for a snapshot", end)
		}
	}
	a.installFrom(a)
	want(t, "the snapshot once loaded", string(snapshotOf(a.Service)), string(snapshot))
}
