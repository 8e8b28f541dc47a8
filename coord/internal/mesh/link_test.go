package mesh

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"rubicon/coord/peer"
	"rubicon/coord/sim/netfault"
	"rubicon/membership"
)

func (n *node) linkTo(other *node) *peer.Link { return (*n.links.Load())[other.id()] }

// awaitHeartbeats lets the link between two nodes carry two-way traffic for a while.
func (n *node) awaitHeartbeats(other *node, d time.Duration) {
	n.t.Helper()
	until := time.Now().Add(d)
	eventually(n.t, "heartbeats have gone on for "+d.String(), func() bool { return n.sees(other).LastHeard.After(until) })
}

func TestFramesAndStreamsArriveIntact(t *testing.T) {
	for name, secret := range map[string]string{"plain": "", "TLS": peer.NewSecret()} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.secret = secret
			a, b, _, _ := s.trio()
			var want []string
			for i, size := range []int{0, 1, 127, 64 << 10, 64<<10 + 1, peer.MaxFrameSize, 3} {
				frame := bytes.Repeat([]byte{byte('A' + i)}, size)
				want = append(want, string(a.id())+" "+string(frame))
				a.Send(b.id(), frame)
				clear(frame)
			}
			eventually(t, "the frames arrive in order", func() bool {
				// The third node's last probes may arrive in between.
				got := slices.DeleteFunc(b.received(), func(frame string) bool { return !strings.HasPrefix(frame, string(a.id())) })
				return len(got) > len(want) && slices.Equal(got[len(got)-len(want):], want)
			})
			a.Send(b.id(), make([]byte, peer.MaxFrameSize+1))
			a.awaitLog("too large")

			stream := must(a.Dial(bounded(t), b.id()))
			defer stream.Close()
			must(stream.Write([]byte("snapshot")))
			echo := string(a.id()) + "snapshot"
			if got := must(io.ReadAll(io.LimitReader(stream, int64(len(echo))))); string(got) != echo {
				t.Errorf("the stream gave %q, want %q", got, echo)
			}
			_, err := a.Dial(bounded(t), "unknown")
			expectError(t, err, "no address is known")
		})
	}
}

func TestNodesThatDialEachOtherAtOnceKeepOneLink(t *testing.T) {
	s := newSite(t)
	a, b := start(t, s.place("a"), nil), start(t, s.place("b"), nil)
	const roundTrip = 20 * time.Millisecond
	s.SetRoundTrips([]netip.Addr{a.ip, b.ip}, [][]time.Duration{{0, roundTrip}, {roundTrip, 0}})
	found(addressesOf(a, b), a, b)
	awaitLinked(a, b)
	for round := range 10 {
		oldOfA, oldOfB := a.linkTo(b), b.linkTo(a)
		oldOfA.Close()
		oldOfB.Close()
		frame := fmt.Sprint("first of round ", round)
		eventually(t, "a has a new link", func() bool { link := a.linkTo(b); return link != nil && link != oldOfA })
		a.Send(b.id(), []byte(frame))
		eventually(t, "the first frame on it arrives", func() bool { return slices.Contains(b.received(), string(a.id())+" "+frame) })
	}
	eventually(t, "one connection is left", func() bool { return s.Proxy(a.ip).Connections()+s.Proxy(b.ip).Connections() == 1 })
}

func TestDeadPeerIsSuspectedLoggedOnceAndGetsNoOldFrames(t *testing.T) {
	s := newSite(t)
	a, b, c, roster := s.trio()
	changes := a.changes.Load()
	c.Close()
	a.awaitSuspicion(c)
	eventually(t, "the handler is told", func() bool { return a.changes.Load() > changes })
	a.Send(c.id(), []byte("stale"))
	a.awaitLog("lost a peer")

	c = resume(t, c.config, roster)
	awaitLinked(a, b, c)
	a.awaitLog("a peer is back")
	if lines := strings.Count(a.logText(), "\n"); lines != 2 {
		t.Errorf("a logged %d lines", lines)
	}
	if slices.Contains(c.received(), string(a.id())+" stale") {
		t.Error("a frame for a dead peer was kept")
	}
}

func TestCutsAreSuspectedAtBothEndsAndHeal(t *testing.T) {
	for name, cut := range map[string]func(s *site, a, b netip.Addr){
		"both ways": (*site).Cut,
		"one way":   (*site).CutOneWay,
		"bytes lost": func(s *site, a, b netip.Addr) {
			s.Proxy(a).From(b).Drop(netfault.Both)
			s.Proxy(b).From(a).Drop(netfault.Both)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			a, b, c, _ := s.trio()
			cut(s, a.ip, b.ip)
			a.awaitSuspicion(b)
			b.awaitSuspicion(a)
			eventually(t, "the silent link is given up", func() bool { return a.linkTo(b) == nil && b.linkTo(a) == nil })
			awaitLinked(a, c)
			awaitLinked(b, c)
			s.Heal()
			awaitLinked(a, b, c)
		})
	}
}

