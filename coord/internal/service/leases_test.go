package service

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/leasing"
)

// passesOn queues for a name, and returns when it was granted.
func (n *node) passesOn(name string) time.Duration {
	n.cluster.Helper()
	next := n.queue(name, lasting(api.MaxTTL))
	next.ok()
	return next.at
}

func TestLockPassesOnRightAfterTheTTL(t *testing.T) {
	for name, test := range map[string]struct {
		fault func(a, b *node)
		most  time.Duration
	}{
		"all nodes are well":    {func(_, _ *node) {}, 5 * time.Millisecond},
		"the serving node died": {func(a, _ *node) { a.frozen = true }, 60 * time.Millisecond},
		"the next one died too": {func(a, b *node) { a.frozen, b.frozen = true, true }, 120 * time.Millisecond},
		"wall clocks jump":      {func(a, b *node) { a.skew, b.skew = time.Hour, -time.Hour }, 5 * time.Millisecond}, // etcd 12291
	} {
		t.Run(name, func(t *testing.T) {
			c, a, b, d := newCluster(t)
			hold := b.acquire("x").ok()
			c.run(ttl - 2*roundTrip)
			sent := c.now
			a.renew(hold).ok()
			test.fault(a, b)
			before := len(c.log)
			wantBetween(t, "the lease", d.passesOn("x")-sent, ttl, ttl+test.most)
			c.run(time.Second)
			want(t, "operations, the waiter's and one expiry", len(c.footprintsSince(before)), 2)
			want(t, "expiries", d.Stats().Expiries, 1)
		})
	}
}

// etcd 11456
func TestWaiterWhoseLeaseEndsIsNeverGranted(t *testing.T) {
	c, a, b, d := newCluster(t)
	hold := a.acquire("x", lasting(time.Hour)).ok()
	lease := b.grantLease(nobody, ttl)
	sent := c.now
	silent, alive := b.queue("x", onLease(lease), attempt("1", 1)), d.queue("x")
	c.run(2 * ttl)
	silent.fails(api.CodeLeaseGone)
	wantBetween(t, "its wait", silent.at-sent, ttl, ttl+5*roundTrip)
	a.release(hold)
	alive.ok()
}

// etcd 11457
func TestHolderThatWakesLateTouchesNothing(t *testing.T) {
	_, a, b, _ := newCluster(t)
	old := a.acquire("x").ok()
	now := b.queue("x").ok()
	wantLater(t, now, old)
	a.check(old).fails(api.CodeNotHeld)
	a.renew(old).fails(api.CodeNotHeld)
	a.update(old, "stale", api.Retry{}).fails(api.CodeNotHeld)
	a.renewLease(old.Lease).fails(api.CodeLeaseGone)
	want(t, "released", a.release(old).ok().Released, false)
	want(t, "value", a.check(now).ok().Value, "")
}

// redlock-rb 36
func TestRenewalThatRacesExpiryWinsOrLosesEverywhere(t *testing.T) {
	outcomes := map[bool]int{}
	for i := range 3 * 9 {
		c, a, _, _ := newCluster(t)
		hold := a.acquire("x").ok()
		c.run(ttl + time.Duration(i/3-4)*roundTrip/2)
		sent := c.now
		renewal := c.nodes[i%3].renew(hold)
		renewal.wait()
		if outcomes[renewal.err == nil]++; renewal.err == nil {
			wantBetween(t, "the lease", a.passesOn("x")-sent, ttl, ttl+5*roundTrip)
		}
		for _, n := range c.nodes {
			n.renew(hold).fails(api.CodeNotHeld)
		}
	}
	want(t, "both outcomes came", len(outcomes), 2)
}

func TestStalledNodeEndsNoHealthyLease(t *testing.T) {
	c, a, b, _ := newCluster(t)
	hold := b.acquire("x").ok()
	b.behind = true
	for range 6 {
		c.run(ttl / 2)
		a.renew(hold).ok()
	}
	want(t, "it tried", slices.ContainsFunc(c.log[1:], func(cmd command) bool { return cmd.Leader == "b" }), true)
	b.behind = false
	c.run(ttl / 2)
	b.check(hold).ok()
}

