package rubicon_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

func TestLockUpdateUnlock(t *testing.T) {
	ctx, name := begin(t)
	client := dialWith(t, rubicon.Config{Endpoints: endpoints, Owner: "ann"})
	lockCtx, cancel := context.WithCancel(ctx)
	hold := must(client.Lock(lockCtx, name+"cafe\u0301", rubicon.WithValue("one")))(t)
	cancel()
	name += "caf\u00e9"
	wantEqual(t, "name", hold.Name(), name)
	wantEqual(t, "TTL", hold.TTL(), 10*time.Second)
	wantEqual(t, "token by name", hold.Tokens()[name], hold.Token())
	check(t, hold.Context().Err())

	info := must(client.Check(ctx, name, hold.Token()))(t)
	wantEqual(t, "hold", [...]string{info.Owner, info.Value, info.Lease}, [...]string{"ann", "one", hold.LeaseID()})
	check(t, hold.Update(ctx, "two"))
	busy, _ := errors.AsType[*rubicon.Error](errOf(client.TryLock(ctx, name)))
	wantError(t, busy, rubicon.ErrBusy)
	wantEqual(t, "the holder's value", busy.Holders[0].Value, "two")

	check(t, hold.Unlock(ctx))
	wantError(t, context.Cause(hold.Context()), rubicon.ErrUnlocked)
	wantEqual(t, "HeldUntil is ahead", hold.HeldUntil().After(time.Now()), false)
	wantError(t, hold.Update(ctx, "three"), rubicon.ErrUnlocked)
	wantError(t, errOf(client.ShowLease(ctx, hold.LeaseID())), rubicon.ErrLeaseGone)

	next := must(client.TryLock(ctx, name, rubicon.WithOwner("bob")))(t)
	wantHigher(t, next.Token(), hold.Token())
	check(t, hold.Unlock(ctx))
	wantEqual(t, "owner", must(client.Check(ctx, name, next.Token()))(t).Owner, "bob")
}

func TestWaitersAreServedInOrder(t *testing.T) {
	ctx, name := begin(t)
	hold := must(dial(t).Lock(ctx, name))(t)
	var waiters []*pending[*rubicon.Hold]
	for _, node := range endpoints {
		waiters = append(waiters, queue(ctx, t, dial(t, node), name))
	}
	var notice rubicon.Queued
	leaving, leave := context.WithCancel(ctx)
	defer leave()
	_, err := dial(t).Lock(leaving, name, rubicon.OnQueued(func(q rubicon.Queued) { notice = q; leave() }))
	wantError(t, err, context.Canceled)
	wantEqual(t, "position", notice.Position, 4)
	wantEqual(t, "holder", notice.Holders[0].Token, hold.Token())
	awaitClaims(t, dial(t), name, 1, 3)
	for _, waiter := range waiters {
		check(t, hold.Unlock(ctx))
		next := waiter.get(t)
		wantHigher(t, next.Token(), hold.Token())
		hold = next
	}
}

// curator 796
func TestSharedDoesNotPassAWaitingExclusive(t *testing.T) {
	ctx, name := begin(t)
	a := must(dial(t, endpoints[0]).Lock(ctx, name, rubicon.Shared()))(t)
	check(t, must(dial(t).TryLock(ctx, name, rubicon.Shared()))(t).Unlock(ctx))
	b := queue(ctx, t, dial(t, endpoints[1]), name)
	c := queue(ctx, t, dial(t, endpoints[2]), name, rubicon.Shared())
	check(t, a.Unlock(ctx))
	exclusive := b.get(t)
	wantEqual(t, "waiting mode", awaitClaims(t, dial(t), name, 1, 1).Waiters[0].Mode, rubicon.ModeShared)
	check(t, exclusive.Unlock(ctx))
	wantHigher(t, c.get(t).Token(), exclusive.Token())
}

func TestSemaphore(t *testing.T) {
	ctx, name := begin(t)
	client, two := dial(t), rubicon.WithLimit(2)
	first := must(client.TryLock(ctx, name, two))(t)
	must(client.TryLock(ctx, name, two))(t)
	wantError(t, errOf(client.TryLock(ctx, name, two)), rubicon.ErrBusy)
	wantError(t, errOf(client.Lock(ctx, name, rubicon.WithLimit(3))), rubicon.ErrLimitMismatch)
	third := queue(ctx, t, client, name, two)
	check(t, first.Unlock(ctx))
	third.get(t)
	awaitClaims(t, client, name, 2, 0)
}

