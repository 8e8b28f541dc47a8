package rubicon_test

import (
	"context"
	"net/netip"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord/sim/netfault"
	"rubicon/coord/sim/procs"
)

// The cut is etcd 7593. Run with -v for the times.
func TestFailoverLosesNoLockPlaceOrEvent(t *testing.T) {
	ctx, prefix := begin(t)
	cluster := procs.StartTest(t, procs.Options{Faults: true})
	victim := cluster.Nodes[0]
	restart := func() { check(t, victim.Start()) }
	for _, fault := range []struct {
		name         string
		strike, heal func()
	}{
		{"killed", func() { victim.Kill() }, restart},
		{"terminated", func() { check(t, victim.Stop()) }, restart},
		{"paused", func() { victim.Pause() }, func() { victim.Resume() }},
		{"cut off", func() { cluster.Network.Isolate(victim.IP()) }, cluster.Network.Heal},
	} {
		t.Logf("node %s: %+v", fault.name, failOver(ctx, t, cluster.Endpoints(), prefix+fault.name, fault.strike))
		fault.heal()
		check(t, cluster.WaitReady(ctx))
	}
}

// pauses is how long after a fault each kind of client was served again.
type pauses struct{ Call, Wait, Watch, Loss string }

// failOver strikes the first node while four clients depend on it, each in one way.
func failOver(ctx context.Context, t *testing.T, nodes []string, name string, strike func()) pauses {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	caller, waiter, watcher, holder := dial(t, nodes...), dial(t, nodes...), dial(t, nodes...), dial(t, nodes...)
	bystander := dial(t, nodes[2])
	kept := must(caller.Lock(ctx, name+"/kept"))(t)
	taken := must(holder.Lock(ctx, name+"/taken"))(t)
	hold := must(bystander.Lock(ctx, name))(t)
	first := queue(ctx, t, waiter, name)
	queue(ctx, t, bystander, name)
	events := follow(ctx, watcher.Watch(ctx, name))
	events.next(t)
	must(watcher.Show(ctx, name))(t) // its session is up too

	strike()
	struck := time.Now()
	timed := func(wait func()) *pending[string] {
		return inBackground(func() (string, error) {
			wait()
			return time.Since(struck).Round(time.Millisecond).String(), nil
		})
	}
	fresh := inBackground(func() (*rubicon.Hold, error) { return caller.TryLock(ctx, name+"/fresh") })
	call := timed(func() { <-fresh.done })
	wait := timed(func() { <-first.done })
	loss := timed(func() { <-taken.Context().Done() })
	check(t, hold.Unlock(ctx))
	must(bystander.ForceRelease(ctx, taken.Name(), taken.Token()))(t)
	events.want(t, "released released", "acquired")
	took := pauses{Watch: timed(func() {}).get(t), Call: call.get(t), Wait: wait.get(t), Loss: loss.get(t)}

	awaitLoss(t, taken.Context())
	wantEqual(t, "holder", awaitClaims(t, bystander, name, 1, 1).Holders[0].Token, first.get(t).Token())
	check(t, first.get(t).Update(ctx, "last"))
	events.want(t, "updated last")
	check(t, fresh.get(t).Unlock(ctx))
	check(t, kept.Unlock(ctx))
	return took
}

func TestClientReturnsFromAFarNode(t *testing.T) {
	ctx, name := begin(t)
	near, far := proxyTo(t, endpoints[0]), proxyTo(t, endpoints[1])
	far.Delay(netfault.Both, 100*time.Millisecond)
	near.Silence(netfault.Both)
	client := dial(t, near.Addr(), far.Addr())
	hold := must(client.Lock(ctx, name))(t)
	waiter := queue(ctx, t, client, name)
	events := follow(ctx, client.Watch(ctx, name))
	events.next(t)
	near.Heal()
	eventually(t, "the session and the watch have left the far node", func() bool { return far.Connections() == 0 })
	check(t, hold.Unlock(ctx))
	waiter.get(t)
	events.want(t, "released released", "acquired")
}

// etcd 20221
func TestResumeOnANodeThatLags(t *testing.T) {
	ctx, name := begin(t)
	cluster := procs.StartTest(t, procs.Options{Faults: true})
	current, lagging := dial(t, cluster.Nodes[0].Addr()), dial(t, cluster.Nodes[2].Addr())
	hold := must(lagging.Acquire(ctx, name, rubicon.WithTTL(longTTL)))(t)
	live := follow(ctx, current.Watch(ctx, name))
	live.next(t)
	update := func(value string) { must(current.Update(ctx, name, hold.Token, value))(t) }

	var ips []netip.Addr
	for _, node := range cluster.Nodes {
		ips = append(ips, node.IP())
	}
	const lag = time.Second
	cluster.Network.SetRoundTrips(ips, [][]time.Duration{{0, 0, 2 * lag}, {0, 0, 2 * lag}, {0, 0, 0}})
	update("old")
	live.want(t, "updated old")
	cursor := live.cursor
	update("missed")
	resumed := follow(ctx, lagging.Watch(ctx, name, rubicon.FromCursor(cursor)))
	time.Sleep(lag)
	cluster.Network.SetRoundTrips(ips, [][]time.Duration{{0, 0, 0}, {0, 0, 0}, {0, 0, 0}})
	update("new")
	resumed.want(t, "updated missed", "updated new")
}

func TestFarApartNodesCostOneRequestAndNoMove(t *testing.T) {
	ctx, name := begin(t)
	cluster := procs.StartTest(t, procs.Options{Faults: true})
	var ips []netip.Addr
	var nodes []string
	for _, node := range cluster.Nodes {
		ips, nodes = append(ips, node.IP()), append(nodes, node.Addr())
	}
	const near, far = 100 * time.Millisecond, 200 * time.Millisecond
	cluster.Network.SetRoundTrips(ips, [][]time.Duration{{0, near, far}, {near, 0, far}, {far, far, 0}})
	only := &relay{}
	client := dial(t, only.to(t, nodes[0]))
	for range 3 {
		check(t, must(client.Lock(ctx, name))(t).Unlock(ctx))
	}
	sessions, requests := only.seen()
	wantEqual(t, "sessions", sessions, 1)
	wantEqual(t, "requests", len(requests), 6)
}
