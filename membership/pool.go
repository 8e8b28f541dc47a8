package membership

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

const packetBacklog = 256

// placeholder is every node's address as far as memberlist knows. Nothing is ever sent to it.
var placeholder = &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1}

// pool is one run of memberlist, and that run's transport and delegates.
type pool struct {
	self         Card
	network      Network
	keys         [][]byte
	probeTimeout time.Duration
	list         *memberlist.Memberlist
	ctx          context.Context
	cancel       context.CancelFunc
	packets      chan *memberlist.Packet
	streams      chan net.Conn

	mu    sync.Mutex
	alive map[NodeID]bool
}

var _ memberlist.NodeAwareTransport = (*pool)(nil)

func (p *pool) knows(id NodeID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.alive[id]
}

func (p *pool) NotifyJoin(node *memberlist.Node)   { p.notify(node, true) }
func (p *pool) NotifyUpdate(node *memberlist.Node) { p.notify(node, true) }
func (p *pool) NotifyLeave(node *memberlist.Node)  { p.notify(node, false) }

// notify runs under memberlist's lock, and also after Shutdown, from timers that outlive it.
func (p *pool) notify(node *memberlist.Node, alive bool) {
	card, err := decodeCard(node.Meta)
	if err != nil || string(card.ID) != node.Name || card.ID == p.self.ID || p.ctx.Err() != nil {
		return
	}
	p.mu.Lock()
	if alive {
		p.alive[card.ID] = true
	} else {
		delete(p.alive, card.ID)
	}
	p.mu.Unlock()
	p.network.Gossiped(card, alive)
}

func (p *pool) NodeMeta(int) []byte             { return p.self.appendTo(nil) }
func (p *pool) NotifyMsg([]byte)                {}
func (p *pool) GetBroadcasts(int, int) [][]byte { return nil }
func (p *pool) LocalState(bool) []byte          { return nil }
func (p *pool) MergeRemoteState([]byte, bool)   {}

func (p *pool) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return placeholder.IP, placeholder.Port, nil
}

func (p *pool) PacketCh() <-chan *memberlist.Packet { return p.packets }
func (p *pool) StreamCh() <-chan net.Conn           { return p.streams }

func (p *pool) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	if err := p.ctx.Err(); err != nil {
		return time.Time{}, err
	}
	p.network.SendPacket(NodeID(to.Name), packet)
	return time.Now(), nil
}

func (p *pool) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(p.ctx, timeout)
	defer cancel()
	return p.network.DialGossip(ctx, NodeID(to.Name))
}

// WriteTo and DialTimeout name no node. memberlist demands them, but uses the two above.
func (p *pool) WriteTo([]byte, string) (time.Time, error) {
	return time.Time{}, net.InvalidAddrError("no node is named")
}

func (p *pool) DialTimeout(string, time.Duration) (net.Conn, error) {
	return nil, net.InvalidAddrError("no node is named")
}

func (p *pool) Shutdown() error {
	p.cancel()
	return nil
}
