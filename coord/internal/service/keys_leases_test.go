package service

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/keys"
	"rubicon/coord/internal/keys/keyops"
	"rubicon/coord/internal/keys/mvcc"
)

func TestALeaseIsGoneOnlyWithItsKeysInEverySpace(t *testing.T) {
	ends := map[string]func(*cluster, *node, api.Grant){
		"revoke":  func(_ *cluster, n *node, g api.Grant) { n.revoke(g.Lease).ok() },
		"release": func(_ *cluster, n *node, g api.Grant) { n.release(g).ok() },
		"force":   func(_ *cluster, n *node, g api.Grant) { n.force(g.Name, api.Retry{}).ok() },
		"expiry": func(c *cluster, n *node, g api.Grant) {
			c.runUntil(2*ttl, func() bool { return n.Stats().Leases == 0 })
			want(t, "keys when it ends", n.Stats().Keys, 4)
			n.installFrom(n)
			n.putOn(g.Lease, "", "late").fails(api.CodeLeaseGone)
		},
	}
	for name, end := range ends {
		c, a, b, _ := newKeyCluster(t, Config{})
		hold := a.acquire("x").ok()
		for _, key := range []string{"a", "b", "moved"} {
			a.putOn(hold.Lease, "", key).ok()
		}
		a.putOn(hold.Lease, "other", "c").ok()
		a.put("moved", "").ok()
		shown := call(b, b.ShowLease, nobody, api.LeaseRequest{Lease: hold.Lease}).ok()
		want(t, "what is shown", fmt.Sprint(shown.Locks, shown.Keys), "[x] [{default a} {default b} {other c}]")
		w := b.watchKeys(api.WatchKeysRequest{After: new(int64(5))})
		end(c, b, hold)
		want(t, name+": keys at the answer", b.Stats().Keys, 1)
		want(t, name+": the events", heard(w), "events@6 deleted:a deleted:b")
		c.wantOneState()
		c.run(2 * api.RequestMemory)
		want(t, name+": what is left", b.leftovers(), " state")
	}
}

func TestALeaseIsItsTenants(t *testing.T) {
	_, a, _, _ := newKeyCluster(t, Config{})
	owner := Caller{Tenant: "owner"}
	put := api.PutKeyRequest{Key: "k", Value: new(""), Lease: a.grantLease(owner, ttl)}
	a.putKey(put).fails(api.CodeLeaseGone)
	a.putOn("nonsense", "", "k").fails(api.CodeLeaseGone)
	call(a, a.PutKey, owner, put).ok()
	want(t, "the entry's tenant", a.get("k").ok().Tenant, "owner")
}

func TestNumberedLeases(t *testing.T) {
	const space, number = api.DefaultSpace, -7
	c, a, b, d := newKeyCluster(t, Config{})
	reply := func(method func(Caller, string, int64, func(keys.Reply, *api.Error)), caller Caller) keys.Reply {
		return begin(a, func(done func(keys.Reply, *api.Error)) { method(caller, space, number, done) }).ok()
	}
	put := func(n *node) keys.Reply {
		txn := &mvcc.Txn{Then: []mvcc.Op{{Kind: mvcc.Put, Span: mvcc.Span{Key: "k"}, Lease: keyops.Numbered(space, number)}}}
		return begin(n, func(done func(keys.Reply, *api.Error)) { n.Transact(nobody, space, txn, api.Retry{}, done) }).ok()
	}
	show := func() keys.LeaseInfo {
		return begin(d, func(done func(keys.LeaseInfo, *api.Error)) { d.ShowNumbered(nobody, space, number, true, done) }).ok()
	}
	want(t, "a put before the grant", put(b).Err, mvcc.ErrLeaseNotFound)
	want(t, "the number", keyops.Number(a.grantNumbered(number, ttl).ok().Lease.ID), number)
	want(t, "a second grant", b.grantNumbered(number, ttl).ok().Err, keyops.ErrLeaseExists)
	picked := keyops.Number(b.grantNumbered(0, time.Hour).ok().Lease.ID)
	a.grantLease(nobody, time.Hour)
	listed := begin(d, func(done func(keys.Later[[]int64], *api.Error)) { d.ListNumbered(nobody, space, done) }).ok()()
	want(t, "the list", fmt.Sprint(listed), fmt.Sprint([]int64{picked, number}))
	want(t, "the put", put(b).Revision, 2)

	c.run(ttl / 2)
	position := len(c.log)
	want(t, "the renewal", reply(b.RenewNumbered, nobody).Lease.TTL, ttl)
	want(t, "what it touches", len(c.footprintsSince(position)[0]), 1)
	c.run(ttl * 3 / 4)
	want(t, "its keys", fmt.Sprint(slices.Collect(show().Keys)), "[k]")
	want(t, "a stranger's renewal", reply(b.RenewNumbered, Caller{Tenant: "other"}).Err, mvcc.ErrLeaseNotFound)
	want(t, "a stranger's revocation", reply(b.RevokeNumbered, Caller{Tenant: "other"}).Err, mvcc.ErrLeaseNotFound)
	want(t, "the revision of the revocation", reply(b.RevokeNumbered, nobody).Revision, 3)
	want(t, "it is found", show().Found, false)

	a.grantNumbered(number, ttl).ok()
	put(a)
	c.runUntil(2*ttl, func() bool { return b.Stats().Leases == 2 })
	b.grantNumbered(number, ttl).ok()
	want(t, "keys of the last lease with that number", b.Stats().Keys, 0)
	c.wantOneState()
}
