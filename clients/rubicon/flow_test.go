package rubicon_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/api"
)

var ignored = api.SessionMessage{Type: "of a later release"}

func TestAFloodStaysInTheClientAndHoldsUpNoRenewalOrRelease(t *testing.T) {
	ctx, name := begin(t)
	var flooded, withdrawn atomic.Int32
	stuck := &relay{onRequest: func(r api.SessionRequest) *api.SessionMessage {
		switch {
		case r.Acquire != nil && r.Acquire.Name != name:
			flooded.Add(1)
			return new(ignored)
		case r.Release != nil && r.Release.Name != name:
			withdrawn.Add(1)
			return &api.SessionMessage{Type: api.SessionResult, Released: new(false)}
		}
		return nil
	}}
	client := dial(t, stuck.to(t, endpoints[0]))
	hold := must(client.Lock(ctx, name, rubicon.WithTTL(2*shortTTL)))(t)
	flood, cancel := context.WithCancel(ctx)
	defer cancel()
	var callers sync.WaitGroup
	for i := range 1000 {
		callers.Go(func() { _, _ = client.Lock(flood, fmt.Sprint(name, i)) })
	}
	eventually(t, "all have called", func() bool { return client.Remembered() > 1000 })
	until := hold.HeldUntil()
	eventually(t, "a renewal has passed the flood", func() bool { return hold.HeldUntil().Sub(until) > time.Second })
	check(t, hold.Unlock(ctx))
	cancel()
	callers.Wait()
	eventually(t, "what was sent is withdrawn", func() bool { return withdrawn.Load() >= flooded.Load() })
	wantEqual(t, "acquires sent", flooded.Load(), rubicon.FirstWindow)
	wantEqual(t, "withdrawals", withdrawn.Load(), rubicon.FirstWindow)
}

func TestACallOutlastsOverloadAndAddsLittleToIt(t *testing.T) {
	ctx, name := begin(t)
	until := time.Now().Add(5 * time.Second)
	crowded := &relay{onRequest: func(r api.SessionRequest) *api.SessionMessage {
		if r.Show != nil && time.Now().Before(until) {
			return &api.SessionMessage{Type: api.SessionError, Error: api.Errorf(api.CodeTooMany, "overloaded: slow down")}
		}
		return nil
	}}
	client := dial(t, crowded.to(t, endpoints[0]))
	const callers = 300
	var calls []*pending[rubicon.LockInfo]
	for range callers {
		calls = append(calls, inBackground(func() (rubicon.LockInfo, error) { return client.Show(ctx, name) }))
	}
	for _, call := range calls {
		call.get(t)
	}
	if sessions, requests := crowded.seen(); sessions != 1 || len(requests) > 3*callers {
		t.Errorf("%d calls took %d requests on %d sessions", callers, len(requests), sessions)
	}
}
