// Package engine gives the deterministic core (package replica, with the service as its app) a loop, a clock, a disk
// and links to its peers. It knows no transport for clients: their calls come in by Do, and Gateway is told of each turn.
//
// The loop decides who works on the core and when; the driver is what a turn does. The disk writer, the identity's
// keeper and the snapshots work beside the loop and post their results to it. Entry comes before it.
package engine

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"rubicon/coord/internal/mesh"
	"rubicon/coord/internal/quarantine"
	"rubicon/membership"
	"rubicon/persist"
)

// drainTimeout bounds the wait for the node's own commands at a clean stop.
const drainTimeout = time.Second

var (
	// ErrStopped is why a node that was told to stop does not serve.
	ErrStopped  = errors.New("this node has stopped")
	errStarting = errors.New("this node is starting")
)

// Config describes a node. The engine fills in Self, ClientURL, the port in Listen, and Name if that is empty.
type Config struct {
	mesh.Config
	DataDir     string
	Peers, Join []string
	// AnyPeerPort is set if no peer port was given, so that the next start gets another port.
	AnyPeerPort     bool
	DroppedLogLines func() uint64
	KeyQuota        int64
}

// foundsAlone reports whether the node, started on an empty directory, would make a cluster without any other.
func (c *Config) foundsAlone() bool {
	peers, _ := membership.CleanAddresses("--peers", c.Peers) // a bad list founds nothing
	return !c.NoFounding && len(c.Join) == 0 && (len(c.Peers) == 0 || len(peers) == 1)
}

// Gateway is the clients' part in a turn. Its methods are called on the loop.
type Gateway interface {
	// BeginTurn comes before the calls of a turn, with its time and how long operations now wait to be proposed.
	BeginTurn(now, delay time.Duration)
	// Admit starts the waiting calls that there is room for, and returns when it needs the next turn.
	Admit() time.Duration
	// SendAnswers ends a turn.
	SendAnswers()
	ShedsLoad() bool
}

// Engine is one life of a node: from reading its data directory until it stops or a write fails. The methods that
// clients' calls need come from its parts.
type Engine struct {
	*loop
	*status
	voters
	*snapshots
	Config *Config

	driver *driver
}

// Listen binds the ports for clients, and returns what admits their calls and where they reach the node.
type Listen func(*prometheus.Registry) (Gateway, URLs, error)

// URLs are where clients reach a node. Etcd is empty unless it serves etcd's API.
type URLs struct{ Client, Etcd string }

// New takes over the store, and closes it if it fails. Clients get their ports only once the state has been read.
func New(config Config, store *persist.Store, listen Listen) (_ *Engine, err error) {
	defer func() {
		if err != nil {
			_ = store.Close() // the first error is the one that helps
		}
	}()
	if err := quarantine.RefuseToServe(config.DataDir); err != nil {
		return nil, err
	}
	identity, err := claimIdentity(store, &config)
	if err != nil {
		return nil, err
	}
	config.Self, config.Name = membership.NodeID(identity.Node), identity.Name
	d := &driver{core: newCore(identity, config.foundsAlone(), config.KeyQuota), loop: newLoop(), log: config.Logger, metrics: newMetrics(), warnings: warningLog{}}
	if err := d.restore(store); err != nil {
		return nil, err
	}
	var urls URLs
	if d.gateway, urls, err = listen(d.metrics.registry); err != nil {
		return nil, err
	}
	config.ClientURL = urls.Client
	d.replica.SetCaption(urls.Etcd)
	if d.mesh, err = mesh.Listen(config.Config); err != nil {
		return nil, err
	}
	config.Listen = WithPortOf(config.Listen, d.mesh.Addr())
	d.identity = &identityKeeper{store: store, changed: make(chan struct{}, 1), wanted: identity}
	d.status = &status{core: d.core, loop: d.loop, mesh: d.mesh, gateway: d.gateway, config: &config}
	d.snapshots = &snapshots{
		replica: d.replica, loop: d.loop, mesh: d.mesh, log: d.log, received: d.metrics.snapshots,
		streams: make(chan struct{}, maxStreams), warnings: rate.Sometimes{Interval: time.Minute},
	}
	d.disk = &diskWriter{
		replica: d.replica, loop: d.loop, mesh: d.mesh, config: &config, store: store, identity: d.identity,
		metrics: d.metrics, writes: make(chan diskWrite, 1),
	}
	d.metrics.registry.MustRegister(collector{d.status})
	return &Engine{d.loop, d.status, voters{d.status}, d.snapshots, &config, d}, nil
}

// WithPortOf fills in the port that was really bound, and keeps the host as it was given.
func WithPortOf(given, bound string) string {
	host, _, _ := net.SplitHostPort(given)
	_, port, _ := net.SplitHostPort(bound)
	return net.JoinHostPort(host, port)
}

// Run runs the node until stop ends or something fails, and then releases all that the engine holds. serve answers
// clients until its context ends, and the loop outlasts it.
func (e *Engine) Run(stop context.Context, serve func(context.Context) error) error {
	d := e.driver
	known := map[membership.NodeID]string{}
	for id, address := range d.disk.store.Identity().Addresses {
		known[membership.NodeID(id)] = address
	}
	d.mesh.Start(d, known)
	e.spawn(d.disk.run)
	e.spawn(e.returnSeats)
	e.spawn(func() error { return d.identity.run(e.ctx) })
	e.spawn(func() error {
		if err := (entry{d.core, d.loop, d.mesh, d.snapshots, e.Config}).enter(); err != nil {
			return err
		}
		d.Changed()
		e.run(d.turn)
		return nil
	})

	serving, cancel := context.WithCancel(e.ctx)
	defer context.AfterFunc(stop, cancel)()
	serveErr := serve(serving)
	d.drain()
	e.Fail(ErrStopped)
	closeErr := errors.Join(d.mesh.Close(), d.disk.store.Close())
	e.workers.Wait()
	switch cause := context.Cause(e.ctx); {
	case errors.Is(cause, ErrStopped):
		return errors.Join(serveErr, closeErr)
	case d.restored || e.running.Load():
		return quarantine.After(cause, e.Config.DataDir, e.Config.Name)
	default:
		return cause // the directory has no state to spoil
	}
}
