package mesh

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"rubicon/coord/peer"
	"rubicon/membership"
)

func TestFoundingLinksEverybody(t *testing.T) {
	a, b, c, roster := newSite(t).trio()
	if want := rosterWith(roster.Cluster, 1, a, b, c); fmt.Sprint(roster) != fmt.Sprint(want) {
		t.Errorf("founded %v, want %v", roster, want)
	}
	eventually(t, "the round trip is measured", func() bool { return a.sees(b).RoundTrip > 0 })
	got := a.sees(b)
	if len(a.Peers()) != 2 || got.Name != "b" || got.Address != b.config.Advertise || got.ClientURL != "http://b" || got.Version != "v1" || got.LastHeard.IsZero() {
		t.Errorf("a's peers are %+v", a.Peers())
	}
	eventually(t, "gossip has everybody", func() bool { return a.gossip.Knows(b.id()) && a.gossip.Knows(c.id()) })
	if a.changes.Load() == 0 || a.logText() != "" {
		t.Errorf("a's handler saw %d changes, and it logged %q", a.changes.Load(), a.logText())
	}
}

func TestFoundingOnFreePortsByHostName(t *testing.T) {
	t.Parallel()
	var nodes []*node
	var addresses []string
	for i := range membership.MaxVoters {
		n := start(t, Config{Self: membership.NewNodeID(), Name: fmt.Sprint("n", i), Listen: "127.0.0.1:0", Advertise: "localhost"}, nil)
		nodes = append(nodes, n)
		addresses = append(addresses, fmt.Sprint("LocalHost:", netip.MustParseAddrPort(n.Addr()).Port()))
	}
	found(addresses, nodes...)
	awaitLinked(nodes...)
	if got, want := nodes[0].sees(nodes[1]).Address, strings.ToLower(addresses[1]); got != want {
		t.Errorf("a peer is shown at %s, want %s", got, want)
	}
}

func TestNodesOnEveryInterfaceAreShownWhereTheyAreSeen(t *testing.T) {
	t.Parallel()
	listen := func(name string) (*node, string) {
		n := start(t, Config{Self: membership.NewNodeID(), Name: name, Listen: "0.0.0.0:0", Insecure: true}, nil)
		return n, "127.0.0.1" + n.address()
	}
	a, addressOfA := listen("a")
	b, addressOfB := listen("b")
	found(nil, a)
	b.SetRoster(must(b.Join(bounded(t), []string{addressOfA})))
	awaitLinked(a, b)
	if a.sees(b).Address != addressOfB || b.sees(a).Address != addressOfA {
		t.Errorf("a sees %+v and b sees %+v", a.Peers(), b.Peers())
	}
}

func TestFoundingWaitsForAllAndSurvivesARestart(t *testing.T) {
	s := newSite(t)
	a, b, late := start(t, s.place("a"), nil), start(t, s.place("b"), nil), s.place("c")
	addresses := append(addressesOf(a, b), late.Advertise)
	ended := make(chan error)
	for _, n := range []*node{a, b} {
		go func() {
			_, err := n.Found(bounded(t), addresses)
			ended <- err
		}()
	}
	a.awaitLog("missing=[" + late.Advertise + "]")
	for _, n := range []*node{a, b} {
		n.Close()
		if err := <-ended; !errors.Is(err, net.ErrClosed) {
			t.Fatalf("founding without c ended with %v", err)
		}
	}
	nodes := []*node{start(t, a.config, nil), start(t, b.config, nil), start(t, late, nil)}
	found(addresses, nodes...)
	awaitLinked(nodes...)
}

func TestFounderThatStoredNothingAdoptsTheRoster(t *testing.T) {
	s := newSite(t)
	a, b, c, roster := s.trio()
	addresses := addressesOf(a, b, c)
	b.Close()
	for _, want := range []membership.Roster{roster, rosterWith(roster.Cluster, 2, a, c)} {
		a.SetRoster(want)
		c.Close()
		c = start(t, c.config, nil)
		if got := found(addresses, c); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("adopted %v, want %v", got, want)
		}
		awaitLinked(a, c)
	}
}

func TestFoundingWithDifferingLists(t *testing.T) {
	s := newSite(t)
	a, b := start(t, s.place("a"), nil), start(t, s.place("b"), nil)
	ended := make(chan error)
	go func() {
		_, err := a.Found(bounded(t), addressesOf(a, b))
		ended <- err
	}()
	_, err := b.Found(bounded(t), append(addressesOf(a, b), s.place("c").Advertise))
	expectError(t, err, "--peers differs")
	expectError(t, <-ended, "--peers differs")
}

func TestFoundingWithoutThisNode(t *testing.T) {
	s := newSite(t)
	_, err := start(t, s.place("a"), nil).Found(bounded(t), []string{s.place("b").Listen, s.place("c").Listen})
	expectError(t, err, "list every founder, this one included")
}

func TestWipedNodeFindsItsClusterAndIsSeenInItsOldPlace(t *testing.T) {
	s := newSite(t)
	a, b, c, roster := s.trio()
	c.Close()
	config := c.config
	config.Self = membership.NewNodeID()
	wiped := start(t, config, nil)
	wiped.SetRoster(must(wiped.Found(bounded(t), addressesOf(a, b, c))))
	awaitLinked(a, b, wiped)
	eventually(t, "the seat may pass on", func() bool { return len(a.Successions()) > 0 })
	heir := membership.Member{ID: wiped.id(), Name: "c", Address: c.address()}
	if got, want := a.Successions(), []Succession{{roster.Voters[2], heir}}; !slices.Equal(got, want) {
		t.Errorf("the successions are %v, want %v", got, want)
	}
	wiped.Close()

	config.Self = membership.NewNodeID()
	config.Name = "d"
	d := start(t, config, nil)
	d.SetRoster(must(d.Join(bounded(t), addressesOf(a))))
	awaitLinked(a, b, d)
	if !a.sees(c).Suspected {
		t.Error("the new node passes for the voter whose address it has")
	}
	a.SetRoster(rosterWith(roster.Cluster, 2, a, b, d))
	if peers := a.Peers(); len(peers) != 2 || peers[1].Name != "d" {
		t.Errorf("after the replacement, a's peers are %+v", peers)
	}
}

