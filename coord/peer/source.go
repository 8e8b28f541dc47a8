package peer

import (
	"context"
	"errors"
	"net"
	"net/netip"
)

// source is the IP address on which a port listens. Traffic leaves from it where it can, so that peers and firewalls
// see the node at one address.
type source netip.Addr

// reaches reports whether a socket on the source can send to the target.
func (s source) reaches(target netip.Addr) bool {
	ip := netip.Addr(s)
	return ip.IsUnspecified() || ip.Is4() == target.Unmap().Is4()
}

// dial connects from the source, or to a host of the other family from wherever the system chooses.
func (s source) dial(ctx context.Context, address string) (net.Conn, error) {
	ip := netip.Addr(s)
	var free net.Dialer
	bound := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, 0)), Control: deferPortChoice}
	target, err := netip.ParseAddrPort(address)
	switch literal := err == nil; {
	case ip.IsUnspecified(), literal && !s.reaches(target.Addr()):
		return free.DialContext(ctx, "tcp", address)
	case literal:
		return bound.DialContext(ctx, "tcp", address)
	}
	// A name may have addresses of both families, and its node may listen on either.
	own, other := "tcp6", "tcp4"
	if ip.Is4() {
		own, other = other, own
	}
	bound.Timeout = handshakeTimeout / 2
	conn, ownErr := bound.DialContext(ctx, own, address)
	if ownErr == nil {
		return conn, nil
	}
	conn, err = free.DialContext(ctx, other, address)
	if lacksAddress(err) {
		return nil, ownErr
	}
	return conn, err
}

func lacksAddress(err error) bool {
	_, unsuitable := errors.AsType[*net.AddrError](err)
	_, unknown := errors.AsType[*net.DNSError](err)
	return unsuitable || unknown
}
