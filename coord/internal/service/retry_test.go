package service

import (
	"fmt"
	"testing"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/locking"
	"rubicon/coord/internal/proposer"
)

// hazelcast 7343
func TestLostRepliesGiveOneHoldAndFreeNoLaterOne(t *testing.T) {
	c, a, b, d := newCluster(t)
	lost := a.acquire("x", attempt("1", 1)).ok()
	c.run(ttl / 2)
	again := b.acquire("x", attempt("1", 2)).ok()
	want(t, "token", again.Token, lost.Token)
	want(t, "lease", again.Lease, lost.Lease)
	want(t, "the time left", time.Duration(again.ExpiresIn), ttl)
	want(t, "released", b.release(again).ok().Released, true)

	later := d.acquire("x").ok()
	want(t, "released by token again", a.release(again).ok().Released, false)
	want(t, "released by request again", a.cancel("x", "1").ok().Released, false)
	a.acquire("x", attempt("1", 3)).fails(api.CodeCancelled)
	a.check(later).ok()
}

func TestRepeatWithOtherArgumentsIsInvalid(t *testing.T) {
	_, a, b, _ := newCluster(t)
	lease, other := a.grantLease(nobody, ttl), a.grantLease(nobody, ttl)
	own, onShared := attempt("1", 2), attempt("2", 2)
	a.acquire("x", own).ok()
	a.acquire("y", onShared, onLease(lease)).ok()
	for _, changed := range []*acquiring{
		b.acquire("z", own), b.acquire("x z", own), b.acquire("x", own, shared(0)), b.acquire("x", own, ownedBy("new")),
		b.acquire("x", own, lasting(time.Minute)), b.acquire("x", own, onLease(lease)),
		b.acquire("z", onShared, onLease(lease)), b.acquire("y", onShared, onLease(other)), b.acquire("y", onShared),
	} {
		changed.fails(api.CodeInvalid)
	}
	a.wantClaims("z", 0, 0)
}

func TestEveryCopyOfAWaitingAcquireGetsTheOneGrant(t *testing.T) {
	_, a, b, d := newCluster(t)
	hold := a.acquire("x").ok()
	first, second := b.queue("x", attempt("1", 1)), d.queue("x", attempt("1", 2))
	a.wantClaims("x", 1, 1)
	a.release(hold)
	want(t, "token", first.ok().Token, second.ok().Token)
}

func TestCancelThatRacesAGrantLeavesNothingHeld(t *testing.T) {
	for _, grantFirst := range []bool{false, true} {
		_, a, b, d := newCluster(t)
		hold := a.acquire("x").ok()
		racer, next := b.queue("x", attempt("1", 1)), b.queue("x")
		d.slow, a.slow = grantFirst, !grantFirst
		released, cancelled := a.release(hold), d.cancel("x", "1")
		racer.wait()
		d.slow, a.slow = false, false
		released.ok()
		want(t, "the cancel ended a hold", cancelled.ok().Released, grantFirst)
		if !grantFirst {
			racer.fails(api.CodeCancelled)
		}
		a.check(next.ok()).ok()
		a.wantClaims("x", 1, 0)
	}
}

func TestLateCopyFromAPausedNodeTakesNothing(t *testing.T) {
	for name, test := range map[string]struct {
		meanwhile func(*node)
		code      api.Code
	}{
		"released": {func(n *node) { n.release(n.acquire("x", attempt("1", 2)).ok()).ok() }, api.CodeCancelled},
		"released as settled, though it was not": {func(n *node) {
			g := n.acquire("x", attempt("1", 2)).ok()
			call(n, n.Release, nobody, api.ReleaseRequest{Name: "x", Token: g.Token, Settled: true}).ok()
		}, api.CodeCancelled},
		"cancelled before it came": {func(n *node) { n.cancel("x", "1").ok() }, api.CodeCancelled},
		"forced": {func(n *node) {
			n.acquire("x", attempt("1", 2)).ok()
			n.force("x", api.Retry{}).ok()
		}, api.CodeCancelled},
		"expired": {func(n *node) { n.acquire("x", attempt("1", 2)).ok() }, api.CodeLeaseGone},
		"refused": {func(n *node) {
			n.acquire("x").ok()
			n.acquire("x", attempt("1", 2)).fails(api.CodeBusy)
		}, api.CodeBusy},
	} {
		t.Run(name, func(t *testing.T) {
			c, a, b, _ := newCluster(t)
			late := b.acquire("x", attempt("1", 1))
			b.frozen = true
			test.meanwhile(a)
			c.run(api.RequestMemory - roundTrip)
			b.frozen = false
			late.fails(test.code)
			a.wantClaims("x", 0, 0)
			c.run(api.RequestMemory + time.Minute)
			c.wantNothingLeft()
		})
	}
}

func TestLateUpdateHarmsNoLaterValue(t *testing.T) {
	_, a, b, _ := newCluster(t)
	hold := a.acquire("x").ok()
	b.slow = true
	late := b.update(hold, "old", retry("1", 1))
	want(t, "value", a.update(hold, "old", retry("1", 2)).ok().Value, "old")
	a.update(hold, "new", retry("2", 1)).ok()
	b.slow = false
	late.ok()
	want(t, "value", a.check(hold).ok().Value, "new")
}

