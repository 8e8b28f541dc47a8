package rubicon_test

import (
	"context"
	"strings"
	"testing"

	"rubicon/clients/rubicon"
	"rubicon/coord"
	"rubicon/coord/sim/netfault"
)

func startOtherCluster(t *testing.T) string {
	node := must(coord.Start(coord.Config{DataDir: t.TempDir(), Listen: "127.0.0.1:0"}))(t)
	t.Cleanup(func() { check(t, node.Close()) })
	check(t, node.WaitReady(t.Context()))
	return node.Addr()
}

func wantMention(t *testing.T, err, want error, text string) {
	t.Helper()
	wantError(t, err, want)
	if !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), "majority") {
		t.Errorf("got %v, want a mention of %q and none of the majority", err, text)
	}
}

// wantAllToFail tries a session, a plain request and a watch.
func wantAllToFail(ctx context.Context, t *testing.T, client *rubicon.Client, want error, text string) {
	t.Helper()
	wantMention(t, errOf(client.TryLock(ctx, t.Name())), want, text)
	wantMention(t, errOf(client.Show(ctx, t.Name(), rubicon.Stale())), want, text)
	wantMention(t, follow(ctx, client.Watch(ctx, t.Name())).end(t), want, text)
}

func TestANewClientRefusesTwoClusters(t *testing.T) {
	ctx, _ := begin(t)
	client := dial(t, startOtherCluster(t), endpoints[0], endpoints[1])
	client.AwaitAllEndpoints()
	wantAllToFail(ctx, t, client, rubicon.ErrInvalid, "two clusters")
}

func TestAClientStaysWithItsClusterWhileThatAnswers(t *testing.T) {
	ctx, name := begin(t)
	other := startOtherCluster(t)
	first, wiped, last := proxyTo(t, endpoints[0]), proxyTo(t, other), proxyTo(t, endpoints[1])
	wiped.Drop(netfault.Both)
	client := dial(t, first.Addr(), wiped.Addr(), last.Addr())
	hold := must(client.Lock(ctx, name, rubicon.WithTTL(longTTL)))(t)
	wiped.Heal()
	last.Delay(netfault.Both, rubicon.HedgeDelay) // so that the stranger is always quicker
	first.Close()
	wantError(t, errOf(client.TryLock(ctx, name)), rubicon.ErrBusy)
	last.Close()
	_, err := client.TryLock(ctx, name)
	if err == nil || !strings.Contains(err.Error(), "two clusters") {
		t.Errorf("with only the stranger left, got %v", err)
	}
	check(t, context.Cause(hold.Context()))
}

func TestAClientFollowsAClusterThatTakesThePlaceOfItsOwn(t *testing.T) {
	ctx, name := begin(t)
	old, restored := proxyTo(t, endpoints[0]), proxyTo(t, startOtherCluster(t))
	restored.Drop(netfault.Both)
	client := dial(t, old.Addr(), restored.Addr())
	hold := must(client.Lock(ctx, name, rubicon.WithTTL(longTTL)))(t)
	old.Close()
	restored.Heal()
	awaitLoss(t, hold.Context())
	must(client.TryLock(ctx, name))(t)
}
