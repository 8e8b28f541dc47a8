package netfault

import (
	"net/netip"
	"testing"
	"time"
)

func addHost(t *testing.T, network *Network) (host, string) {
	h := newHost(t)
	return h, must(network.Add(h.tcp.Addr().String()))
}

func TestOneWayCutAppliesWhoeverDialled(t *testing.T) {
	t.Parallel()
	var network Network
	t.Cleanup(network.Close)
	a, toA := addHost(t, &network)
	b, toB := addHost(t, &network)
	dialledByA, acceptedByB := a.connect(t, toB, b)
	dialledByB, acceptedByA := b.connect(t, toA, a)

	network.CutOneWay(a.ip, b.ip)
	send(dialledByA, "1")
	send(acceptedByA, "2")
	send(dialledByB, "3")
	send(acceptedByB, "4")
	expect(t, acceptedByA, "3")
	expect(t, dialledByA, "4")
	expectNothing(t, acceptedByB)
	expectNothing(t, dialledByB)

	network.Heal()
	expect(t, acceptedByB, "1")
	expect(t, dialledByB, "2")
}

func TestIsolationCoversLaterNodes(t *testing.T) {
	t.Parallel()
	var network Network
	t.Cleanup(network.Close)
	a, _ := addHost(t, &network)
	b, _ := addHost(t, &network)
	network.Isolate(a.ip)
	c, toC := addHost(t, &network)

	a.dial(t, toC)
	near, far := b.connect(t, toC, c)
	send(near, "from b")
	expect(t, far, "from b")
	_ = c.tcp.SetDeadline(time.Now().Add(quiet))
	if _, err := c.tcp.Accept(); err == nil {
		t.Error("the isolated node got through")
	}
}

func TestRoundTrips(t *testing.T) {
	t.Parallel()
	var network Network
	t.Cleanup(network.Close)
	a, _ := addHost(t, &network)
	b, toB := addHost(t, &network)
	network.SetRoundTrips([]netip.Addr{a.ip, b.ip}, [][]time.Duration{{0, quiet}, {quiet, 0}})
	near, far := a.connect(t, toB, b)
	start := time.Now()
	send(near, "ping")
	expect(t, far, "ping")
	send(far, "pong")
	expect(t, near, "pong")
	if took := time.Since(start); took < quiet {
		t.Errorf("the round trip took %s, want at least %s", took, quiet)
	}
}
