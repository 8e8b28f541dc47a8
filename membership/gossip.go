package membership

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
)

// Network carries gossip. It finds nodes by id, so memberlist never handles a real address: it knows no host
// names, and takes a node on a new address for an impostor.
type Network interface {
	// SendPacket sends a datagram, or drops it.
	SendPacket(to NodeID, packet []byte)
	DialGossip(ctx context.Context, to NodeID) (net.Conn, error)
	// Gossiped tells that a node appeared, changed or died. It must not block, nor call Tend.
	Gossiped(node Card, alive bool)
}

// Gossip runs memberlist among the nodes of one cluster. Tend and Close are for one goroutine, the rest for any.
type Gossip struct {
	self    Card
	network Network
	pool    atomic.Pointer[pool]
}

// Conditions are what gossip has to adapt to.
type Conditions struct {
	Cluster ClusterID
	// Keys encrypt gossip: the first is used, and all are accepted. None means plain text.
	Keys [][]byte
	// RoundTrip is the longest to any peer.
	RoundTrip time.Duration
	// Reachable are the peers that have a working link.
	Reachable []NodeID
}

// NewGossip prepares gossip, which starts with the first Tend.
func NewGossip(self Card, network Network) *Gossip { return &Gossip{self: self, network: network} }

// Tend adapts to the conditions, and joins the reachable peers that gossip has lost or never had, because memberlist
// does not heal a partition by itself. Call it about once a second.
func (g *Gossip) Tend(ctx context.Context, now Conditions) error {
	p := g.pool.Load()
	// memberlist's timing is fixed when it starts, and removing a key races with its readers. So it starts anew.
	if p == nil || !p.suits(now) {
		g.Close()
		var err error
		if p, err = startPool(ctx, g.self, g.network, now); err != nil {
			return fmt.Errorf("start gossip: %w", err)
		}
		g.pool.Store(p)
	}
	var joins sync.WaitGroup
	for _, id := range now.Reachable {
		if !p.knows(id) {
			// A join that fails is tried again by the next call.
			joins.Go(func() { _, _ = p.list.Join([]string{string(id) + "/" + placeholder.String()}) })
		}
	}
	joins.Wait()
	return nil
}

// Knows reports whether gossip has the node as alive.
func (g *Gossip) Knows(id NodeID) bool {
	p := g.pool.Load()
	return p != nil && p.knows(id)
}

// Packet takes a copy of a datagram that arrived, or drops it if too many are waiting.
func (g *Gossip) Packet(packet []byte) {
	if p := g.pool.Load(); p != nil {
		select {
		case p.packets <- &memberlist.Packet{Buf: bytes.Clone(packet), From: placeholder, Timestamp: time.Now()}:
		default:
		}
	}
}

// Stream takes over a connection that a peer dialled for gossip.
func (g *Gossip) Stream(conn net.Conn) {
	if p := g.pool.Load(); p != nil {
		select {
		case p.streams <- conn:
			return
		case <-p.ctx.Done():
		}
	}
	conn.Close()
}

// Close stops gossip. A probe that is under way ends by itself within one probe interval.
func (g *Gossip) Close() {
	if p := g.pool.Swap(nil); p != nil {
		_ = p.list.Shutdown() // always nil
	}
}

const shortestProbeTimeout = 100 * time.Millisecond

// probeTimeoutFor leaves room for two round trips. It goes in doublings so that it seldom changes.
func probeTimeoutFor(roundTrip time.Duration) time.Duration {
	timeout := shortestProbeTimeout
	for timeout < 2*roundTrip {
		timeout *= 2
	}
	return timeout
}

func (p *pool) suits(now Conditions) bool {
	fits := probeTimeoutFor(now.RoundTrip) <= p.probeTimeout && p.probeTimeout <= probeTimeoutFor(2*now.RoundTrip)
	unknown := len(now.Reachable) == 0
	return (fits || unknown) && slices.EqualFunc(p.keys, now.Keys, bytes.Equal)
}

func startPool(ctx context.Context, self Card, network Network, now Conditions) (*pool, error) {
	p := &pool{
		self: self, network: network, keys: now.Keys, probeTimeout: probeTimeoutFor(now.RoundTrip),
		packets: make(chan *memberlist.Packet, packetBacklog), streams: make(chan net.Conn), alive: map[NodeID]bool{},
	}
	config := memberlist.DefaultLANConfig()
	config.Name, config.Label = string(self.ID), string(now.Cluster)
	config.Transport, config.Delegate, config.Events = p, p, p
	config.LogOutput = io.Discard // it writes a line for every stray packet
	config.EnableCompression = false
	config.ProbeTimeout = p.probeTimeout
	config.ProbeInterval = 3 * p.probeTimeout
	config.GossipInterval = config.ProbeInterval
	config.SuspicionMult = 2
	config.AwarenessMaxMultiplier = 1 // the Detector allows for this node's own stalls
	config.TCPTimeout = time.Second + 4*p.probeTimeout
	var err error
	if len(now.Keys) > 0 {
		if config.Keyring, err = memberlist.NewKeyring(now.Keys, now.Keys[0]); err != nil {
			return nil, err
		}
	}
	p.ctx, p.cancel = context.WithCancel(ctx)
	if p.list, err = memberlist.Create(config); err != nil {
		p.cancel()
		return nil, err
	}
	return p, nil
}