// etcd 9888
func TestRestartsLengthenNoLease(t *testing.T) {
	for name, restart := range map[string]func(n, peer *node){
		"from the journal": func(n, _ *node) { n.restart() },
		"from a snapshot":  func(n, peer *node) { n.start(); n.installFrom(peer) },
	} {
		t.Run(name, func(t *testing.T) {
			c, a, _, _ := newCluster(t)
			const count = leasing.AgesPerNote + 10
			for i := range count {
				a.acquire(fmt.Sprint("n", i))
			}
			for i := range 3 {
				c.run(3 * time.Second)
				restart(c.nodes[i], c.nodes[(i+1)%3])
			}
			c.run(time.Second)
			want(t, "locks at the TTL", a.Stats().Locks, count)
			c.run(300 * time.Millisecond)
			want(t, "locks soon after", a.Stats().Locks, 0)
		})
	}
}

func TestLostQuestionsAreAskedAgain(t *testing.T) {
	c, a, b, d := newCluster(t)
	a.acquire("x").ok()
	c.run(ttl / 2)
	b.deaf = true
	b.restart()
	c.run(time.Second)
	b.deaf = false
	c.run(time.Second)
	a.frozen, d.frozen = true, true
	wantBetween(t, "the lease", b.passesOn("x"), ttl, ttl+300*time.Millisecond)
}

func TestNodeThatAppliesARenewalLateAsksItsAge(t *testing.T) {
	c, a, b, d := newCluster(t)
	c.run(2 * time.Second)
	b.frozen = true
	sent := c.now
	a.acquire("x").ok()
	c.run(ttl / 2)
	b.frozen = false
	c.run(time.Second)
	a.frozen, d.frozen = true, true
	wantBetween(t, "the lease", b.passesOn("x")-sent, ttl, ttl+300*time.Millisecond)
}

func TestAgeOfAnEarlierRenewalIsIgnored(t *testing.T) {
	c, a, b, d := newCluster(t)
	hold := a.acquire("x").ok()
	c.run(ttl / 2)
	d.behind = true
	sent := c.now
	a.renew(hold).ok()
	a.frozen = true
	b.restart()
	wantBetween(t, "the lease", b.passesOn("x")-sent, ttl, ttl+300*time.Millisecond)
}

func TestLeaseThatNoNodeKnowsTheAgeOfStartsAnew(t *testing.T) {
	c, a, _, _ := newCluster(t)
	a.acquire("x").ok()
	c.run(ttl - time.Second)
	restarted := c.now
	for _, n := range c.nodes {
		n.restart()
	}
	wantBetween(t, "the lease", a.passesOn("x")-restarted, ttl, ttl+5*roundTrip)
}

func TestLocksOnOneLeaseDoNotConflict(t *testing.T) {
	c, a, b, _ := newCluster(t)
	lease := a.grantLease(nobody, ttl)
	x := a.acquire("x", onLease(lease)).ok()
	w := a.acquire("w", onLease(lease)).ok()
	before := len(c.log)
	a.release(x)
	a.acquire("y", onLease(lease))
	b.acquire("z", onLease(lease))
	a.renewLease(lease)
	b.renew(w).ok()
	footprints := c.footprintsSince(before)
	want(t, "operations", len(footprints), 5)
	for i, f := range footprints {
		if j := slices.IndexFunc(footprints[:i], f.Conflicts); j >= 0 {
			t.Errorf("%v conflicts with %v", f, footprints[j])
		}
	}
	want(t, "its locks", fmt.Sprint(call(b, b.ShowLease, nobody, api.LeaseRequest{Lease: lease}).ok().Locks), "[w y z]")
}

