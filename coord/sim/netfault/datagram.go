package netfault

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"time"
)

const (
	maxDatagram = 64 << 10
	// flowLife is how long the proxy keeps a socket for a sender that has gone quiet.
	flowLife = time.Minute
)

// flow is the datagrams between one sender and the target.
type flow struct {
	sender            netip.AddrPort
	far               *net.UDPConn
	requests, replies chan parcel
}

func (p *Proxy) receiveDatagrams() {
	buffer := make([]byte, maxDatagram)
	for {
		n, sender, err := p.udp.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		f, err := p.flowOf(sender)
		if err != nil {
			continue // lost, as datagrams may be
		}
		_ = f.far.SetReadDeadline(time.Now().Add(flowLife))
		p.admit(route{sender.Addr(), Requests}, buffer[:n], f.requests)
	}
}

func (p *Proxy) flowOf(sender netip.AddrPort) (*flow, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if f := p.flows[sender]; f != nil {
		return f, nil
	}
	far, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(sender.Addr(), 0)))
	if err != nil {
		return nil, err
	}
	f := &flow{sender, far, make(chan parcel, inFlight), make(chan parcel, inFlight)}
	p.flows[sender] = f
	p.running.Go(func() { p.runFlow(f) })
	return f, nil
}

func (p *Proxy) runFlow(f *flow) {
	ctx, cancel := context.WithCancel(p.ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = f.far.Close() })
	p.running.Go(func() { deliver(ctx, f.requests, f.far, p.target) })
	p.running.Go(func() { deliver(ctx, f.replies, p.udp, f.sender) })
	buffer := make([]byte, maxDatagram)
	for {
		n, err := f.far.Read(buffer)
		if errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
		if err == nil {
			p.admit(route{f.sender.Addr(), Replies}, buffer[:n], f.replies)
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.flows, f.sender)
}

func (p *Proxy) admit(r route, data []byte, queue chan<- parcel) {
	f, _ := p.faultOn(r)
	if f.silent || f.drop {
		return
	}
	select {
	case queue <- parcel{bytes.Clone(data), time.Now().Add(f.delay)}:
	default:
	}
}

func deliver(ctx context.Context, queue <-chan parcel, socket *net.UDPConn, to netip.AddrPort) {
	var clock alarm
	defer clock.close()
	for {
		next, ok := clock.next(ctx, queue)
		if !ok {
			return
		}
		_, _ = socket.WriteToUDPAddrPort(next.data, to)
	}
}
