package rubicon_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
	"rubicon/coord/sim/netfault"
)

// hazelcast 7343
func TestLostGrantIsFoundAgainAndAReplayFreesNothing(t *testing.T) {
	ctx, name := begin(t)
	lost := make(chan api.Grant, 1)
	lossy, second := &relay{onMessage: func(m *api.SessionMessage) bool {
		if m.Grant != nil && len(lost) == 0 {
			lost <- *m.Grant
		}
		return m.Grant == nil
	}}, &relay{}
	a, b := dial(t, lossy.to(t, endpoints[0]), second.to(t, endpoints[1])), dial(t, endpoints[2])
	hold := must(a.TryLock(ctx, name, rubicon.WithTTL(longTTL)))(t) // the default can run out before the client moves
	wantEqual(t, "token", hold.Token(), receive(t, lost, "the first grant").Token)
	awaitClaims(t, b, name, 1, 0)
	check(t, hold.Unlock(ctx))

	next := must(b.TryLock(ctx, name))(t)
	_, early := lossy.seen()
	_, late := second.seen()
	wantEqual(t, "request id", late[0].Acquire.Request, early[0].Acquire.Request)
	wantEqual(t, "first attempt", early[0].Acquire.Attempt, 1)
	release := replay(t, endpoints[0], late[len(late)-1])
	wantEqual(t, "the replay released", *release.Released, false)
	wantError(t, replay(t, endpoints[0], early[0]).Error, rubicon.ErrCancelled)
	wantEqual(t, "holder", awaitClaims(t, b, name, 1, 0).Holders[0].Token, next.Token())
}

func TestEveryWriteSurvivesALostReply(t *testing.T) {
	ctx, name := begin(t)
	// The relay lets each first attempt take effect, and then says that it does not know.
	var answered atomic.Uint64
	lossy := &relay{onMessage: func(m *api.SessionMessage) bool {
		if isWrite := m.Grant != nil || m.Released != nil || m.Lease != nil || m.Hold != nil; isWrite && answered.Swap(m.ID) != m.ID {
			*m = api.SessionMessage{Type: api.SessionError, ID: m.ID, Error: api.Errorf(api.CodeUnknown, "said the relay")}
		}
		return true
	}}
	client := dial(t, lossy.to(t, endpoints[0]))
	lease := must(client.GrantLease(ctx, longTTL))(t).Lease
	must(client.RenewLease(ctx, lease))(t)
	grant := must(client.Acquire(ctx, name, rubicon.WithLeaseID(lease), rubicon.WithWait(0)))(t)
	wantEqual(t, "value", must(client.Update(ctx, name, grant.Token, "v"))(t).Value, "v")
	next := queue(ctx, t, dial(t), name)
	wantEqual(t, "forced", must(client.ForceRelease(ctx, name))(t), true)
	token := next.get(t).Token()
	must(dial(t).Check(ctx, name, token))(t)
	wantEqual(t, "released", must(client.Release(ctx, name, token))(t), true)
	must(client.RevokeLease(ctx, lease))(t)
	if sessions, _ := lossy.seen(); sessions < 8 {
		t.Errorf("seven lost replies led to only %d sessions", sessions)
	}
}

func TestLateCopyFromAPausedNodeTakesNothing(t *testing.T) {
	for _, outcome := range []string{"granted", "busy"} {
		t.Run(outcome, func(t *testing.T) {
			ctx, name := begin(t)
			// The first node keeps the acquire to itself, as if it were paused.
			paused := &relay{onRequest: func(r api.SessionRequest) *api.SessionMessage {
				if r.Acquire != nil {
					return &api.SessionMessage{Type: "of a later release"}
				}
				return nil
			}}
			client, other := dial(t, paused.to(t, endpoints[0]), endpoints[1]), dial(t)
			if outcome == "busy" {
				hold := must(other.Lock(ctx, name))(t)
				wantError(t, errOf(client.TryLock(ctx, name)), rubicon.ErrBusy)
				check(t, hold.Unlock(ctx))
			} else {
				check(t, must(client.TryLock(ctx, name))(t).Unlock(ctx))
			}
			eventually(t, "the client has cleaned up", func() bool { return client.Remembered() == 0 })
			_, kept := paused.seen()
			late := replay(t, endpoints[0], kept[0])
			wantEqual(t, "the late copy's grant", late.Grant, nil)
			wantError(t, late.Error, rubicon.ErrCancelled)
		})
	}
}