func TestJoinerIsListedWhileLinkedAndOwnsItsName(t *testing.T) {
	s := newSite(t)
	a, b, c, roster := s.trio()
	d := s.join("d", a)
	awaitLinked(a, b, c, d)

	_, err := start(t, s.place("d"), nil).Join(bounded(t), addressesOf(b))
	expectError(t, err, `another node named "d"`)
	namesake := resume(t, s.place("d"), roster)
	expectError(t, namesake.awaitRejection(), `another node named "d"`)
	namesake.Close() // as a node does, or it would take the name once that is free
	d.expectNotRejected()

	d.Close()
	eventually(t, "d is no longer listed", func() bool { return len(a.Peers()) == 2 })
	awaitLinked(a, s.join("d", a))
}

func TestCopiedDataDirectoryIsRejected(t *testing.T) {
	s := newSite(t)
	a, b, c, roster := s.trio()
	// The roster's address for c is stale, so only its peers can tell.
	stale := rosterWith(roster.Cluster, 1, a, b, c)
	stale.Voters[2].Address = s.place("nobody").Advertise
	expectError(t, resume(t, s.move(c), stale).awaitRejection(), "this data directory is a copy")
	awaitLinked(a, b, c)
	c.expectNotRejected()
	if got := a.sees(c).Address; got != c.address() {
		t.Errorf("a looks for c at %s, want %s", got, c.address())
	}
}

func TestCopyOfALoneNodeIsRejected(t *testing.T) {
	s := newSite(t)
	a := start(t, s.place("a"), nil)
	expectError(t, resume(t, s.move(a), found(nil, a)).awaitRejection(), "this data directory is a copy")
	a.expectNotRejected()
}

func TestNodeOfAnotherClusterIsRejected(t *testing.T) {
	s := newSite(t)
	a, b, c, _ := s.trio()
	z := start(t, s.place("z"), nil)
	other := found(nil, z)
	z.Close()
	expectError(t, resume(t, z.config, other, a.address()).awaitRejection(), "start it with an empty --data")

	c.Close()
	inPlaceOfC := c.config
	inPlaceOfC.Self = z.id()
	other.Epoch++
	other.Voters[0].Address = c.address()
	expectError(t, resume(t, inPlaceOfC, other, addressesOf(a, b, c)...).awaitRejection(), "is in another cluster")
}

func TestMemberOutlastsStrangers(t *testing.T) {
	s := newSite(t)
	s.secret = peer.NewSecret()
	a, b, c, roster := s.trio()
	for _, n := range []*node{a, b, c} {
		n.Close()
	}
	b.config.Self = membership.NewNodeID()
	found(nil, start(t, b.config, nil))
	writeSecrets(t, c.config.SecretFile, peer.NewSecret())
	start(t, c.config, nil)

	a = resume(t, a.config, roster, addressesOf(a, b, c)...)
	a.awaitLog("is in another cluster")
	a.awaitLog("it has another cluster secret")
	a.awaitLog("lost a peer")
	a.expectNotRejected()
	if warnings := strings.Count(a.logText(), "a stranger"); warnings != 2 {
		t.Errorf("two strangers caused %d warnings", warnings)
	}
}

func TestJoinExplainsWhatIsAtTheAddress(t *testing.T) {
	s := newSite(t)
	plain := start(t, s.place("plain"), nil)
	s.secret = peer.NewSecret()
	secured := start(t, s.place("secured"), nil)
	s.secret = peer.NewSecret()
	joiner := start(t, s.place("joiner"), nil)
	web := httptest.NewServer(nil)
	defer web.Close()
	for address, want := range map[string]string{
		plain.address():              "it has no cluster secret",
		secured.address():            "it has another cluster secret",
		web.Listener.Addr().String(): "not a Rubicon peer port",
		joiner.address():             "no node but this one",
		"nowhere":                    "write HOST:PORT",
	} {
		_, err := joiner.Join(bounded(t), []string{address})
		expectError(t, err, want)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := joiner.Join(ctx, addressesOf(plain)); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled join ended with %v", err)
	}
}

func TestListenChecksTheConfiguration(t *testing.T) {
	t.Parallel()
	for want, config := range map[string]Config{
		"--peer-advertise": {Self: "id", Name: "a", Listen: "127.0.0.1:0", Advertise: "0.0.0.0:7001"},
		"--name":           {Self: "id", Listen: "127.0.0.1:0"},
		"--insecure":       {Self: "id", Name: "a", Listen: ":0"},
	} {
		_, err := Listen(config)
		expectError(t, err, want)
	}
}

func TestNodeFarBehindLinksToTodaysVoters(t *testing.T) {
	s := newSite(t)
	a, b, c, roster := s.trio()
	d, e := s.join("d", a), s.join("e", a)
	for _, n := range []*node{a, b, c} {
		n.Close()
	}
	for _, n := range []*node{d, e} {
		n.SetRoster(rosterWith(roster.Cluster, 5, d, e))
	}
	c = resume(t, c.config, roster, d.address())
	awaitLinked(c, d, e)
	if peers := d.Peers(); len(peers) != 2 {
		t.Errorf("d should list c and e, but lists %+v", peers)
	}
}
