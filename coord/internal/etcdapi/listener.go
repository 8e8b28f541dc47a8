package etcdapi

import (
	"context"
	"errors"
	"io"
	"net"
	"time"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
	"rubicon/coord/internal/port"
)

// http2Start is how a connection of gRPC starts, and none of HTTP/1.
const http2Start = "PRI "

// lane is a listener for the connections of one protocol, which sortConnections hands it.
type lane struct {
	address  net.Addr
	accepted chan net.Conn
	open     context.Context
	close    context.CancelFunc
}

func newLane(address net.Addr) *lane {
	l := &lane{address: address, accepted: make(chan net.Conn)}
	l.open, l.close = context.WithCancel(context.Background())
	return l
}

func (l *lane) Addr() net.Addr { return l.address }

func (l *lane) Close() error {
	l.close()
	return nil
}

func (l *lane) Accept() (net.Conn, error) {
	select {
	case conn := <-l.accepted:
		return conn, nil
	case <-l.open.Done():
		return nil, net.ErrClosed
	}
}

// sortConnections gives each connection to a lane by its first bytes, until the port is closed.
func sortConnections(from *port.Port, forGRPC, forHTTP *lane) error {
	const pauseAfterError = 50 * time.Millisecond
	for {
		accepted, err := from.Accept()
		if errors.Is(err, net.ErrClosed) {
			return err
		} else if err != nil { // out of files or memory, for now
			time.Sleep(pauseAfterError)
			continue
		}
		go func() {
			conn, err := peek(accepted)
			to := forHTTP
			if string(conn.unread) == http2Start {
				to = forGRPC
			}
			if err == nil {
				select {
				case to.accepted <- conn:
					return
				case <-to.open.Done():
				}
			}
			_ = conn.Close() // there is nobody to tell
		}()
	}
}

// peekedConn is a connection whose first bytes have been looked at.
type peekedConn struct {
	net.Conn
	*origin
	unread []byte
}

func peek(accepted net.Conn) (*peekedConn, error) {
	start, late := make([]byte, len(http2Start)), accepted.SetDeadline(time.Now().Add(api.HeaderTimeout))
	_, err := io.ReadFull(accepted, start)
	return &peekedConn{accepted, newOrigin(accepted, gateway.OpenSession), start}, errors.Join(late, err, accepted.SetDeadline(time.Time{}))
}

func (c *peekedConn) Read(into []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(into)
	}
	n := copy(into, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *peekedConn) Close() error {
	defer c.close()
	return c.Conn.Close()
}

// CloseWrite lets net/http deliver the refusal of a body that is still arriving.
func (c *peekedConn) CloseWrite() error { return c.Conn.(interface{ CloseWrite() error }).CloseWrite() }

// originAddr leads from a gRPC call to its connection, of which gRPC shows only the address.
type originAddr struct {
	net.Addr
	origin *origin
}

func (c *peekedConn) RemoteAddr() net.Addr { return originAddr{c.Conn.RemoteAddr(), c.origin} }
