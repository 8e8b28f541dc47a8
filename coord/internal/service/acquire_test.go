package service

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
)

func TestWaitersAreServedInOrderOnAnyNode(t *testing.T) {
	c, a, b, _ := newCluster(t)
	hold := a.acquire("x", ownedBy("first")).ok()
	want(t, "waited", hold.Waited, false)
	want(t, "the holder named", b.acquire("x").fails(api.CodeBusy).Holders[0].Owner, "first")
	var waiters []*acquiring
	for i := range 12 {
		waiters = append(waiters, c.nodes[i%3].queue("x"))
		want(t, "place", waiters[i].place.Position, i+1)
	}
	for _, w := range waiters {
		want(t, "granted early", w.done, false)
		want(t, "released", b.release(hold).ok().Released, true)
		wantLater(t, w.ok(), hold)
		hold = w.value
		want(t, "waited", hold.Waited, true)
	}
	a.release(hold).ok()
	c.wantNothingLeft()
}

// curator 796
func TestSharedRequestDoesNotPassAnExclusiveOne(t *testing.T) {
	_, a, b, d := newCluster(t)
	reader := a.acquire("x", shared(0)).ok()
	writer := b.queue("x")
	d.acquire("x", shared(0)).fails(api.CodeBusy)
	late, later := d.queue("x", shared(0)), a.queue("x", shared(0))
	a.release(reader)
	writer.ok()
	late.open()
	a.release(writer.value)
	wantLater(t, later.ok(), late.ok())
}

func TestSemaphoreAdmitsItsLimit(t *testing.T) {
	_, a, b, _ := newCluster(t)
	first := a.acquire("x", shared(2)).ok()
	b.acquire("x", shared(2)).ok()
	third := b.queue("x", shared(2))
	want(t, "the limit is named", strings.Contains(a.acquire("x", shared(3)).fails(api.CodeLimitMismatch).Message, "limit of 2"), true)
	a.release(first)
	third.ok()
	a.wantClaims("x", 2, 0)
}

// etcd 11360
func TestTwoAcquiresOnOneLeaseAreTwoCallers(t *testing.T) {
	_, a, b, _ := newCluster(t)
	lease := a.grantLease(nobody, ttl)
	first := a.acquire("x", onLease(lease)).ok()
	b.acquire("x", onLease(lease)).fails(api.CodeBusy)
	second := b.queue("x", onLease(lease), attempt("2", 1))
	a.release(first)
	wantLater(t, second.ok(), first)
}

func TestSeveralNamesAreTakenTogether(t *testing.T) {
	c, a, b, d := newCluster(t)
	y := a.acquire("y").ok()
	b.acquire("x y").fails(api.CodeBusy)
	a.wantClaims("x", 0, 0)
	one, other := b.queue("x y"), d.queue("y x")
	want(t, "the name waited for", one.place.Name, "y")
	a.wantClaims("x", 1, 1)
	a.release(y)
	for _, w := range []*acquiring{one, other} {
		g := w.ok()
		want(t, "the first name's token", g.Token, g.Tokens[g.Name])
		a.acquire("z", onLease(g.Lease)).fails(api.CodeInvalid)
		a.release(api.Grant{Name: "x", Token: g.Tokens["x"]}).ok()
		a.renewLease(g.Lease).ok()
		a.release(api.Grant{Name: "y", Token: g.Tokens["y"]}).ok()
		a.renewLease(g.Lease).fails(api.CodeLeaseGone)
	}
	c.wantNothingLeft()
}

func TestWaiterThatLosesOneNameLeavesTheOthers(t *testing.T) {
	_, a, b, _ := newCluster(t)
	y := a.acquire("y").ok()
	both := b.queue("x y", onLease(a.grantLease(nobody, ttl)), attempt("1", 1))
	a.force("x", api.Retry{})
	a.release(y) // in the same command, so y is granted before the waiter can leave
	both.fails(api.CodeCancelled)
	a.wantClaims("y", 0, 0)
}

