package rubicon_test

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

func awaitRenewals(t *testing.T, hold *rubicon.Hold, span time.Duration) {
	t.Helper()
	until := hold.HeldUntil()
	eventually(t, "the lease is renewed", func() bool {
		check(t, context.Cause(hold.Context()))
		return hold.HeldUntil().Sub(until) > span
	})
}

func TestSuddenlySlowDisksCostNoLockAndNoMove(t *testing.T) {
	for _, delay := range []time.Duration{1500 * time.Millisecond, 4500 * time.Millisecond} {
		t.Run(delay.String(), func(t *testing.T) {
			ctx, name := begin(t)
			var slow atomic.Bool
			late := func(m *api.SessionMessage) time.Duration {
				if slow.Load() && (m.Lease != nil || m.Grant != nil || m.Released != nil) {
					return delay
				}
				return 0
			}
			first, second := &relay{delay: late}, &relay{delay: late}
			client := dial(t, first.to(t, endpoints[0]), second.to(t, endpoints[1]))
			hold := must(client.Lock(ctx, name))(t)
			slow.Store(true)
			awaitRenewals(t, hold, api.DefaultTTL/2)
			check(t, hold.Unlock(ctx))
			sessions, requests := first.seen()
			wantEqual(t, "sessions", sessions, 1)
			wantEqual(t, "released at the first node", requests[len(requests)-1].Release != nil || requests[len(requests)-2].Release != nil, true)
			_, elsewhere := second.seen()
			for _, request := range elsewhere {
				wantEqual(t, "only renewals go elsewhere", request.RenewLease != nil, true)
			}
		})
	}
}

func TestASlowGrantIsTrustedFromWhenItWasAskedFor(t *testing.T) {
	ctx, name := begin(t)
	const delay = 2 * time.Second
	slow := &relay{delay: func(m *api.SessionMessage) time.Duration {
		if m.Grant != nil {
			return delay
		}
		return 0
	}}
	hold := must(dial(t, slow.to(t, endpoints[0])).Lock(ctx, name, rubicon.WithTTL(longTTL)))(t)
	if left := time.Until(hold.HeldUntil()); left > longTTL-longTTL/100-delay {
		t.Errorf("the hold is trusted for %v more", left)
	}
	_, requests := slow.seen()
	wantEqual(t, "requests", len(requests), 1)
}

func TestALeaseThatNoRenewalCanProveIsRefused(t *testing.T) {
	ctx, _ := begin(t)
	var granted *api.Lease
	slow := &relay{delay: func(m *api.SessionMessage) time.Duration {
		if granted = cmp.Or(granted, m.Lease); m.Lease == nil && m.Error == nil {
			return 0
		}
		m.Type, m.Lease, m.Error = api.SessionResult, granted, nil // whether or not the node has let it expire
		return api.MinTTL
	}}
	_, err := dial(t, slow.to(t, endpoints[0])).NewLease(ctx, api.MinTTL)
	if !errors.Is(err, rubicon.ErrLeaseGone) || !strings.Contains(err.Error(), "use a longer one") {
		t.Errorf("got %v", err)
	}
}

func TestAShortLeaseLeavesANodeThatOnlyAnswersPings(t *testing.T) {
	ctx, name := begin(t)
	var hung atomic.Bool
	first, second := &relay{onRequest: func(r api.SessionRequest) *api.SessionMessage {
		if hung.Load() && !r.Ping {
			return new(ignored)
		}
		return nil
	}}, &relay{}
	hold := must(dial(t, first.to(t, endpoints[0]), second.to(t, endpoints[1])).Lock(ctx, name, rubicon.WithTTL(3*time.Second)))(t)
	hung.Store(true)
	awaitRenewals(t, hold, 3*time.Second)
	check(t, hold.Unlock(ctx))
}
