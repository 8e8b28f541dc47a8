package service

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"rubicon/coord/api"
)

// session returns a caller, and the losses that it has been told of.
func (n *node) session() (Caller, *string) {
	var told string
	return Caller{Session: n.OpenSession(func(l api.Lost) { told += fmt.Sprintf("%s %s; ", l.Name, l.Reason) })}, &told
}

func TestSessionHearsOfEveryLossButItsOwnRelease(t *testing.T) {
	c, a, b, _ := newCluster(t)
	me, told := b.session()
	own := b.acquireAs(me, "own").ok()
	call(b, b.Release, me, api.ReleaseRequest{Name: "own", Token: own.Token}).ok()
	a.release(b.acquireAs(me, "other").ok()).ok()
	b.acquireAs(me, "forced kept").ok()
	a.force("forced", api.Retry{}).ok()
	elsewhere := a.acquire("checked").ok()
	call(b, b.Check, me, holdOf(elsewhere)).ok()
	call(b, b.Renew, me, holdOf(elsewhere)).ok()
	a.revoke(elsewhere.Lease).ok()
	b.acquireAs(me, "last", lasting(2*ttl)).ok()
	c.run(ttl + time.Second)
	b.CloseSession(me.Session)
	a.wantClaims("last", 1, 0)
	c.run(ttl)
	want(t, "losses", *told, "other released; forced forced; checked revoked; kept expired; ")
}

func TestSnapshotAnswersThoseWhoWaitedForItsEvents(t *testing.T) {
	c, a, b, _ := newCluster(t)
	me, told := b.session()
	b.acquireAs(me, "lost").ok()
	kept := b.acquireAs(me, "kept").ok()
	x := a.acquire("x").ok()
	a.acquire("y").ok()
	lease := a.grantLease(nobody, ttl)
	granted, waiting := b.queue("x"), b.queue("y", waitFor(5*time.Second))
	cancelled, timedOut := b.queue("y", attempt("1", 1)), b.queue("y", waitFor(time.Second))
	revoked := b.queue("y", onLease(lease), attempt("2", 1))

	b.behind, b.slow = true, true
	a.release(x)
	a.cancel("y", "1")
	a.revoke(lease)
	a.force("lost", api.Retry{})
	c.run(2 * time.Second)
	b.installFrom(a)
	b.slow = false

	a.check(granted.ok()).ok()
	cancelled.fails(api.CodeCancelled)
	timedOut.fails(api.CodeBusy)
	revoked.fails(api.CodeLeaseGone)
	waiting.fails(api.CodeBusy)
	wantBetween(t, "the end of the wait", waiting.at, 5*time.Second, 5100*time.Millisecond)
	a.release(kept).ok()
	want(t, "both losses are told", strings.HasPrefix(*told, "lost ") && strings.HasSuffix(*told, "; kept released; "), true)
}

func TestSnapshotKeepsTombstonesAndUnfinishedEvictions(t *testing.T) {
	c, a, b, d := newCluster(t)
	b.behind = true
	a.cancel("x", "1").ok()
	lease := a.grantLease(nobody, time.Hour)
	a.fill(lease, 1100).ok()
	a.revoke(lease)
	c.run(roundTrip)
	a.frozen, d.frozen = true, true
	b.installFrom(a)
	want(t, "claims are left", b.Stats().Locks > 0, true)
	b.renewLease(lease).fails(api.CodeLeaseGone)
	want(t, "locks", b.Stats().Locks, 0)
	b.acquire("x", attempt("1", 1)).fails(api.CodeCancelled)
	c.run(api.RequestMemory + 10*time.Second)
	want(t, "what is left", b.leftovers(), "")
}

func TestNothingIsGrantedInTheGraceAfterARestore(t *testing.T) {
	const grace = 5 * time.Second
	_, old, _, _ := newCluster(t)
	kept, freed := old.acquire("kept").ok(), old.acquire("freed").ok()

	c, a, b, _ := newCluster(t, Config{Grace: grace, Seed: [32]byte{1: 1}})
	for _, n := range c.nodes {
		n.load(snapshotOf(old.Service), 0)
	}
	want(t, "the grace is named", strings.Contains(a.acquire("new").fails(api.CodeBusy).Message, "grace"), true)
	a.renew(kept).ok()
	waiters := []*acquiring{b.queue("freed"), b.queue("new")}
	want(t, "released", b.release(freed).ok().Released, true)
	a.frozen = true // the only node that was told
	for _, w := range waiters {
		w.ok()
		wantBetween(t, "the grant", w.at, grace, grace+5*roundTrip)
	}
	b.acquire("later").ok()
}
