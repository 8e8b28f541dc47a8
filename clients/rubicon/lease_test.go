package rubicon_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"rubicon/clients/rubicon"
)

func allLeases(ctx context.Context, t *testing.T, client *rubicon.Client) map[string]bool {
	t.Helper()
	ids := map[string]bool{}
	for next, first := "", true; first || next != ""; first = false {
		page := must(client.ListLeases(ctx, rubicon.PageSize(20), rubicon.After(next)))(t)
		for _, lease := range page.Leases {
			ids[lease.Lease] = true
		}
		next = page.Next
	}
	return ids
}

func TestHoldsAndLeasesRenewThemselves(t *testing.T) {
	ctx, name := begin(t)
	client, ttl := dial(t), 2*shortTTL
	own := must(client.Lock(ctx, name+"own", rubicon.WithTTL(ttl)))(t)
	waiter := queue(ctx, t, client, name+"own", rubicon.WithTTL(ttl))
	shared := must(client.Lock(ctx, name+"shared", rubicon.WithLease(must(client.NewLease(ctx, ttl))(t))))(t)
	borrowed := must(client.Lock(ctx, name+"borrowed", rubicon.WithLeaseID(must(dial(t).GrantLease(ctx, ttl))(t).Lease)))(t)
	time.Sleep(ttl + ttl/4)
	for _, hold := range []*rubicon.Hold{own, shared, borrowed} {
		check(t, context.Cause(hold.Context()))
		wantEqual(t, "TTL", hold.TTL(), ttl)
		check(t, hold.Unlock(ctx))
	}
	check(t, waiter.get(t).Unlock(ctx))
	must(client.ShowLease(ctx, shared.LeaseID()))(t)
	eventually(t, "nothing renews the borrowed lease", func() bool {
		return errors.Is(errOf(client.ShowLease(ctx, borrowed.LeaseID())), rubicon.ErrLeaseGone)
	})
}

func TestRevokeEndsAllOnTheLease(t *testing.T) {
	for _, by := range []string{"itself", "another"} {
		t.Run(by, func(t *testing.T) {
			ctx, name := begin(t)
			client, other := dial(t), dial(t, endpoints[1])
			lease := must(client.NewLease(ctx, longTTL))(t)
			wantEqual(t, "TTL", lease.TTL(), longTTL)
			wantEqual(t, "HeldUntil is ahead", lease.HeldUntil().After(time.Now()), true)
			a := must(client.Lock(ctx, name+"a", rubicon.WithLease(lease)))(t)
			b := must(client.Lock(ctx, name+"b", rubicon.WithLease(lease)))(t)
			must(other.Lock(ctx, name+"c"))(t)
			waiter := queue(ctx, t, client, name+"c", rubicon.WithLease(lease))
			for _, options := range [][]rubicon.ReadOption{nil, {rubicon.Stale()}} {
				eventually(t, "the lease lists its locks", func() bool {
					locks := must(client.ShowLease(ctx, lease.ID(), options...))(t).Locks
					return slices.Equal(slices.Sorted(slices.Values(locks)), []string{name + "a", name + "b", name + "c"})
				})
			}
			eventually(t, "the lease is listed", func() bool { return allLeases(ctx, t, client)[lease.ID()] })

			if by == "another" {
				must(other.RevokeLease(ctx, lease.ID()))(t)
				receive(t, lease.Context().Done(), "the news")
			}
			check(t, lease.Revoke(ctx))
			for _, ended := range []context.Context{lease.Context(), a.Context(), b.Context()} {
				wantEqual(t, "reason", awaitLoss(t, ended).Reason, rubicon.ReasonRevoked)
			}
			wantError(t, context.Cause(lease.Context()), rubicon.ErrLeaseGone)
			wantError(t, a.Unlock(ctx), rubicon.ErrNotHeld)
			wantError(t, errOf(waiter.result(t)), rubicon.ErrLeaseGone)
			must(other.TryLock(ctx, name+"b"))(t)
			wantError(t, errOf(client.Lock(ctx, name+"d", rubicon.WithLease(lease))), rubicon.ErrLeaseGone)
			wantError(t, errOf(other.RevokeLease(ctx, lease.ID())), rubicon.ErrLeaseGone)
		})
	}
}

// etcd 11360
func TestTwoAcquiresOnOneLeaseAreTwoCallers(t *testing.T) {
	ctx, name := begin(t)
	client := dial(t)
	onLease := rubicon.WithLease(must(client.NewLease(ctx, longTTL))(t))
	first := must(client.Lock(ctx, name, onLease))(t)
	wantError(t, errOf(client.TryLock(ctx, name, onLease)), rubicon.ErrBusy)
	second := queue(ctx, t, client, name, onLease)
	check(t, first.Unlock(ctx))
	wantHigher(t, second.get(t).Token(), first.Token())
}

// etcd 11456
func TestWaiterThatStopsRenewingIsNeverGranted(t *testing.T) {
	ctx, name := begin(t)
	a, b, c := dial(t, endpoints[0]), dial(t, endpoints[1]), dial(t, endpoints[2])
	first := must(a.Lock(ctx, name))(t)
	events := follow(ctx, a.Watch(ctx, name))
	events.next(t)
	granted := time.Now()
	lease := must(b.GrantLease(ctx, shortTTL))(t).Lease
	lapsing := queueWith(t, func(onQueued rubicon.Option) (rubicon.Grant, error) {
		return b.Acquire(ctx, name, rubicon.WithLeaseID(lease), onQueued)
	})
	last := queue(ctx, t, c, name)
	wantError(t, errOf(lapsing.result(t)), rubicon.ErrLeaseGone)
	if age := time.Since(granted); age < shortTTL {
		t.Errorf("the lease was gone after %v", age)
	}
	check(t, first.Unlock(ctx))
	last.get(t)
	events.want(t, "queued", "queued", "cancelled expired", "released released", "acquired")
}

// redlock-rb 36
func TestRenewalsRaceExpiry(t *testing.T) {
	ctx, _ := begin(t)
	var clients []*rubicon.Client
	for _, node := range endpoints {
		clients = append(clients, dial(t, node))
	}
	var races sync.WaitGroup
	for i := range 12 {
		races.Go(func() { raceExpiry(ctx, t, clients, i, time.Duration(i-8)*4*time.Millisecond) })
	}
	races.Wait()
}

// raceExpiry renews a lease about when it runs out, and then follows it until it is gone.
func raceExpiry(ctx context.Context, t *testing.T, clients []*rubicon.Client, node int, lateBy time.Duration) {
	const ttl = 500 * time.Millisecond
	sent := time.Now()
	lease, err := clients[0].GrantLease(ctx, ttl)
	if err != nil {
		t.Error(err)
		return
	}
	time.Sleep(ttl + lateBy)
	renewalSent := time.Now()
	if _, err = clients[node%len(clients)].RenewLease(ctx, lease.Lease); err == nil {
		sent = renewalSent
	}
	for ; err == nil; node++ {
		time.Sleep(ttl / 10)
		_, err = clients[node%len(clients)].ShowLease(ctx, lease.Lease)
	}
	if age := time.Since(sent); !errors.Is(err, rubicon.ErrLeaseGone) || age < ttl {
		t.Errorf("%v after its last renewal was sent: %v", age, err)
	}
	for i, client := range clients {
		if _, err := client.RenewLease(ctx, lease.Lease); !errors.Is(err, rubicon.ErrLeaseGone) {
			t.Errorf("node %d answered a late renewal with %v", i, err)
		}
	}
}
