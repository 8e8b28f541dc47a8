package membership

import (
	"bytes"
	"context"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// gossipLab runs the gossip of nodes a, b and c over an in-memory network, in virtual time.
type gossipLab struct {
	t     *testing.T
	nodes map[NodeID]*Gossip

	mu        sync.Mutex
	isolated  NodeID
	roundTrip time.Duration
	deaths    int
	cleartext int // packets in which a node's id can be read
}

type labNetwork struct {
	*gossipLab
	self NodeID
}

func (n labNetwork) cut(to NodeID) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.isolated == n.self || n.isolated == to
}

func (n labNetwork) SendPacket(to NodeID, packet []byte) {
	if n.cut(to) {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if bytes.Contains(packet, []byte(to)) {
		n.cleartext++
	}
	time.AfterFunc(n.roundTrip/2, func() { n.nodes[to].Packet(packet) })
}

// DialGossip takes three round trips, as a handshake does.
func (n labNetwork) DialGossip(ctx context.Context, to NodeID) (net.Conn, error) {
	if n.cut(to) {
		return nil, net.ErrClosed
	}
	select {
	case <-time.After(3 * n.roundTrip):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	ours, theirs := net.Pipe()
	n.nodes[to].Stream(theirs)
	return ours, nil
}

func (n labNetwork) Gossiped(_ Card, alive bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !alive {
		n.deaths++
	}
}

func inGossipLab(t *testing.T, roundTrip time.Duration, test func(*gossipLab)) {
	synctest.Test(t, func(t *testing.T) {
		lab := &gossipLab{t: t, nodes: map[NodeID]*Gossip{}, roundTrip: roundTrip}
		for _, name := range []string{"a", "b", "c"} {
			card := cardOf(name)
			lab.nodes[card.ID] = NewGossip(card, labNetwork{lab, card.ID})
		}
		defer time.Sleep(time.Minute) // for the probes under way
		for _, node := range lab.nodes {
			defer node.Close()
		}
		test(lab)
	})
}

// run tends every node once a second.
func (l *gossipLab) run(seconds int, conditions Conditions) {
	conditions.Cluster = "x"
	for range seconds {
		for _, id := range []NodeID{"id-a", "id-b", "id-c"} {
			if conditions.Reachable = []NodeID{"id-a"}; id == "id-a" {
				conditions.Reachable = []NodeID{"id-b"}
			}
			if err := l.nodes[id].Tend(l.t.Context(), conditions); err != nil {
				l.t.Fatal(err)
			}
		}
		time.Sleep(time.Second)
	}
}

func (l *gossipLab) isolate(id NodeID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.isolated = id
}

func (l *gossipLab) take(counter *int) (count int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	count, *counter = *counter, 0
	return count
}

func (l *gossipLab) expectKnown(want bool, when string) {
	l.t.Helper()
	if b, c := l.nodes["id-b"].Knows("id-c"), l.nodes["id-c"].Knows("id-b"); b != want || c != want {
		l.t.Errorf("%s: b knows c: %v, c knows b: %v; want %v", when, b, c, want)
	}
}

func TestGossipFindsTheDeadAndHealsALongPartition(t *testing.T) {
	inGossipLab(t, time.Millisecond, func(lab *gossipLab) {
		lab.run(2, Conditions{})
		lab.expectKnown(true, "after joining through a")
		lab.isolate("id-c")
		lab.run(3, Conditions{})
		lab.expectKnown(false, "three seconds into a partition")
		lab.run(60, Conditions{})
		lab.isolate("")
		lab.run(3, Conditions{})
		lab.expectKnown(true, "after the partition")
	})
}

func TestGossipScalesToTheRoundTrip(t *testing.T) {
	const roundTrip = 400 * time.Millisecond
	inGossipLab(t, roundTrip, func(lab *gossipLab) {
		lab.run(20, Conditions{})
		if lab.take(&lab.deaths) == 0 {
			t.Error("the round trip is too short for this test: the timing for a LAN copes with it")
		}
		lab.run(10, Conditions{RoundTrip: roundTrip})
		lab.take(&lab.deaths)
		lab.run(120, Conditions{RoundTrip: roundTrip})
		lab.expectKnown(true, "far apart")
		if deaths := lab.take(&lab.deaths); deaths > 0 {
			t.Errorf("%d live nodes were found dead", deaths)
		}
	})
}

func TestGossipFollowsItsKeys(t *testing.T) {
	inGossipLab(t, time.Millisecond, func(lab *gossipLab) {
		if lab.run(2, Conditions{}); lab.take(&lab.cleartext) == 0 {
			t.Error("without a key, packets should be readable")
		}
		old, next := bytes.Repeat([]byte{1}, 32), bytes.Repeat([]byte{2}, 32)
		lab.run(1, Conditions{Keys: [][]byte{old}})
		lab.take(&lab.cleartext)
		for _, keys := range [][][]byte{{old, next}, {next, old}, {next}} {
			lab.run(3, Conditions{Keys: keys})
			lab.expectKnown(true, "during rotation")
		}
		if readable := lab.take(&lab.cleartext); readable > 0 {
			t.Errorf("%d packets were readable", readable)
		}
	})
}