func TestSeveralNamesInAnyOrderDoNotDeadlock(t *testing.T) {
	ctx, prefix := begin(t)
	x, y := prefix+"x", prefix+"y"
	client := dial(t)
	one := must(client.Lock(ctx, y))(t)
	wantError(t, errOf(client.TryLock(ctx, x, rubicon.WithNames(y))), rubicon.ErrBusy)
	wantEqual(t, "holders after a failed try", len(must(client.Show(ctx, x))(t).Holders), 0)
	check(t, one.Unlock(ctx))

	var inside atomic.Int32
	var group errgroup.Group
	for i, order := range [][]string{{x, y}, {y, x}, {x, y}} {
		client := dial(t, endpoints[i])
		group.Go(func() error {
			for range 10 {
				hold, err := client.Lock(ctx, order[0], rubicon.WithNames(order[1]))
				if err != nil {
					return err
				}
				if n, tokens := inside.Add(1), hold.Tokens(); n != 1 || len(tokens) != 2 || tokens[order[0]] != hold.Token() {
					return fmt.Errorf("%d holders, and the tokens %v for %d", n, tokens, hold.Token())
				}
				err = hold.Update(ctx, "working")
				inside.Add(-1)
				if err := errors.Join(err, hold.Unlock(ctx)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	check(t, group.Wait())
	wantEqual(t, "locks left", len(must(client.List(ctx, prefix))(t).Locks), 0)
}

// consul 2399
func TestWaitRunsOutWhileOthersComeAndGo(t *testing.T) {
	ctx, name := begin(t)
	client, others := dial(t), dial(t, endpoints[1])
	must(client.Lock(ctx, name, rubicon.WithTTL(longTTL)))(t)
	for _, wait := range []time.Duration{-time.Second, 0, 2 * time.Second} {
		began := time.Now()
		waiter := inBackground(func() (*rubicon.Hold, error) { return client.Lock(ctx, name, rubicon.WithWait(wait)) })
		// The others never stop, so a wait that they prolonged would not end.
		eventually(t, "the wait has run out", func() bool {
			wantError(t, errOf(others.Lock(ctx, name, rubicon.WithWait(100*time.Millisecond))), rubicon.ErrBusy)
			return waiter.returned()
		})
		wantError(t, errOf(waiter.result(t)), rubicon.ErrBusy)
		if took := time.Since(began); took < wait {
			t.Errorf("a wait of %v ended after %v", wait, took)
		}
	}
	awaitClaims(t, client, name, 1, 0)
}

// wantNoneReleased allows for a release that a slow node made the client send twice, which counts as released.
func wantNoneReleased(t *testing.T, release func() (bool, error)) {
	t.Helper()
	eventually(t, "a release says that there was no such hold", func() bool { return !must(release())(t) })
}

func TestCallsByToken(t *testing.T) {
	ctx, name := begin(t)
	taker, client := dial(t), dial(t, endpoints[2])
	grant := must(taker.Acquire(ctx, name, rubicon.WithTTL(longTTL)))(t)
	check(t, taker.Close())
	wantEqual(t, "lease", must(client.Renew(ctx, name, grant.Token))(t).Lease, grant.Lease)
	wantEqual(t, "value", must(client.Update(ctx, name, grant.Token, "new"))(t).Value, "new")
	wantNoneReleased(t, func() (bool, error) { return client.ForceRelease(ctx, name, grant.Token+1) })
	wantEqual(t, "released", must(client.Release(ctx, name, grant.Token))(t), true)
	wantNoneReleased(t, func() (bool, error) { return client.Release(ctx, name, grant.Token) })
	wantEqual(t, "forced while free", must(client.ForceRelease(ctx, name))(t), false)
	wantError(t, errOf(client.Check(ctx, name, grant.Token)), rubicon.ErrNotHeld)
}

func TestListPagesAndStaleReads(t *testing.T) {
	ctx, prefix := begin(t)
	client := dial(t, endpoints[0])
	const want = "a&b c#d e%2F f g+"
	for name := range strings.FieldsSeq(want) {
		must(client.Lock(ctx, prefix+name))(t)
	}
	for _, options := range [][]rubicon.ReadOption{nil, {rubicon.Stale()}} {
		var got []string
		pages := 0
		for next := ""; pages == 0 || next != ""; pages++ {
			page := must(client.List(ctx, prefix, append(options, rubicon.PageSize(2), rubicon.After(next))...))(t)
			for _, lock := range page.Locks {
				got = append(got, strings.TrimPrefix(lock.Name, prefix))
			}
			next = page.Next
		}
		wantEqual(t, "names", strings.Join(got, " "), want)
		wantEqual(t, "pages", pages, 3)
		wantEqual(t, "holders", len(must(client.Show(ctx, prefix+"a&b", options...))(t).Holders), 1)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	ctx, name := begin(t)
	client := dial(t)
	lease := must(client.NewLease(ctx, longTTL))(t)
	lock := func(name string, options ...rubicon.Option) error { return errOf(client.Lock(ctx, name, options...)) }
	for i, mistake := range []struct {
		got, want error
		cause     string
	}{
		{lock(""), rubicon.ErrInvalid, "name"},
		{lock("a\xff"), rubicon.ErrInvalid, "UTF-8"},
		{lock(name, rubicon.WithTTL(0)), rubicon.ErrInvalid, "500ms"},
		{lock(name, rubicon.WithTTL(-1)), rubicon.ErrInvalid, "500ms"},
		{lock(name, rubicon.WithTTL(1<<63-1)), rubicon.ErrInvalid, "30 days"},
		{lock(name, rubicon.WithLimit(0)), rubicon.ErrInvalid, "limit"},
		{lock(name, rubicon.WithNames(name)), rubicon.ErrInvalid, name},
		{lock(name, rubicon.WithLease(nil)), rubicon.ErrInvalid, "lease"},
		{lock(name, rubicon.WithLeaseID("")), rubicon.ErrInvalid, "lease"},
		{lock(name, rubicon.WithLeaseID("nonsense")), rubicon.ErrLeaseGone, "lease"},
		{lock(name, rubicon.WithLease(lease), rubicon.WithTTL(longTTL)), rubicon.ErrInvalid, "not both"},
		{lock(name, rubicon.WithValue(strings.Repeat("v", 2*api.MaxMessage))), rubicon.ErrTooLarge, "limit"},
		{errOf(dial(t).Lock(ctx, name, rubicon.WithLease(lease))), rubicon.ErrInvalid, "this client"},
		{errOf(client.Election(name).Campaign(ctx, "", rubicon.Shared())), rubicon.ErrInvalid, "one leader"},
		{errOf(client.Release(ctx, name, 0)), rubicon.ErrInvalid, "token"},
		{errOf(client.Show(ctx, "")), rubicon.ErrInvalid, "name"},
		{errOf(client.ShowLease(ctx, "../locks", rubicon.Stale())), rubicon.ErrInvalid, "lease id"},
		{errOf(client.NewLease(ctx, time.Millisecond)), rubicon.ErrInvalid, "500ms"},
		{errOf(client.ReplaceMember(ctx, "a", "")), rubicon.ErrInvalid, "both"},
	} {
		if !errors.Is(mistake.got, mistake.want) || !strings.Contains(mistake.got.Error(), mistake.cause) {
			t.Errorf("mistake %d: got %v, want %v and a mention of %q", i, mistake.got, mistake.want, mistake.cause)
		}
	}
	must(client.TryLock(ctx, name))(t)
}

// hazelcast 26526
func TestEverNewNamesLeaveNothingBehind(t *testing.T) {
	ctx, prefix := begin(t)
	client := dial(t)
	holds := make([]*rubicon.Hold, 200)
	var group errgroup.Group
	group.SetLimit(50)
	for i := range holds {
		group.Go(func() (err error) {
			if holds[i], err = client.Lock(ctx, fmt.Sprint(prefix, i), rubicon.WithTTL(longTTL)); err != nil {
				return err
			}
			return holds[i].Unlock(ctx)
		})
	}
	check(t, group.Wait())
	wantEqual(t, "locks", len(must(client.List(ctx, prefix))(t).Locks), 0)
	leases := allLeases(ctx, t, client)
	for _, hold := range holds {
		wantEqual(t, "its lease is left", leases[hold.LeaseID()], false)
	}
	eventually(t, "the client has forgotten them", func() bool { return client.Remembered() == 0 })
	wantHigher(t, must(client.Lock(ctx, holds[0].Name()))(t).Token(), holds[0].Token())
}
