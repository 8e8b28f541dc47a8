// Package tcp lets a goroutine that must never wait write to a TCP connection.
//
// A call is a handful of small messages, and waking another goroutine to write each costs more than all the work on
// them. A [Conn] writes at once what the system has room for, and keeps the rest in a bounded backlog.
package tcp

import (
	"errors"
	"net"
	"sync"
)

// ErrBacklog fails a connection whose other end has left too much unread.
var ErrBacklog = errors.New("the other end has stopped reading")

// Conn is a connection that behaves as the one that it wraps, until StopWaiting is called.
type Conn struct {
	net.Conn
	offer func([]byte) (written int) // nil if every write may wait

	mu      sync.Mutex
	drained sync.Cond
	limit   int    // of the backlog; zero while writes wait
	queue   []byte // what follows the write that drain is in
	backlog int    // the size of both
	sent    int64
	err     error
}

// Wrap takes over a connection.
func Wrap(conn net.Conn) *Conn {
	c := &Conn{Conn: conn, offer: newOffer(conn)}
	c.drained.L = &c.mu
	return c
}

func (c *Conn) Read(into []byte) (int, error) { return c.Conn.Read(into) }

// StopWaiting makes every later Write return at once. What the system has no room for is kept, and sent by a
// goroutine under the write deadline. If that fails, or more than limit bytes gather, the connection is closed.
func (c *Conn) StopWaiting(limit int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.limit = limit
}

func (c *Conn) Write(data []byte) (n int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return 0, c.err
	}
	if c.limit > 0 && c.backlog == 0 && c.offer != nil {
		n = c.offer(data)
		c.sent += int64(n)
	}
	rest := data[n:]
	switch {
	case len(rest) == 0:
		return n, nil
	case c.limit == 0:
		more, err := c.Conn.Write(rest)
		c.sent += int64(more)
		return n + more, err
	case c.backlog+len(rest) > c.limit:
		c.fail(ErrBacklog)
		return n, c.err
	case c.backlog == 0:
		go c.drain()
	}
	c.queue, c.backlog = append(c.queue, rest...), c.backlog+len(rest)
	return len(data), nil
}

func (c *Conn) drain() {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.drained.Broadcast()
	for len(c.queue) > 0 {
		data := c.queue
		c.queue = nil
		c.mu.Unlock()
		n, err := c.Conn.Write(data)
		c.mu.Lock()
		if c.sent += int64(n); err != nil {
			c.fail(err)
		}
		c.backlog -= len(data)
	}
}

func (c *Conn) fail(err error) {
	if c.err == nil {
		c.backlog -= len(c.queue)
		c.err, c.queue = err, nil
		_ = c.Close() // it may be closed already
	}
}

// Backlog is how many of the written bytes are still in this process.
func (c *Conn) Backlog() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.backlog
}

// Flush waits until there is no backlog, and returns why some of it was not sent.
func (c *Conn) Flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.backlog > 0 {
		c.drained.Wait()
	}
	return c.err
}

// Sent is how many bytes have left this process. It is exact while there is no backlog.
func (c *Conn) Sent() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.sent
}