func TestRepeatedForceHarmsNoLaterHolder(t *testing.T) {
	_, a, b, _ := newCluster(t)
	first := a.acquire("x").ok()
	next := a.queue("x")
	want(t, "forced", b.force("x", retry("1", 1)).ok().Released, true)
	want(t, "the repeat's answer", a.force("x", retry("1", 2)).ok().Released, true)
	want(t, "forced by an old token", a.force("x", api.Retry{}, first.Token).ok().Released, false)
	a.check(next.ok()).ok()

	want(t, "forced when free", a.force("y", retry("2", 1)).ok().Released, false)
	later := a.acquire("y").ok()
	a.force("y", retry("2", 2)).ok()
	a.check(later).ok()
}

func TestRepeatedLeaseGrantFindsItsLeaseButNeverRevivesIt(t *testing.T) {
	_, a, b, _ := newCluster(t)
	req := api.GrantLeaseRequest{Retry: retry("1", 1)}
	lease := call(a, a.GrantLease, nobody, req).ok().Lease
	want(t, "lease", call(b, b.GrantLease, nobody, req).ok().Lease, lease)
	call(b, b.GrantLease, nobody, api.GrantLeaseRequest{Retry: req.Retry, TTL: new(api.Duration(time.Minute))}).fails(api.CodeInvalid)
	a.revoke(lease).ok()
	want(t, "the id returned", call(b, b.GrantLease, nobody, req).ok().Lease == lease, false)
	a.renewLease(lease).fails(api.CodeLeaseGone)
}

func TestNodeThatHasNotSeenAGrantActsOnItAllTheSame(t *testing.T) {
	c, a, b, _ := newCluster(t)
	b.behind = true
	x, y := a.acquire("x").ok(), a.acquire("y").ok()
	a.acquire("z", shared(0)).ok()
	a.acquire("z", shared(0)).ok()
	released, renewed, forced := b.release(x), b.renew(y), b.force("z", api.Retry{})
	b.behind = false
	want(t, "released", released.ok().Released, true)
	want(t, "forced", forced.ok().Released, true)
	want(t, "the time left", time.Duration(renewed.ok().ExpiresIn), ttl)
	a.release(y).ok()
	c.wantNothingLeft()
}

// hazelcast 26526
func TestEverNewNamesLeaveNothingBehind(t *testing.T) {
	c, a, b, _ := newCluster(t)
	cycles := func(settled bool, options func(id string) option) (first api.Grant) {
		var holds []*acquiring
		for i := range 300 {
			holds = append(holds, a.acquire(fmt.Sprint("n", i), options(fmt.Sprint(len(c.log), "-", i))))
		}
		for _, h := range holds {
			call(b, b.Release, nobody, api.ReleaseRequest{Name: h.ok().Name, Token: h.value.Token, Settled: settled})
		}
		c.run(2 * roundTrip)
		return holds[0].value
	}
	first := cycles(false, ownedBy)
	c.wantNothingLeft()
	cycles(true, func(id string) option { return attempt(id, 1) })
	c.wantNothingLeft()

	cycles(false, func(id string) option { return attempt(id, 2) })
	a.acquire("brief", attempt("1", 1))
	a.cancel("brief", "1").ok() // in the command of its grant, so that its token must be kept
	want(t, "something is kept for now", a.leftovers() != "", true)
	a.frozen = true // it would sweep first
	c.run(api.RequestMemory + 10*time.Second)
	a.frozen = false
	c.run(10 * time.Second)
	c.wantNothingLeft()
	wantLater(t, a.acquire("n0").ok(), first)
}

func TestANodeThatDoesNotServeKeepsNoGarbage(t *testing.T) {
	c, a, _, follower := newCluster(t)
	follower.view.Serving = false
	for i := range 2 * proposer.MaxStepsPerTick {
		name := fmt.Sprint("n", i)
		a.release(a.acquire(name, attempt(name, 2)).ok()).ok()
	}
	want(t, "something is kept for now", peek(follower.Service, "locks.ledger.garbage.items").Len() > 0, true)
	c.run(api.RequestMemory + 2*locking.SweepWait)
	c.wantNothingLeft()
}

func TestGarbageOutlastsAnOutageAndIsThenSwept(t *testing.T) {
	c, a, _, _ := newCluster(t)
	a.release(a.acquire("x", attempt("1", 2)).ok()).ok()
	for _, n := range c.nodes {
		n.cut()
	}
	c.run(api.RequestMemory + 2*locking.SweepWait)
	for _, n := range c.nodes {
		n.heal()
	}
	c.run(api.RequestMemory + 10*time.Second)
	c.wantNothingLeft()
}

func TestAnyNodeKnowsARepeatThatHasAClaim(t *testing.T) {
	c, a, b, _ := newCluster(t)
	req := &api.AcquireRequest{Name: "x", Retry: retry("1", 2)}
	want(t, "before", b.HasClaim(nobody, req), false)
	grant := a.acquire("x", attempt("1", 1)).ok()
	c.run(roundTrip)
	want(t, "while it holds", b.HasClaim(nobody, req), true)
	want(t, "for another tenant", b.HasClaim(Caller{Tenant: "other"}, req), false)
	b.release(grant).ok()
	want(t, "afterwards", b.HasClaim(nobody, req), false)
}
