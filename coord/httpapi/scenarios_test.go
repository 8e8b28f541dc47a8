package httpapi_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"rubicon/coord/api"
)

// Retells consul 4508.
func TestTTLOutOfRangeIsRefusedWithTheRange(t *testing.T) {
	a, _, _, name := shared(t)
	s := a.session()
	const allowed = "from 500ms to 30 days"
	for _, ttl := range []string{`0`, `"0"`, `-1`, `"1ms"`, `0.499`, `"30d1s"`, `9223372036854775807`, `"9223372036854775807ns"`, `1e400`} {
		a.post(acquire, `{"name":%q,"ttl":%s}`, name, ttl).refused(api.CodeInvalid, allowed)
		a.post(leases, `{"ttl":%s}`, ttl).refused(api.CodeInvalid, allowed)
		s.refuses(`"grant_lease":{"ttl":`+ttl+`}`, api.CodeInvalid, allowed)
	}
	equal(t, "shortest", as[api.Lease](a.post(leases, `{"ttl":0.5}`)).TTL, api.Duration(api.MinTTL))
	equal(t, "longest", as[api.Lease](a.post(leases, `{"ttl":"30d"}`)).TTL, api.Duration(api.MaxTTL))
}

// Retells consul 2399, where every change to the lock started a wait's time anew. The changes here go on until the
// wait has failed, so such a wait would never end.
func TestWaitRunsOutWhileOthersComeAndGo(t *testing.T) {
	a, b, c, name := shared(t)
	holder := a.hold(name)
	others, stop := c.hangingUp()
	var churn sync.WaitGroup
	defer churn.Wait()
	defer stop()
	churn.Go(func() {
		for others.ctx.Err() == nil {
			if response, err := others.open(http.MethodPost, acquire, `{"name":"`+name+`","wait":"100ms"}`); err == nil {
				response.Body.Close()
			}
		}
	})
	for _, wait := range []time.Duration{0, 2 * time.Second} {
		began := time.Now()
		busy := b.post(acquire, `{"name":%q,"wait":%q,"owner":"timed"}`, name, wait).refused(api.CodeBusy)
		if took := time.Since(began); took < wait || took > wait+patience/4 {
			t.Errorf("a wait of %v ended after %v", wait, took)
		}
		equal(t, "holder", busy.Holders[0].Token, holder.Token)
		for _, waiter := range a.show(name).Waiters {
			equal(t, "owner of a waiter that is left", waiter.Owner, "")
		}
	}
}

// Retells hazelcast 7343.
func TestLostReplyAndReplayedRelease(t *testing.T) {
	a, b, c, name := shared(t)
	id := rand.Text()
	request := fmt.Sprintf(`"name":%q,"ttl":600,"request":%q`, name, id)
	deaf := a.session()
	deaf.send(`{"id":1,"acquire":{%s,"attempt":1}}`, request)
	c.awaitClaims(name, 1, 0)
	check(t, deaf.Close())
	first := c.show(name).Holders[0]

	grant := as[api.Grant](b.post(acquire, `{%s,"attempt":2}`, request))
	equal(t, "token of the repeat", grant.Token, first.Token)
	b.post(acquire, `{%s,"attempt":3,"mode":"shared"}`, request).refused(api.CodeInvalid, "other arguments")
	equal(t, "holders", len(c.show(name).Holders), 1)
	equal(t, "released", as[api.Released](b.on(release, grant)).Released, true)

	next := c.hold(name)
	equal(t, "replay by token", as[api.Released](a.on(release, grant)).Released, false)
	equal(t, "replay by request", as[api.Released](a.post(release, `{"name":%q,"request":%q}`, name, id)).Released, false)
	a.post(acquire, `{%s,"attempt":1}`, request).refused(api.CodeCancelled)
	b.on(checkIt, next).ok()
}

// Retells etcd 11457.
func TestPausedHolderCannotTouchTheNextHold(t *testing.T) {
	a, b, c, name := shared(t)
	paused := as[api.Grant](a.post(acquire, `{"name":%q,"ttl":"500ms"}`, name))
	next := as[api.Grant](b.post(acquire, `{"name":%q,"wait":"forever","ttl":600,"value":"of B"}`, name))
	if next.Token <= paused.Token {
		t.Fatalf("token %d came after %d", next.Token, paused.Token)
	}
	a.on(checkIt, paused).refused(api.CodeNotHeld)
	a.on(renew, paused).refused(api.CodeNotHeld)
	a.post(update, `{"name":%q,"token":%d,"value":"of A"}`, name, paused.Token).refused(api.CodeNotHeld)
	equal(t, "released", as[api.Released](a.on(release, paused)).Released, false)
	a.do(http.MethodDelete, leases+"/"+paused.Lease, "").refused(api.CodeLeaseGone)
	equal(t, "value", as[api.Hold](c.on(checkIt, next)).Value, "of B")
}
