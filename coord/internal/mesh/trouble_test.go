package mesh

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"rubicon/coord/peer"
	"rubicon/membership"
)

func (n *node) awaitWarning(text string) {
	n.t.Helper()
	eventually(n.t, n.config.Name+" warns that "+text, func() bool { return strings.Contains(fmt.Sprint(n.Warnings()), text) })
}

func TestDiagnosis(t *testing.T) {
	const ms = time.Millisecond
	type stretch struct {
		reading
		lasts time.Duration
	}
	near, gone := stretch{reading{roundTrip: ms}, time.Second}, reading{suspected: true, roundTrip: ms}
	late, hidden := reading{roundTrip: 200 * ms}, reading{suspected: true, gossiped: true, roundTrip: ms}
	for name, test := range map[string]struct {
		history []stretch
		want    trouble
	}{
		"far from the start":    {[]stretch{{late, time.Minute}}, sound},
		"late for a moment":     {[]stretch{near, {late, time.Second}}, sound},
		"late":                  {[]stretch{near, {late, 3 * time.Second}}, slow},
		"late no more":          {[]stretch{near, {late, 3 * time.Second}, near}, sound},
		"late for good":         {[]stretch{near, {late, 2 * slowBecomesUsual}}, sound},
		"restarting":            {[]stretch{near, {gone, time.Second}}, sound},
		"dead":                  {[]stretch{near, {gone, time.Minute}}, lost},
		"gossip may be behind":  {[]stretch{near, {hidden, 3 * time.Second}}, lost},
		"reached by others":     {[]stretch{near, {hidden, time.Minute}}, cut},
		"deaf, then given up":   {[]stretch{near, {reading{suspected: true, deaf: true}, time.Second}, {hidden, time.Minute}}, oneWay},
		"deaf, and then dead":   {[]stretch{near, {reading{suspected: true, deaf: true}, time.Second}, {gone, time.Minute}}, lost},
		"back after a long cut": {[]stretch{near, {hidden, time.Minute}, near}, sound},
	} {
		var d diagnosis
		now := time.Unix(1, 0)
		for _, s := range test.history {
			for end := now.Add(s.lasts); now.Before(end); now = now.Add(membership.BeatInterval) {
				d.observe(now, s.reading)
			}
		}
		if d.trouble != test.want {
			t.Errorf("%s: the trouble is %d, want %d", name, d.trouble, test.want)
		}
	}
}

func TestBadLinksAreNamedUntilTheyHeal(t *testing.T) {
	delay := func(s *site, a, b netip.Addr, roundTrip time.Duration) {
		s.SetRoundTrips([]netip.Addr{a, b}, [][]time.Duration{{0, roundTrip}, {roundTrip, 0}})
	}
	for words, spoil := range map[string]func(s *site, a, b netip.Addr){
		"is cut":             (*site).Cut,
		"works one way only": (*site).CutOneWay,
		"is slow":            func(s *site, a, b netip.Addr) { delay(s, a, b, 400*time.Millisecond) },
	} {
		t.Run(words, func(t *testing.T) {
			s := newSite(t)
			a, b, c, _ := s.trio()
			eventually(t, "gossip has everybody", func() bool { return a.gossip.Knows(b.id()) && c.gossip.Knows(b.id()) })
			a.awaitHeartbeats(b, time.Second)
			spoil(s, a.ip, b.ip)
			a.awaitWarning(`"b" ` + words)
			a.awaitLog("the link to a peer " + words)
			s.Heal()
			delay(s, a.ip, b.ip, 0)
			eventually(t, "the warning ends", func() bool { return len(a.Warnings()) == 0 })
		})
	}
}

func TestNodesOfTwoAddressFamiliesLinkAndGossip(t *testing.T) {
	t.Parallel()
	four := start(t, Config{Self: membership.NewNodeID(), Name: "four", Listen: "127.0.0.1:0"}, nil)
	six := start(t, Config{Self: membership.NewNodeID(), Name: "six", Listen: "[::1]:0"}, nil)
	named := start(t, Config{Self: membership.NewNodeID(), Name: "named", Listen: "127.0.0.1:0", Advertise: "localhost"}, nil)
	found(addressesOf(four, six, named), four, six, named)
	awaitLinked(four, six, named)
	eventually(t, "gossip has everybody", func() bool { return four.gossip.Knows(six.id()) && six.gossip.Knows(named.id()) })
}

func TestBulkOnAThinLinkCostsNeitherTrustNorTheLink(t *testing.T) {
	for name, secret := range map[string]string{"plain": "", "TLS": peer.NewSecret()} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.secret = secret
			a, b, _, _ := s.trio()
			a.awaitHeartbeats(b, time.Second)
			s.Throttle(a.ip, b.ip, 250_000)
			link, frame := a.linkTo(b), strings.Repeat("x", 1<<20)
			a.Send(b.id(), []byte(frame))
			// A busy machine may cause a passing suspicion, but not one for most of the transfer.
			var looks, doubts int
			eventually(t, "the frame arrives", func() bool {
				if looks++; !a.trusts(b) || !b.trusts(a) {
					doubts++
				}
				return slices.ContainsFunc(b.received(), func(got string) bool { return len(got) > len(frame) })
			})
			if doubts > looks/4 || a.linkTo(b) != link {
				t.Errorf("suspected at %d of %d looks; the link was kept: %t", doubts, looks, a.linkTo(b) == link)
			}
			a.awaitLog("the link to a peer is slow")
		})
	}
}