func TestNodeRestartsOnANewAddressBeforeItsOldLinksBreak(t *testing.T) {
	s := newSite(t)
	a, b, c, roster := s.trio()
	s.Isolate(c.ip)
	c.Close()
	c = resume(t, s.move(c), roster)
	awaitLinked(a, b, c)
	c.expectNotRejected()
	if got := a.sees(c).Address; got != c.address() {
		t.Errorf("a sees c at %s, want %s", got, c.address())
	}

	// Now only the stored address leads from the one to the other.
	a.Close()
	b.Close()
	a = start(t, s.move(a), map[membership.NodeID]string{c.id(): c.address()})
	a.SetRoster(roster)
	awaitLinked(a, c)
}

func TestGossipTellsTwoMovedNodesOfEachOther(t *testing.T) {
	s := newSite(t)
	a, b, c, roster := s.trio()
	b.Close()
	c.Close()
	awaitLinked(a, resume(t, s.move(b), roster), resume(t, s.move(c), roster))
}

func TestSeedsFindAClusterThatMovedWhole(t *testing.T) {
	s := newSite(t)
	a, b, c, roster := s.trio()
	for _, n := range []*node{a, b, c} {
		n.Close()
	}
	late := s.move(b)
	a = resume(t, s.move(a), roster, late.Advertise)
	a.awaitLog("lost a peer")
	awaitLinked(a, resume(t, late, roster))
}

func TestBlockedHandlerIsSuspectedButBlamesOnlyTheDead(t *testing.T) {
	s := newSite(t)
	a, b, c, _ := s.trio()
	eventually(t, "gossip has c", func() bool { return a.gossip.Knows(c.id()) })
	link := a.linkTo(b)
	func() {
		a.gate.Lock()
		defer a.gate.Unlock()
		b.Send(a.id(), nil)
		c.Send(a.id(), nil)
		b.awaitSuspicion(a)
		c.awaitSuspicion(a)
		// a reads neither link, so only gossip can tell it which of the two is gone.
		s.Isolate(c.ip)
		a.awaitSuspicion(c)
		b.awaitLog("peer=a")
		eventually(t, "a trusts b", func() bool { return a.trusts(b) })
	}()
	awaitLinked(a, b)
	if a.linkTo(b) != link {
		t.Error("the link was given up, and its frames lost")
	}
}

func TestLongRoundTripsDoNotFlap(t *testing.T) {
	s := newSite(t)
	s.secret = peer.NewSecret()
	a, b, c := start(t, s.place("a"), nil), start(t, s.place("b"), nil), start(t, s.place("c"), nil)
	const far = 300 * time.Millisecond
	s.SetRoundTrips([]netip.Addr{a.ip, b.ip, c.ip}, [][]time.Duration{{0, far, far}, {far, 0, far}, {far, far, 0}})
	found(addressesOf(a, b, c), a, b, c)
	awaitLinked(a, b, c)
	changes := a.changes.Load()
	eventually(t, "gossip has everybody", func() bool { return a.gossip.Knows(b.id()) && a.gossip.Knows(c.id()) })
	a.awaitHeartbeats(b, 3*time.Second)
	if flaps := a.changes.Load() - changes; flaps > 0 {
		t.Errorf("a's peers changed %d times", flaps)
	}
	eventually(t, "the round trip is about right", func() bool { got := a.sees(b).RoundTrip; return far <= got && got < far*3/2 })
}

func TestSecretIsRotatedWhileRunning(t *testing.T) {
	s := newSite(t)
	old, next := peer.NewSecret(), peer.NewSecret()
	s.secret = old
	a, b, c, _ := s.trio()
	nodes := []*node{a, b, c}
	reloads := map[*node]int{}
	reload := func(nodes []*node, secrets ...string) {
		for _, n := range nodes {
			writeSecrets(t, n.config.SecretFile, secrets...)
			reloads[n]++
		}
		for _, n := range nodes {
			eventually(t, "the secrets are reloaded", func() bool { return strings.Count(n.logText(), "reloaded") == reloads[n] })
		}
	}
	reload(nodes, old, next)
	reload(nodes[:1], next, old)
	must(a.Dial(bounded(t), b.id())).Close()
	must(b.Dial(bounded(t), a.id())).Close()
	reload(nodes[1:2], next, old)
	awaitLinked(nodes...)

	// c was never told to use the new secret, so it is shut out until it is.
	reload(nodes[:2], next)
	awaitLinked(a, b)
	a.awaitSuspicion(c)
	c.awaitLog("it has another cluster secret")
	reload(nodes[2:], next)
	awaitLinked(nodes...)
	eventually(t, "gossip has everybody", func() bool { return a.gossip.Knows(b.id()) && a.gossip.Knows(c.id()) })
}