// consul 2399
func TestWaitRunsOutOnTimeWhileOthersComeAndGo(t *testing.T) {
	c, a, b, d := newCluster(t)
	a.acquire("x", ownedBy("holder")).ok()
	sent := c.now
	timed := b.queue("x", waitFor(2*time.Second))
	for range 5 {
		d.acquire("x", waitFor(300*time.Millisecond)).fails(api.CodeBusy)
	}
	want(t, "the holder named", timed.fails(api.CodeBusy).Holders[0].Owner, "holder")
	wantBetween(t, "the wait", timed.at-sent, 2*time.Second, 2*time.Second+2*roundTrip)
	a.wantClaims("x", 1, 0)
}

func TestOthersEndTheWaitOfADeadNodesCaller(t *testing.T) {
	c, a, b, _ := newCluster(t)
	a.acquire("x").ok()
	b.queue("x", waitFor(time.Second), attempt("1", 1))
	b.frozen = true
	c.run(900 * time.Millisecond)
	a.wantClaims("x", 1, 1)
	c.run(200 * time.Millisecond)
	a.wantClaims("x", 1, 0)
	a.acquire("x", waitFor(time.Second), attempt("1", 2)).fails(api.CodeBusy)
}

func TestGrantThatBeatsTheTimeOutStands(t *testing.T) {
	c, a, b, _ := newCluster(t)
	hold := a.acquire("x").ok()
	waiter := b.queue("x", waitFor(time.Second), lasting(time.Hour))
	b.slow = true
	c.runUntil(time.Minute, func() bool { return len(b.pending) > 0 })
	a.release(hold).ok()
	b.slow = false
	c.run(time.Second)
	a.check(waiter.ok()).ok()
}

func TestOwnLeaseLivesThroughTheWaitAndIsNearlyWholeAtTheGrant(t *testing.T) {
	for _, waited := range []time.Duration{20 * time.Millisecond, 300 * time.Millisecond, 7300 * time.Millisecond} {
		c, a, b, _ := newCluster(t)
		hold := a.acquire("x").ok()
		waiter := b.queue("x", lasting(time.Second))
		c.run(waited)
		a.release(hold)
		left := time.Duration(waiter.ok().ExpiresIn)
		wantBetween(t, "the time left", left, 950*time.Millisecond, time.Second)
		next := a.queue("x")
		next.ok()
		wantBetween(t, "how long it lasted", next.at-waiter.at, left, left+3*roundTrip)
	}
}

func TestHangUpWithoutARequestIDLeavesNothing(t *testing.T) {
	for _, when := range []string{"proposed", "waiting", "granted"} {
		t.Run(when, func(t *testing.T) {
			c, a, b, _ := newCluster(t)
			hold := a.acquire("x").ok()
			w := b.acquire("x", waitFor(time.Hour))
			if when != "proposed" {
				w.open()
			}
			if when == "granted" {
				a.release(hold)
				w.ok()
			}
			b.HangUp(w.handle)
			a.release(hold).ok()
			a.wantClaims("x", 0, 0)
			want(t, "answered", w.done, when == "granted")
			c.wantNothingLeft()
		})
	}
}

// etcd 6810
func TestHangUpWithARequestIDKeepsThePlaceAndTheGrant(t *testing.T) {
	c, a, b, d := newCluster(t)
	hold := a.acquire("x", lasting(time.Hour)).ok()
	b.HangUp(b.queue("x", attempt("1", 1)).handle)
	behind := d.queue("x")
	c.run(ttl / 2)
	again := a.queue("x", attempt("1", 2))
	want(t, "place", again.place.Position, 1)
	c.run(2 * ttl)
	a.release(hold)
	again.ok()
	a.HangUp(again.handle)
	behind.open()
	a.check(again.value).ok()
}

func TestPlaceOfACallerThatStaysAwayEndsWithItsLease(t *testing.T) {
	c, a, b, _ := newCluster(t)
	a.acquire("x", lasting(time.Hour)).ok()
	b.HangUp(b.queue("x", attempt("1", 1)).handle)
	c.run(ttl)
	a.wantClaims("x", 1, 0)
	a.acquire("x", waitFor(time.Hour), attempt("1", 2)).fails(api.CodeLeaseGone)
}