func TestLeaseIsReportedGoneOnlyWhenItHoldsNothing(t *testing.T) {
	c, a, b, d := newCluster(t)
	lease := a.grantLease(nobody, ttl)
	a.fill(lease, 2500).ok() // more than one operation evicts
	early := a.acquire("n2500", onLease(lease), waitFor(time.Hour), attempt("1", 1))
	early.open()
	revoked := a.revoke(lease)
	c.run(roundTrip)
	a.frozen = true
	answers := []*answer[api.Lease]{b.renewLease(lease), call(d, d.ShowLease, nobody, api.LeaseRequest{Lease: lease}), b.revoke(lease)}
	taking := d.acquire("new", onLease(lease))
	c.runUntil(time.Second, func() bool {
		return taking.done || slices.ContainsFunc(answers, func(a *answer[api.Lease]) bool { return a.done })
	})
	want(t, "the revoke was answered", revoked.done, false)
	want(t, "locks at the first answer", b.Stats().Locks, 0)
	for _, gone := range answers {
		gone.fails(api.CodeLeaseGone)
	}
	taking.fails(api.CodeLeaseGone)
	a.frozen = false
	want(t, "the TTL", time.Duration(revoked.ok().TTL), ttl)
	early.fails(api.CodeLeaseGone)
	c.run(time.Second)
	c.wantNothingLeft()
}

func TestTenantCannotSeeOrTouchAnothersLease(t *testing.T) {
	c, a, b, _ := newCluster(t)
	alice, bob, admin := Caller{Tenant: "alice"}, Caller{Tenant: "bob"}, Caller{Tenant: "ops", Admin: true}
	sent := c.now
	lease := api.LeaseRequest{Lease: a.grantLease(alice, ttl)}
	hold := a.acquireAs(alice, "x", onLease(lease.Lease), attempt("1", 1)).ok()
	c.run(ttl / 2)

	unknown := call(b, b.ShowLease, bob, api.LeaseRequest{Lease: "no-such-lease"}).fails(api.CodeLeaseGone).Message
	for _, method := range []func(Caller, api.LeaseRequest, func(api.Lease, *api.Error)){b.ShowLease, b.RenewLease, b.RevokeLease} {
		want(t, "message", call(b, method, bob, lease).fails(api.CodeLeaseGone).Message, unknown)
	}
	b.acquireAs(bob, "y", onLease(lease.Lease)).fails(api.CodeLeaseGone)
	b.acquireAs(bob, "x", attempt("1", 2)).fails(api.CodeBusy)
	call(b, b.Renew, bob, holdOf(hold)).fails(api.CodeForbidden)
	call(b, b.Update, bob, api.UpdateRequest{Name: "x", Token: hold.Token}).fails(api.CodeForbidden)
	call(b, b.Release, bob, api.ReleaseRequest{Name: "x", Token: hold.Token}).fails(api.CodeForbidden)
	want(t, "released by her request id", call(b, b.Release, bob, api.ReleaseRequest{Name: "x", Retry: retry("1", 1)}).ok().Released, false)
	want(t, "leases listed", len(call(b, b.ListLeases, bob, api.ListLeasesRequest{}).ok().Leases), 0)
	want(t, "the tenant, by which the lease is hidden", call(b, b.Check, bob, holdOf(hold)).ok().Tenant, "alice")

	want(t, "leases an admin sees", len(call(b, b.ListLeases, admin, api.ListLeasesRequest{}).ok().Leases), 1)
	call(b, b.ShowLease, admin, lease).ok()
	wantBetween(t, "the lease", b.passesOn("x")-sent, ttl, ttl+5*roundTrip)
	call(b, b.RevokeLease, admin, api.LeaseRequest{Lease: a.grantLease(alice, ttl)}).ok()
}

func TestPagesOfLeasesHaveOnlyTheCallersOwn(t *testing.T) {
	_, a, _, _ := newCluster(t)
	var own, listed []string
	for range 10 {
		own = append(own, a.grantLease(nobody, ttl))
		for range 3 {
			a.grantLease(Caller{Tenant: "other"}, ttl)
		}
	}
	for req := (api.ListLeasesRequest{Limit: 3}); len(listed) == 0 || req.After != ""; {
		page := call(a, a.ListLeases, nobody, req).ok()
		for _, l := range page.Leases {
			listed = append(listed, l.Lease)
		}
		if req.After = page.Next; page.Next != "" {
			want(t, "next", page.Next, listed[len(listed)-1])
		}
	}
	slices.Sort(own)
	want(t, "leases", fmt.Sprint(listed), fmt.Sprint(own))
	call(a, a.ListLeases, nobody, api.ListLeasesRequest{After: "nowhere"}).fails(api.CodeInvalid)
}
