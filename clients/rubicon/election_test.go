package rubicon_test

import (
	"context"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/clients/rubicon/rubicontest"
	"rubicon/coord/sim/netfault"
)

func campaign(ctx context.Context, t *testing.T, election *rubicon.Election, value string, options ...rubicon.Option) *pending[*rubicon.Term] {
	t.Helper()
	return queueWith(t, func(onQueued rubicon.Option) (*rubicon.Term, error) {
		return election.Campaign(ctx, value, append(options, onQueued)...)
	})
}

func TestElection(t *testing.T) {
	ctx, name := begin(t)
	a, b, c := dial(t, endpoints[0]).Election(name), dial(t, endpoints[1]).Election(name), dial(t, endpoints[2]).Election(name)
	observing, stop := context.WithCancel(ctx)
	leaders := streamOf(ctx, c.Observe(observing))
	wantEqual(t, "leader", leaders.next(t), rubicon.Leader{})
	wantError(t, errOf(c.Leader(ctx)), rubicon.ErrNoLeader)

	first := must(a.Campaign(ctx, "a1", rubicon.WithOwner("a")))(t)
	candidate := campaign(ctx, t, b, "b1", rubicon.WithOwner("b"))
	wantEqual(t, "leader", leaders.next(t), rubicon.Leader{Token: first.Token(), Owner: "a", Value: "a1"})
	check(t, first.Proclaim(ctx, "a2"))
	wantEqual(t, "leader", leaders.next(t), rubicon.Leader{Token: first.Token(), Owner: "a", Value: "a2"})
	wantEqual(t, "value", must(c.Leader(ctx))(t).Value, "a2")

	check(t, first.Resign(ctx))
	wantError(t, context.Cause(first.Context()), rubicon.ErrUnlocked)
	second := candidate.get(t)
	wantHigher(t, second.Token(), first.Token())
	wantError(t, first.Proclaim(ctx, "a3"), rubicon.ErrUnlocked)
	wantEqual(t, "leader", leaders.next(t), rubicon.Leader{Token: second.Token(), Owner: "b", Value: "b1"})
	check(t, second.Resign(ctx))
	wantEqual(t, "leader", leaders.next(t), rubicon.Leader{})
	stop()
	wantError(t, leaders.end(t), context.Canceled)
}

// etcd 11456
func TestCandidateThatStopsRenewingNeverLeads(t *testing.T) {
	ctx, name := begin(t)
	link := proxyTo(t, endpoints[1])
	a, b := dial(t), dial(t, link.Addr())
	first := must(a.Election(name).Campaign(ctx, "a"))(t)
	leaders := streamOf(ctx, a.Election(name).Observe(ctx))
	wantEqual(t, "leader", leaders.next(t).Value, "a")
	lapsing := campaign(ctx, t, b.Election(name), "b", rubicon.WithLease(must(b.NewLease(ctx, shortTTL))(t)))
	last := campaign(ctx, t, a.Election(name), "c")
	link.Silence(netfault.Both)
	wantError(t, errOf(lapsing.result(t)), rubicon.ErrLeaseGone)
	awaitClaims(t, a, name, 1, 1)
	check(t, first.Resign(ctx))
	last.get(t)
	wantEqual(t, "leader", leaders.next(t).Value, "c")
}

// curator 1211
func TestLeaderStepsDownWhileAllNodesAreStopped(t *testing.T) {
	ctx, name := begin(t)
	cluster := rubicontest.Start(t)
	first := must(cluster.Client().Election(name).Campaign(ctx, "a", rubicon.WithTTL(shortTTL)))(t)
	candidate := campaign(ctx, t, cluster.Client().Election(name), "b", rubicon.WithTTL(shortTTL))
	leaders := streamOf(ctx, cluster.Client().Election(name).Observe(ctx))
	wantEqual(t, "leader", leaders.next(t).Value, "a")
	for node := range cluster.Endpoints() {
		cluster.Stop(node)
	}
	back := time.After(3 * shortTTL)
	wantEqual(t, "reason", awaitLoss(t, first.Context()).Reason, rubicon.ReasonUnrenewed)
	<-back
	wantEqual(t, "the candidate has returned", candidate.returned(), false)
	for node := range cluster.Endpoints() {
		cluster.Restart(node)
	}
	second := candidate.get(t)
	wantHigher(t, second.Token(), first.Token())
	wantEqual(t, "the old term is trusted", first.HeldUntil().After(time.Now()), false)
	for leader := leaders.next(t); leader.Token != second.Token(); leader = leaders.next(t) {
		if leader.Value == "a" {
			t.Fatal("the old leader was announced again")
		}
	}
}