func TestWithdrawalLosesOnlyToAGrant(t *testing.T) {
	_, a, b, _ := newCluster(t)
	hold := a.acquire("x").ok()
	early := b.acquire("x", waitFor(time.Hour))
	b.Withdraw(early.handle)
	early.fails(api.CodeCancelled)
	queued := b.queue("x")
	b.Withdraw(queued.handle)
	queued.fails(api.CodeCancelled)

	late := b.queue("x")
	a.release(hold)
	b.Withdraw(late.handle)
	a.check(late.ok()).ok()
	a.wantClaims("x", 1, 0)
}

// etcd 7593
func TestNodeWithoutAMajorityFailsEverything(t *testing.T) {
	_, a, b, _ := newCluster(t)
	hold := a.acquire("x").ok()
	anonymous, named := b.queue("x"), b.queue("x", attempt("1", 1))
	proposed, reading := b.acquire("y", waitFor(time.Hour)), b.check(hold)
	b.cut()
	for _, w := range []*acquiring{anonymous, named, proposed} {
		want(t, "answered at once", w.done, true)
		w.fails(api.CodeUnknown)
	}
	reading.fails(api.CodeUnavailable)
	b.acquire("z").fails(api.CodeUnavailable)
	b.renew(hold).fails(api.CodeUnavailable)
	call(b, b.ListLeases, nobody, api.ListLeasesRequest{}).fails(api.CodeUnavailable)

	b.heal()
	a.wantClaims("x", 1, 1)
	a.wantClaims("y", 0, 0)
	want(t, "place", a.queue("x", attempt("1", 2)).place.Position, 1)
}

func TestOverloadedNodeStillRenewsAndReleases(t *testing.T) {
	_, a, _, _ := newCluster(t)
	hold := a.acquire("x").ok()
	a.overloaded = true
	a.acquire("y").fails(api.CodeTooMany)
	a.renew(hold).ok()
	a.renewLease(hold.Lease).ok()
	want(t, "released", a.release(hold).ok().Released, true)
}

func TestWaitersPerLockAreLimited(t *testing.T) {
	c, a, b, d := newCluster(t)
	b.frozen, d.frozen = true, true
	hold := a.acquire("x").ok()
	first := a.queue("x")
	for range api.MaxWaitersPerLock - 1 {
		a.acquire("x", waitFor(time.Hour))
	}
	a.acquire("x", waitFor(time.Hour)).fails(api.CodeTooMany)
	want(t, "stats", a.Stats(), Stats{KeyQuota: api.DefaultKeyQuota, Locks: 1, Waiters: api.MaxWaitersPerLock, Leases: api.MaxWaitersPerLock + 1})
	a.renew(hold).ok()
	a.release(hold)
	first.ok()
	a.queue("x")
	want(c, "waiters", a.Stats().Waiters, api.MaxWaitersPerLock)
}

// fill takes count names on a lease, without waiting for the answers.
func (n *node) fill(lease string, count int) (last *acquiring) {
	for count > 0 {
		var names []string
		for ; count > 0 && len(names) < api.MaxNamesPerRequest; count-- {
			names = append(names, fmt.Sprint("n", count))
		}
		last = n.acquire(strings.Join(names, " "), onLease(lease), attempt(names[0], 1))
	}
	return last
}

func TestLocksPerLeaseAreLimited(t *testing.T) {
	_, a, b, d := newCluster(t)
	b.frozen, d.frozen = true, true
	lease := a.grantLease(nobody, ttl)
	a.fill(lease, api.MaxLocksPerLease-1)
	last := a.acquire("last", onLease(lease), attempt("1", 1))
	a.acquire("more", onLease(lease)).fails(api.CodeTooMany) // though none is decided yet
	want(t, "a repeat's token", last.ok().Token, a.acquire("last", onLease(lease), attempt("1", 2)).ok().Token)
	a.acquire("more", onLease(lease)).fails(api.CodeTooMany)
	a.renewLease(lease).ok()
	a.release(last.value).ok()
	a.acquire("more", onLease(lease)).ok()
}
