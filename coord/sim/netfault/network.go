package netfault

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"
)

// claimPort is held on every reserved address, which tells other processes that the address is taken.
const claimPort = 17399

// ReserveIP returns a loopback address that no other caller has, in any process, until release is called.
// Fixed ports on it are therefore free, also while the node that uses them is down.
func ReserveIP() (ip netip.Addr, release func(), err error) {
	const tries = 20
	for range tries {
		ip = netip.AddrFrom4([4]byte{127, byte(1 + rand.N(254)), byte(rand.N(256)), byte(1 + rand.N(254))})
		var claim net.Listener
		if claim, err = net.Listen("tcp", netip.AddrPortFrom(ip, claimPort).String()); err == nil {
			return ip, func() { _ = claim.Close() }, nil
		}
	}
	return netip.Addr{}, nil, fmt.Errorf("no loopback address of its own for a node (this needs Linux): %w", err)
}

// Network carries the traffic between nodes. Each node listens on a loopback IP of its own, dials from it, and
// advertises its proxy. Nodes are known by that IP. The zero value is an empty network.
type Network struct {
	mu      sync.Mutex
	proxies map[netip.Addr]*Proxy
	cuts    []cut
}

// cut silences what one node sends to another. The zero address stands for every other node, also later ones.
type cut struct{ from, to netip.Addr }

// Add puts a proxy before the node that listens on address, and returns the address for it to advertise.
func (n *Network) Add(address string) (string, error) {
	node, err := parseLoopback(address)
	if err != nil {
		return "", err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.proxies[node.Addr()] != nil {
		return "", fmt.Errorf("the network has a node on %s already: give each node an IP of its own", node.Addr())
	}
	proxy, err := Listen(netip.AddrPortFrom(node.Addr(), 0).String(), address)
	if err != nil {
		return "", err
	}
	if n.proxies == nil {
		n.proxies = map[netip.Addr]*Proxy{}
	}
	n.proxies[node.Addr()] = proxy
	n.applyCuts()
	return proxy.Addr(), nil
}

// Remove closes a node's proxy.
func (n *Network) Remove(node netip.Addr) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if proxy := n.proxies[node]; proxy != nil {
		proxy.Close()
		delete(n.proxies, node)
	}
}

// Proxy returns the proxy before a node, or nil.
func (n *Network) Proxy(node netip.Addr) *Proxy {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.proxies[node]
}

// CutOneWay silences what from sends to to, whichever of them dialled.
func (n *Network) CutOneWay(from, to netip.Addr) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cuts = append(n.cuts, cut{from, to})
	n.applyCuts()
}

// Cut silences all traffic between two nodes.
func (n *Network) Cut(a, b netip.Addr) {
	n.CutOneWay(a, b)
	n.CutOneWay(b, a)
}

// Isolate cuts a node off from all others, also from those added later.
func (n *Network) Isolate(node netip.Addr) { n.Cut(node, netip.Addr{}) }

// Heal ends all cuts. Delays and throttles stay.
func (n *Network) Heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cuts = nil
	for _, proxy := range n.proxies {
		proxy.Heal()
	}
}

// Delay makes what from sends to to arrive that much later, whichever of them dialled. Zero turns it off.
func (n *Network) Delay(from, to netip.Addr, delay time.Duration) {
	n.change(from, to, func(f *fault) { f.delay = delay })
}

// Throttle is Link.Throttle for all that from sends to to, whichever of them dialled.
func (n *Network) Throttle(from, to netip.Addr, bytesPerSecond int) {
	shared := newThrottle(bytesPerSecond)
	n.change(from, to, func(f *fault) { f.throttle = shared })
}

func (n *Network) change(from, to netip.Addr, edit func(*fault)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.proxies[to].From(from).change(Requests, edit)
	n.proxies[from].From(to).change(Replies, edit)
}

// SetRoundTrips delays what nodes[i] sends to nodes[j] by half of roundTrips[i][j].
func (n *Network) SetRoundTrips(nodes []netip.Addr, roundTrips [][]time.Duration) {
	for i, from := range nodes {
		for j, to := range nodes {
			n.Delay(from, to, roundTrips[i][j]/2)
		}
	}
}

// Close closes every proxy.
func (n *Network) Close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, proxy := range n.proxies {
		proxy.Close()
	}
	n.proxies = nil
}

func (n *Network) applyCuts() {
	matches := func(pattern, node netip.Addr) bool { return !pattern.IsValid() || pattern == node }
	for _, c := range n.cuts {
		for from, sender := range n.proxies {
			for to, receiver := range n.proxies {
				if from != to && matches(c.from, from) && matches(c.to, to) {
					receiver.From(from).Silence(Requests)
					sender.From(to).Silence(Replies)
				}
			}
		}
	}
}
