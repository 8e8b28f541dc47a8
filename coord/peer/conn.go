package peer

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"rubicon/caesar/wire"
	"rubicon/coord/tcp"
)

const maxGreetingSize = 16 << 10

// Conn is a connection to or from another node's port. It ends when its port closes or its secret is removed.
type Conn struct {
	net.Conn // TLS, or the socket itself
	socket   *tcp.Conn
	reads    atomic.Uint64 // of the socket, which on a thin link delivers long before a TLS record is whole
	port     *Port
	proven   []publicKey // of the secrets that the two ends used; guarded by port.mu
}

// countedSocket counts the times that bytes arrive.
type countedSocket struct {
	net.Conn
	reads *atomic.Uint64
}

func (s countedSocket) Read(b []byte) (int, error) {
	defer s.reads.Add(1)
	return s.Conn.Read(b)
}

// Close does not wait to say goodbye in TLS, which a peer that has stopped reading would hold up.
func (c *Conn) Close() error {
	c.port.mu.Lock()
	delete(c.port.conns, c)
	c.port.mu.Unlock()
	return c.socket.Close()
}

// Remote returns the IP address and port of the other end.
func (c *Conn) Remote() netip.AddrPort {
	remote := c.socket.RemoteAddr().(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(remote.Addr().Unmap(), remote.Port())
}

// Greet sends the dialler's greeting and returns the listener's. If it fails, the connection is closed.
func (c *Conn) Greet(ctx context.Context, greeting []byte) (answer []byte, err error) {
	err = c.within(ctx, func() error {
		if err := wire.WriteBlock(c, greeting); err != nil {
			return err
		}
		answer, err = readGreeting(c)
		return err
	})
	return answer, err
}

// Answer sends the listener's greeting. If it fails, the connection is closed.
func (c *Conn) Answer(ctx context.Context, greeting []byte) error {
	return c.within(ctx, func() error { return wire.WriteBlock(c, greeting) })
}

func readGreeting(r io.Reader) ([]byte, error) {
	const lengthSize = 4
	return wire.ReadBlock(io.LimitReader(r, lengthSize+maxGreetingSize))
}

// within runs a step of the handshake, and closes the connection if that fails or takes too long.
func (c *Conn) within(ctx context.Context, step func() error) error {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { _ = c.socket.SetDeadline(time.Unix(1, 0)) })
	err := step()
	if !stop() {
		err = ctx.Err()
	}
	if err != nil {
		c.Close()
	}
	return err
}
