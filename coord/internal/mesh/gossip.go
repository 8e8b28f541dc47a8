package mesh

import (
	"context"
	"net"
	"net/netip"
	"time"

	"rubicon/membership"
)

const tendInterval = time.Second

func (m *Mesh) runGossip() {
	defer m.gossip.Close()
	for ; m.ctx.Err() == nil; m.tendGossip.wait(m.ctx, time.After(tendInterval)) {
		conditions := m.conditions()
		if conditions.Cluster == "" {
			continue
		}
		if err := m.gossip.Tend(m.ctx, conditions); err != nil && m.warnings.allow("gossip") {
			m.log.Error("gossip is not running", "error", err)
		}
	}
}

func (m *Mesh) conditions() membership.Conditions {
	m.mu.Lock()
	defer m.mu.Unlock()
	conditions := membership.Conditions{Cluster: m.roster.Cluster, Keys: m.port.GossipKeys()}
	for id, c := range m.contacts {
		if !c.detector.Suspected() {
			conditions.Reachable = append(conditions.Reachable, id)
			conditions.RoundTrip = max(conditions.RoundTrip, c.health.RoundTrip)
		}
	}
	return conditions
}

// gossipNetwork carries gossip over the peer port.
type gossipNetwork struct{ m *Mesh }

// SendPacket drops a packet for a host name that has not been dialled yet. The probe then falls back on TCP, whose dial
// looks the name up.
func (g gossipNetwork) SendPacket(to membership.NodeID, packet []byte) {
	var target netip.AddrPort
	g.m.mu.Lock()
	if c := g.m.contacts[to]; c != nil {
		if target, _ = netip.ParseAddrPort(c.address()); !target.IsValid() {
			target = c.resolved
		}
	}
	g.m.mu.Unlock()
	if target.IsValid() {
		g.m.port.SendPacket(target, packet)
	}
}

func (g gossipNetwork) DialGossip(ctx context.Context, to membership.NodeID) (net.Conn, error) {
	return g.m.dialNode(ctx, to, membership.ToGossip)
}

func (g gossipNetwork) Gossiped(node membership.Card, alive bool) {
	g.m.mu.Lock()
	defer g.m.commit()
	if alive {
		g.m.heardOf(node)
	}
	// News of an earlier run's death says nothing about this one.
	if c := g.m.contacts[node.ID]; c != nil && c.card.Boot == node.Boot {
		c.detector.Gossiped(alive)
	}
}
