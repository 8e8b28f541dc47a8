// Package netfault breaks and slows loopback traffic, for tests and benchmarks.
//
// A Proxy forwards TCP and UDP from one port to one target, and tells sources apart by their IP address.
// A Network puts a proxy before each node of a cluster, so that the traffic between any two can be cut, delayed or throttled.
// Addresses other than 127.0.0.1 need a system that routes all of 127.0.0.0/8 to itself, as Linux does.
package netfault

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"
)

// Proxy forwards one loopback port to another. Its embedded Link stands for all sources.
type Proxy struct {
	Link
	target netip.AddrPort
	tcp    *net.TCPListener
	udp    *net.UDPConn

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu        sync.Mutex
	faults    map[route]fault
	changed   chan struct{}
	streams   map[*stream]struct{}
	flows     map[netip.AddrPort]*flow
	idleLimit time.Duration
}

// Listen starts a proxy on address, such as "127.0.0.1:0", for target. Both are a loopback IP and a port.
// The target sees each source's own IP address.
func Listen(address, target string) (*Proxy, error) {
	local, err := parseLoopback(address)
	if err != nil {
		return nil, err
	}
	p := &Proxy{
		faults:  map[route]fault{},
		changed: make(chan struct{}),
		streams: map[*stream]struct{}{},
		flows:   map[netip.AddrPort]*flow{},
	}
	if p.target, err = parseLoopback(target); err != nil {
		return nil, err
	}
	if p.tcp, p.udp, err = listenBoth(local); err != nil {
		return nil, fmt.Errorf("proxy for %s: %w", target, err)
	}
	p.Link = Link{proxy: p}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.running.Go(p.acceptStreams)
	p.running.Go(p.receiveDatagrams)
	p.running.Go(p.closeIdleStreams)
	return p, nil
}

// Addr is where to dial the proxy.
func (p *Proxy) Addr() string { return p.tcp.Addr().String() }

// CloseIdle makes the proxy close connections that carry nothing for that long, as load balancers do. Zero turns it off.
func (p *Proxy) CloseIdle(after time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idleLimit = after
	p.announce()
}

// Connections counts the open connections.
func (p *Proxy) Connections() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.streams)
}

// Close closes the port and every connection, and waits for the proxy's goroutines.
func (p *Proxy) Close() {
	p.cancel()
	_ = p.tcp.Close()
	_ = p.udp.Close()
	p.running.Wait()
}

func (p *Proxy) closeStreams(chosen func(*stream) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for s := range p.streams {
		if chosen(s) {
			s.cancel()
		}
	}
}

func (p *Proxy) closeIdleStreams() {
	for {
		p.mu.Lock()
		limit, changed := p.idleLimit, p.changed
		p.mu.Unlock()
		var check <-chan time.Time
		if limit > 0 {
			p.closeStreams(func(s *stream) bool { return s.idleFor() >= limit })
			check = time.After(limit / 20)
		}
		select {
		case <-check:
		case <-changed:
		case <-p.ctx.Done():
			return
		}
	}
}

func parseLoopback(address string) (netip.AddrPort, error) {
	parsed, err := netip.ParseAddrPort(address)
	if err != nil || !parsed.Addr().IsLoopback() {
		return parsed, fmt.Errorf("%q is not a loopback IP address with a port, such as 127.0.0.1:7400", address)
	}
	return parsed, nil
}

// listenBoth takes one port for TCP and UDP. A port that the system picks for TCP may be taken for UDP.
func listenBoth(address netip.AddrPort) (*net.TCPListener, *net.UDPConn, error) {
	const tries = 20
	for try := 1; ; try++ {
		tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(address))
		if err != nil {
			return nil, nil, err
		}
		udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addressOf(tcp.Addr())))
		if err == nil {
			return tcp, udp, nil
		}
		_ = tcp.Close()
		if address.Port() != 0 || try == tries {
			return nil, nil, err
		}
	}
}

func addressOf(address net.Addr) netip.AddrPort { return netip.MustParseAddrPort(address.String()) }
