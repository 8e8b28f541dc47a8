package rubicon_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
	"rubicon/coord/sim/netfault"
)

// etcd 11457
func TestCutOffHolderStopsBeforeTheNextAndCannotHarmIt(t *testing.T) {
	ctx, name := begin(t)
	link := proxyTo(t, endpoints[0])
	a, b := dial(t, link.Addr()), dial(t, endpoints[1])
	stale := must(a.Lock(ctx, name, rubicon.WithTTL(shortTTL)))(t)
	work := stale.Context()
	link.Silence(netfault.Both)
	next := must(b.Lock(ctx, name, rubicon.WithValue("b")))(t)
	wantError(t, work.Err(), context.Canceled)
	wantEqual(t, "reason", awaitLoss(t, work).Reason, rubicon.ReasonUnrenewed)
	wantHigher(t, next.Token(), stale.Token())

	link.Heal()
	wantError(t, errOf(a.Check(ctx, name, stale.Token())), rubicon.ErrNotHeld)
	wantError(t, errOf(a.Renew(ctx, name, stale.Token())), rubicon.ErrNotHeld)
	wantError(t, errOf(a.Update(ctx, name, stale.Token(), "a")), rubicon.ErrNotHeld)
	wantError(t, stale.Update(ctx, "a"), rubicon.ErrNotHeld)
	wantError(t, stale.Unlock(ctx), rubicon.ErrNotHeld)
	wantNoneReleased(t, func() (bool, error) { return a.Release(ctx, name, stale.Token()) })
	check(t, a.Close())
	wantEqual(t, "value", must(b.Check(ctx, name, next.Token()))(t).Value, "b")
}

// A renewal counts from when it was sent: its answer may have been long on its way.
func TestHeldUntilCountsFromTheSend(t *testing.T) {
	ctx, name := begin(t)
	var applied atomic.Pointer[time.Time]
	slow := &relay{onMessage: func(m *api.SessionMessage) bool {
		if m.Grant != nil || m.Lease != nil {
			applied.Store(new(time.Now()))
			time.Sleep(350 * time.Millisecond) // more than the client's margin
		}
		return true
	}}
	const ttl = 2 * shortTTL
	hold := must(dial(t, slow.to(t, endpoints[0])).Lock(ctx, name, rubicon.WithTTL(ttl)))(t)
	first := hold.HeldUntil()
	eventually(t, "a renewal has moved HeldUntil", func() bool {
		until := hold.HeldUntil()
		if over := until.Sub(applied.Load().Add(ttl)); over > 0 {
			t.Fatalf("the client trusts the hold for %v longer than the cluster keeps it", over)
		}
		return until.Sub(first) > ttl/4
	})
}

func TestContextEndsByItselfWithoutRenewals(t *testing.T) {
	ctx, name := begin(t)
	deaf := &relay{onRequest: func(r api.SessionRequest) *api.SessionMessage {
		if r.RenewLease != nil {
			return failure(api.CodeTooMany)
		}
		return nil
	}, onMessage: func(m *api.SessionMessage) bool { return m.Lost == nil }}
	hold := must(dial(t, deaf.to(t, endpoints[0])).Lock(ctx, name, rubicon.WithTTL(2*shortTTL)))(t)
	derived, cancel := context.WithCancel(hold.Context())
	defer cancel()
	wantEqual(t, "reason", awaitLoss(t, derived).Reason, rubicon.ReasonUnrenewed)
	if _, requests := deaf.seen(); len(requests) < 3 {
		t.Errorf("a refused renewal was not tried again: %d requests in all", len(requests))
	}
}

func TestSuspendedMachineDistrustsItsHolds(t *testing.T) {
	ctx, name := begin(t)
	client := dial(t)
	skew := client.SkewWallClock()
	asked := must(client.Lock(ctx, name+"asked", rubicon.WithTTL(longTTL)))(t).Context()
	awaited := must(client.Lock(ctx, name+"awaited", rubicon.WithTTL(longTTL)))(t).Context()
	skew.Store(int64(-2 * longTTL))
	check(t, asked.Err())
	skew.Store(int64(longTTL))
	wantError(t, asked.Err(), context.Canceled)
	wantEqual(t, "reason", awaitLoss(t, awaited).Reason, rubicon.ReasonUnrenewed)
}

func TestForcedReleaseCancelsTheContext(t *testing.T) {
	ctx, name := begin(t)
	client, admin := dial(t), dial(t, endpoints[1])
	hold := must(client.Lock(ctx, name+"a", rubicon.WithNames(name+"b"), rubicon.WithTTL(longTTL)))(t)
	wantEqual(t, "released", must(admin.ForceRelease(ctx, name+"b"))(t), true)
	want := rubicon.LostError{Name: name + "b", Lease: hold.LeaseID(), Reason: rubicon.ReasonForced}
	wantEqual(t, "loss", awaitLoss(t, hold.Context()), want)
	wantError(t, hold.Unlock(ctx), rubicon.ErrNotHeld)
	awaitClaims(t, admin, name+"a", 0, 0)
}

