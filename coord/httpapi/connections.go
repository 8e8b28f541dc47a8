package httpapi

import (
	"container/list"
	"context"
	"crypto/tls"
	"net"
	"sync"

	"rubicon/coord/api"
	"rubicon/coord/tcp"
)

// use is what a connection is occupied with.
type use int

const (
	useWatch use = iota
	useWait      // an acquire that may queue, or a change of members
	useBackup
	useSession
	useCall    // any other request
	useRenewal // a request that keeps or frees a lock
	useCount
)

// uses gives each use the percentage of all connections that may be occupied when it is let in. What can last for
// ever is refused first and renewals last. None gets 100, so there is always a connection to shed for a newcomer.
var uses = [useCount]struct {
	name    string
	percent int
}{
	useWatch:   {"watch", 85},
	useWait:    {"wait", 85},
	useBackup:  {"backup", 92},
	useSession: {"session", 92},
	useCall:    {"call", 95},
	useRenewal: {"renewal", 98},
}

// connections bounds the client connections of a node. One is occupied from the moment that a whole, authenticated
// request has come until it is answered. All others are spare, be they idle, slow or strangers, and when the node
// is full the one that has been spare the longest is closed to make room.
type connections struct {
	limits limits

	mu       sync.Mutex
	spare    list.List // of *connection, oldest first
	occupied map[*connection]struct{}
	byUse    [useCount]int
	shed     uint64
	drained  chan struct{} // made by drain, and closed once nothing is occupied
}

type connection struct {
	*tcp.Conn
	owner *connections

	// Guarded by owner.mu.
	place  *list.Element // in spare
	closed bool
}

func newConnections(l limits) *connections {
	return &connections{limits: l, occupied: make(map[*connection]struct{})}
}

type countingListener struct {
	net.Listener
	owner *connections
}

func (cs *connections) listen(inner net.Listener) net.Listener { return countingListener{inner, cs} }

func (l countingListener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &connection{Conn: tcp.Wrap(accepted), owner: l.owner}
	if surplus := l.owner.add(c); surplus != nil {
		_ = surplus.Conn.Close() // its goroutine finds out
	}
	return c, nil
}

// add returns the connection that has to go, if any.
func (cs *connections) add(c *connection) (surplus *connection) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	c.place = cs.spare.PushBack(c)
	switch {
	case cs.drained != nil:
		surplus = c
	case cs.spare.Len()+len(cs.occupied) > cs.limits.connections:
		surplus = cs.spare.Front().Value.(*connection)
		cs.shed++
	default:
		return nil
	}
	surplus.forget()
	return surplus
}

func (c *connection) forget() {
	c.closed = true
	c.leaveSpare()
}

func (c *connection) leaveSpare() {
	if c.place != nil {
		c.owner.spare.Remove(c.place)
		c.place = nil
	}
}

func (c *connection) Close() error {
	c.owner.mu.Lock()
	c.forget()
	c.owner.mu.Unlock()
	return c.Conn.Close()
}

// CloseWrite lets net/http deliver the refusal of a body that is still arriving.
func (c *connection) CloseWrite() error { return c.Conn.Conn.(*net.TCPConn).CloseWrite() }

// occupy lets a request in, or says why not. vacate must follow success.
func (c *connection) occupy(u use) error {
	cs := c.owner
	cs.mu.Lock()
	defer cs.mu.Unlock()
	switch {
	case cs.drained != nil || c.closed:
		return errShuttingDown
	case u == useWatch && cs.byUse[u] >= cs.limits.watches:
		return api.Errorf(api.CodeTooMany, "this node has its limit of %d watches: use another node, "+
			"or watch one prefix in place of many names", cs.limits.watches)
	case u == useBackup && cs.byUse[u] >= api.MaxBackups:
		return api.Errorf(api.CodeTooMany, "this node is already sending %d backups: try again when one is done", api.MaxBackups)
	case cs.fullFor(u):
		return api.Errorf(api.CodeTooMany, "this node is near its limit of %d connections and takes no new %s: "+
			"use another node, or try again later", cs.limits.connections, uses[u].name)
	}
	c.leaveSpare()
	cs.occupied[c] = struct{}{}
	cs.byUse[u]++
	return nil
}

func (c *connection) vacate(u use) {
	cs := c.owner
	cs.mu.Lock()
	defer cs.mu.Unlock()
	delete(cs.occupied, c)
	cs.byUse[u]--
	if !c.closed {
		c.place = cs.spare.PushBack(c)
	}
	if cs.drained != nil && len(cs.occupied) == 0 {
		close(cs.drained)
	}
}

func (cs *connections) fullFor(u use) bool {
	return len(cs.occupied) >= cs.limits.connections*uses[u].percent/100
}

// crowded reports whether a new session would be refused.
func (cs *connections) crowded() bool {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return cs.fullFor(useSession)
}

// drain lets no more requests in. The channel is closed once those that are in have been answered.
func (cs *connections) drain() <-chan struct{} {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.drained == nil {
		cs.drained = make(chan struct{})
		if len(cs.occupied) == 0 {
			close(cs.drained)
		}
	}
	return cs.drained
}

func (cs *connections) closeAll() {
	var all []*connection
	cs.mu.Lock()
	for c := range cs.occupied {
		all = append(all, c)
	}
	for e := cs.spare.Front(); e != nil; e = e.Next() {
		all = append(all, e.Value.(*connection))
	}
	cs.mu.Unlock()
	for _, c := range all {
		_ = c.Close() // its goroutine may have been first
	}
}

// census is the state of the connections at one moment.
type census struct {
	byUse [useCount]int
	spare int
	shed  uint64
}

func (cs *connections) count() census {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return census{cs.byUse, cs.spare.Len(), cs.shed}
}

type connectionKey struct{}

func withConnection(ctx context.Context, conn net.Conn) context.Context {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	return context.WithValue(ctx, connectionKey{}, conn)
}

func connectionOf(ctx context.Context) *connection { return ctx.Value(connectionKey{}).(*connection) }