func TestCancelWhileTheGrantIsOnItsWay(t *testing.T) {
	ctx, name := begin(t)
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	late := &relay{onMessage: func(m *api.SessionMessage) bool {
		if m.Grant != nil {
			cancel()
		}
		return m.Grant == nil
	}}
	client, other := dial(t, late.to(t, endpoints[0])), dial(t)
	hold := must(other.Lock(ctx, name))(t)
	waiter := queue(waiting, t, client, name, rubicon.WithLease(must(client.NewLease(ctx, longTTL))(t)))
	check(t, hold.Unlock(ctx))
	wantError(t, errOf(waiter.result(t)), context.Canceled)
	awaitClaims(t, other, name, 0, 0)
}

func TestCancelsThatRaceGrantsLeaveNoHolder(t *testing.T) {
	ctx, name := begin(t)
	a, b := dial(t, endpoints[0]), dial(t, endpoints[1])
	for i := range 20 {
		hold := must(a.Lock(ctx, name))(t) // would wait for an hour behind a forgotten grant
		waiting, cancel := context.WithCancel(ctx)
		waiter := queue(waiting, t, b, name, rubicon.WithTTL(longTTL))
		time.AfterFunc(time.Duration(i*i)*50*time.Microsecond, cancel)
		check(t, hold.Unlock(ctx))
		if won, err := waiter.result(t); err == nil {
			check(t, won.Unlock(ctx))
		} else {
			wantError(t, err, context.Canceled)
		}
	}
	awaitClaims(t, a, name, 0, 0)
}

func TestReleasesOutlastAnOverloadedNode(t *testing.T) {
	ctx, name := begin(t)
	var refusals atomic.Int32
	crowded := &relay{onRequest: func(r api.SessionRequest) *api.SessionMessage {
		if r.Release != nil && refusals.Add(-1) >= 0 {
			return failure(api.CodeTooMany)
		}
		return nil
	}}
	client := dial(t, crowded.to(t, endpoints[0]))
	hold := must(client.Lock(ctx, name, rubicon.WithTTL(longTTL)))(t)
	waiting, cancel := context.WithCancel(ctx)
	waiter := queue(waiting, t, client, name, rubicon.WithTTL(longTTL))
	refusals.Store(2)
	cancel()
	wantError(t, errOf(waiter.result(t)), context.Canceled)
	awaitClaims(t, client, name, 1, 0)
	refusals.Store(2)
	wantError(t, hold.Unlock(ctx), rubicon.ErrTooMany)
	awaitClaims(t, client, name, 0, 0)
}

func TestUnlockCarriesOnAfterItsContext(t *testing.T) {
	ctx, name := begin(t)
	link := proxyTo(t, endpoints[0])
	hold := must(dial(t, link.Addr()).Lock(ctx, name, rubicon.WithTTL(longTTL)))(t)
	link.Drop(netfault.Both)
	ended, cancel := context.WithCancel(ctx)
	cancel()
	wantError(t, hold.Unlock(ended), context.Canceled)
	link.Heal()
	awaitClaims(t, dial(t), name, 0, 0)
	check(t, hold.Unlock(ctx))
}

func TestOutageSaysWhetherTheCallMayHaveHappened(t *testing.T) {
	ctx, name := begin(t)
	link := proxyTo(t, endpoints[0])
	client := dial(t, link.Addr())
	must(client.Show(ctx, name))(t)
	link.Silence(netfault.Replies)
	brief, cancel := context.WithTimeout(ctx, 200*time.Millisecond)
	defer cancel()
	write := inBackground(func() (*rubicon.Hold, error) { return client.TryLock(ctx, name, rubicon.WithTTL(longTTL)) })
	read := inBackground(func() (rubicon.LockInfo, error) { return client.Show(ctx, name) })
	if _, err := client.GrantLease(brief, shortTTL); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("an interrupted write returned %v", err)
	}
	awaitClaims(t, dial(t), name, 1, 0)
	wantError(t, errOf(write.result(t)), rubicon.ErrUnknown)
	wantError(t, errOf(read.result(t)), rubicon.ErrUnavailable)
	link.Heal()
	awaitClaims(t, dial(t), name, 0, 0)
}

func TestSlowPastDoesNotCostALease(t *testing.T) {
	ctx, name := begin(t)
	link := proxyTo(t, endpoints[0])
	client := dial(t, link.Addr(), endpoints[1])
	hold := must(client.Lock(ctx, name, rubicon.WithTTL(2*shortTTL)))(t)
	client.Recollect(time.Minute)
	link.Silence(netfault.Both)
	until := hold.HeldUntil()
	eventually(t, "the lease is renewed through the other node", func() bool {
		check(t, context.Cause(hold.Context()))
		return hold.HeldUntil().Sub(until) > time.Second
	})
}