func TestLossesAreNoticedAcrossAMove(t *testing.T) {
	ctx, name := begin(t)
	link := proxyTo(t, endpoints[0])
	client, admin := dial(t, link.Addr(), endpoints[1]), dial(t, endpoints[2])
	during := must(client.Lock(ctx, name+"during", rubicon.WithTTL(longTTL)))(t)
	after := must(client.Lock(ctx, name+"after", rubicon.WithTTL(longTTL)))(t)
	link.Silence(netfault.Both)
	must(admin.ForceRelease(ctx, during.Name()))(t)
	awaitLoss(t, during.Context())
	check(t, after.Context().Err())
	must(admin.ForceRelease(ctx, after.Name()))(t)
	awaitLoss(t, after.Context())
}

func TestUnlockReportsALossThatWasNotPushed(t *testing.T) {
	ctx, name := begin(t)
	deaf := &relay{onMessage: func(m *api.SessionMessage) bool { return m.Lost == nil }}
	client := dial(t, deaf.to(t, endpoints[0]))
	updated := must(client.Lock(ctx, name, rubicon.Shared(), rubicon.WithTTL(longTTL)))(t)
	unlocked := must(client.Lock(ctx, name, rubicon.Shared(), rubicon.WithTTL(longTTL)))(t)
	must(dial(t).ForceRelease(ctx, name))(t)
	wantError(t, updated.Update(ctx, "v"), rubicon.ErrNotHeld)
	awaitLoss(t, updated.Context())
	wantError(t, unlocked.Unlock(ctx), rubicon.ErrNotHeld)
}

// Lock must not hand out a hold whose loss it has already been told of.
func TestLossThatOvertakesItsGrant(t *testing.T) {
	ctx, name := begin(t)
	admin := dial(t)
	first := must(admin.Lock(ctx, name))(t)
	client := dial(t, endpoints[1])
	var once sync.Once
	var taken uint64
	hold := must(client.Lock(ctx, name, rubicon.WithTTL(longTTL), rubicon.OnQueued(func(rubicon.Queued) {
		once.Do(func() {
			check(t, first.Unlock(ctx))
			taken = awaitClaims(t, client, name, 1, 0).Holders[0].Token
			must(admin.ForceRelease(ctx, name))(t)
			awaitClaims(t, client, name, 0, 0) // answered after the news, on the same session
		})
	})))(t)
	if hold.Token() == taken { // the session has moved, and the news comes with a check
		awaitLoss(t, hold.Context())
		return
	}
	must(client.Check(ctx, name, hold.Token()))(t)
}

func TestCloseEndsEverythingButLeavesLocksHeld(t *testing.T) {
	ctx, name := begin(t)
	client, other := dial(t), dial(t)
	hold := must(client.Lock(ctx, name, rubicon.WithTTL(longTTL)))(t)
	lease := must(client.NewLease(ctx, longTTL))(t)
	waiter := queue(ctx, t, client, name, rubicon.WithTTL(longTTL))
	changes := follow(ctx, client.Watch(ctx, name+"quiet"))
	changes.next(t)
	check(t, client.Close())
	for _, err := range []error{
		context.Cause(hold.Context()), context.Cause(lease.Context()), errOf(waiter.result(t)), changes.end(t),
		errOf(client.Lock(ctx, name)), errOf(client.Status(ctx)), hold.Unlock(ctx),
	} {
		wantError(t, err, rubicon.ErrClosed)
	}
	wantEqual(t, "holder", awaitClaims(t, other, name, 1, 0).Holders[0].Token, hold.Token())
}

func TestAHoldEndsBeforeItsOwnClientAsksToRemoveIt(t *testing.T) {
	ctx, name := begin(t)
	for reason, remove := range map[rubicon.Reason]func(*rubicon.Client, *rubicon.Hold, string) error{
		rubicon.ReasonReleased: func(c *rubicon.Client, h *rubicon.Hold, name string) error {
			return errOf(c.Release(ctx, name, h.Token()))
		},
		rubicon.ReasonForced: func(c *rubicon.Client, _ *rubicon.Hold, name string) error {
			return errOf(c.ForceRelease(ctx, name))
		},
		rubicon.ReasonRevoked: func(c *rubicon.Client, h *rubicon.Hold, _ string) error {
			return errOf(c.RevokeLease(ctx, h.LeaseID()))
		},
	} {
		noNews := &relay{onMessage: func(m *api.SessionMessage) bool { return m.Lost == nil }}
		client := dial(t, noNews.to(t, endpoints[0]))
		decomposed := name + string(reason) + "e\u0301"
		hold := must(client.Lock(ctx, decomposed, rubicon.WithTTL(time.Hour)))(t)
		other := must(client.Lock(ctx, decomposed+"/other", rubicon.WithTTL(time.Hour)))(t)
		check(t, remove(client, hold, decomposed))
		wantError(t, hold.Context().Err(), context.Canceled)
		wantEqual(t, "reason", awaitLoss(t, hold.Context()).Reason, reason)
		check(t, other.Unlock(ctx))
	}
}
