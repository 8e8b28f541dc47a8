package port

import (
	"container/list"
	"context"
	"crypto/tls"
	"net"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"rubicon/coord/api"
	"rubicon/coord/tcp"
)

// CloseGrace is how long a client gets to read its last message. To close sooner could reset the connection and lose it.
const CloseGrace = 500 * time.Millisecond

// ErrShuttingDown refuses what comes after Drain.
var ErrShuttingDown = api.Errorf(api.CodeUnavailable, "this node is shutting down: use another")

// Use is what a connection is occupied with.
type Use int

// The uses.
const (
	Call Use = iota // any other request
	Watch
	Wait // an acquire that may queue, or a change of members
	Backup
	Session
	Renewal // a request that keeps or frees a lock
	useCount
)

// uses gives each use the percentage of all connections that may be occupied when it is let in. What can last for
// ever is refused first and renewals last. None gets 100, so there is always a connection to shed for a newcomer.
var uses = [useCount]struct {
	name    string
	percent int
}{
	Watch:   {"watch", 85},
	Wait:    {"wait", 85},
	Backup:  {"backup", 92},
	Session: {"session", 92},
	Call:    {"call", 95},
	Renewal: {"renewal", 98},
}

// connections bounds the client connections of a node. One is occupied from the moment that a whole, authenticated
// request has come until it is answered. All others are spare, be they idle, slow or strangers, and when the node
// is full the one that has been spare the longest is closed to make room.
type connections struct {
	limit, watches int
	ports          []*Port

	mu       sync.Mutex
	spare    list.List     // of *Conn, oldest first
	occupied map[*Conn]int // by how many requests
	byUse    [useCount]int
	shed     int
	drained  chan struct{} // made by Drain, and closed once nothing is occupied
}

// Conn is a counted connection.
type Conn struct {
	*tcp.Conn
	owner *connections

	// Guarded by owner.mu.
	place  *list.Element // in spare
	closed bool
}

// fitFiles leaves some of the process's files for the disk and the peers, which clients must never crowd out.
func (cs *connections) fitFiles(files int) {
	cs.limit = min(api.MaxConnections, files-min(files/4, 1024))
	cs.watches = cs.limit * api.MaxWatchers / api.MaxConnections
	cs.occupied = make(map[*Conn]int)
}

// add returns the connection that has to go, if any.
func (cs *connections) add(c *Conn) (surplus *Conn) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	c.place = cs.spare.PushBack(c)
	switch {
	case cs.drained != nil:
		surplus = c
	case cs.spare.Len()+len(cs.occupied) > cs.limit:
		surplus = cs.spare.Front().Value.(*Conn)
		cs.shed++
	default:
		return nil
	}
	surplus.forget()
	return surplus
}

func (c *Conn) forget() {
	c.closed = true
	c.leaveSpare()
}

func (c *Conn) leaveSpare() {
	if c.place != nil {
		c.owner.spare.Remove(c.place)
		c.place = nil
	}
}

func (c *Conn) Close() error {
	c.owner.mu.Lock()
	c.forget()
	c.owner.mu.Unlock()
	return c.Conn.Close()
}

// CloseWrite lets net/http deliver the refusal of a body that is still arriving.
func (c *Conn) CloseWrite() error { return c.Conn.Conn.(*net.TCPConn).CloseWrite() }

// Occupy lets a request in, or says why not. vacate must follow success.
func (c *Conn) Occupy(u Use) (vacate func(), err error) {
	cs := c.owner
	cs.mu.Lock()
	defer cs.mu.Unlock()
	switch {
	case cs.drained != nil || c.closed:
		return nil, ErrShuttingDown
	case u == Watch && cs.byUse[u] >= cs.watches:
		return nil, api.Errorf(api.CodeTooMany, "this node has its limit of %d watches: use another node, "+
			"or watch one prefix in place of many names", cs.watches)
	case u == Backup && cs.byUse[u] >= api.MaxBackups:
		return nil, api.Errorf(api.CodeTooMany, "this node is already sending %d backups: try again when one is done", api.MaxBackups)
	case cs.fullFor(u):
		return nil, api.Errorf(api.CodeTooMany, "this node is near its limit of %d connections and takes no new %s: "+
			"use another node, or try again later", cs.limit, uses[u].name)
	}
	c.leaveSpare()
	cs.occupied[c]++
	cs.byUse[u]++
	return func() { c.vacate(u) }, nil
}

func (c *Conn) vacate(u Use) {
	cs := c.owner
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.byUse[u]--
	cs.occupied[c]--
	if cs.occupied[c] > 0 {
		return
	}
	delete(cs.occupied, c)
	if !c.closed {
		c.place = cs.spare.PushBack(c)
	}
	if cs.drained != nil && len(cs.occupied) == 0 {
		close(cs.drained)
	}
}

func (cs *connections) fullFor(u Use) bool {
	return len(cs.occupied) >= cs.limit*uses[u].percent/100
}

// Crowded reports whether a new session would be refused.
func (cs *connections) Crowded() bool {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return cs.fullFor(Session)
}

// Drain closes the ports, and lets no more requests in. The channel is closed once those that are in have been answered.
func (cs *connections) Drain() <-chan struct{} {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.drained == nil {
		cs.drained = make(chan struct{})
		for _, p := range cs.ports {
			_ = p.Close() // it fails only if it is closed already
		}
		if len(cs.occupied) == 0 {
			close(cs.drained)
		}
	}
	return cs.drained
}

// CloseAll closes every connection.
func (cs *connections) CloseAll() {
	var all []*Conn
	cs.mu.Lock()
	for c := range cs.occupied {
		all = append(all, c)
	}
	for e := cs.spare.Front(); e != nil; e = e.Next() {
		all = append(all, e.Value.(*Conn))
	}
	cs.mu.Unlock()
	for _, c := range all {
		_ = c.Close() // its goroutine may have been first
	}
}

// Register adds the metrics of connections.
func (cs *connections) Register(registry prometheus.Registerer) {
	factory := promauto.With(registry)
	locked := func(read func() int) func() float64 {
		return func() float64 {
			cs.mu.Lock()
			defer cs.mu.Unlock()
			return float64(read())
		}
	}
	gauge := func(use string, read func() int) {
		factory.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "rubicon_client_connections", Help: "Open client connections, by what they are used for.",
			ConstLabels: prometheus.Labels{"use": use},
		}, locked(read))
	}
	gauge("idle", cs.spare.Len)
	for u := range useCount {
		gauge(uses[u].name, func() int { return cs.byUse[u] })
	}
	factory.NewGauge(prometheus.GaugeOpts{
		Name: "rubicon_client_connections_limit", Help: "The most client connections that this node keeps open.",
	}).Set(float64(cs.limit))
	factory.NewCounterFunc(prometheus.CounterOpts{
		Name: "rubicon_client_connections_shed_total", Help: "Idle or slow connections that were closed to make room.",
	}, locked(func() int { return cs.shed }))
}

type connectionKey struct{}

// WithConn notes a connection that a Port has accepted, as http.Server.ConnContext does.
func WithConn(ctx context.Context, conn net.Conn) context.Context {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	return context.WithValue(ctx, connectionKey{}, conn)
}

// ConnOf returns what WithConn has noted.
func ConnOf(ctx context.Context) *Conn { return ctx.Value(connectionKey{}).(*Conn) }
