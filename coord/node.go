package coord

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"rubicon/coord/internal/engine"
	"rubicon/persist"
)

const (
	// closeTimeout bounds the whole stop, since a call to a disk that hangs cannot be interrupted.
	closeTimeout = 10 * time.Second
	pollInterval = 5 * time.Millisecond
)

// Node is a running node.
type Node struct {
	config  Config
	current atomic.Pointer[engine.Engine]
	ports   ports // the current engine's
	stop    context.CancelFunc
	done    chan struct{}
	err     error // set before done is closed
}

// Start reads the node's data and opens its ports. Founding, joining and catching up go on after it returns.
func Start(config Config) (*Node, error) {
	n, err := open(config)
	if err == nil {
		n.launch()
	}
	return n, err
}

func open(config Config) (*Node, error) {
	config, err := config.checked()
	if err != nil {
		return nil, err
	}
	store, err := persist.Open(config.DataDir, persist.Options{})
	if err != nil {
		return nil, err
	}
	n := &Node{done: make(chan struct{})}
	if n.config, err = n.load(config, store); err != nil {
		return nil, err
	}
	return n, nil
}

// load makes an engine of the store, and returns the configuration with the node's real name and ports.
func (n *Node) load(c Config, store *persist.Store) (Config, error) {
	n.ports = nil
	e, err := engine.New(c.forEngine(), store, func(r *prometheus.Registry) (engine.Gateway, engine.URLs, error) { return n.ports.open(&c, r) })
	if err != nil {
		return c, errors.Join(err, n.ports.close())
	}
	n.current.Store(e)
	c.Name, c.PeerListen = e.Config.Name, e.Config.Listen
	return c, nil
}

func (n *Node) launch() {
	ctx, stop := context.WithCancel(context.Background())
	n.stop = stop
	go func() {
		defer close(n.done)
		n.err = n.supervise(ctx)
	}()
}

// supervise runs the node. After a failed write nobody knows what is on the disk, so the node drops all that it has
// in memory, waits for the disk, and starts again from what it finds there.
func (n *Node) supervise(ctx context.Context) error {
	err := n.run(ctx)
	for errors.Is(err, persist.ErrWriteFailed) {
		n.config.Logger.Error("stopped serving until the disk takes writes again", "error", err)
		var store *persist.Store
		if store, err = awaitDisk(ctx, n.config, n.current.Load().Outage(err)); store == nil {
			return err
		}
		if _, err = n.load(n.config, store); err == nil {
			err = n.run(ctx)
		}
	}
	return err
}

func (n *Node) run(stop context.Context) error {
	c, e := n.config, n.current.Load()
	c.Logger.Info("listening", "node", c.Name, "clients", c.Listen, "peers", c.PeerListen, "data", c.DataDir)
	if c.EtcdListen != "" {
		c.Logger.Info("serving etcd's API", "address", c.EtcdListen)
	}
	return e.Run(stop, func(ctx context.Context) error { return n.ports.serve(ctx, e) })
}

// awaitDisk is the outage's AwaitDisk, and meanwhile tells clients why the node does not serve.
func awaitDisk(ctx context.Context, c Config, outage *engine.Outage) (*persist.Store, error) {
	var p ports
	if _, _, err := p.open(&c, prometheus.NewRegistry()); err != nil {
		return nil, errors.Join(err, p.close())
	}
	serving, stop := context.WithCancel(ctx)
	served := make(chan error, 1)
	go func() { served <- p.serve(serving, outage) }()
	store, err := outage.AwaitDisk(ctx)
	stop()
	if err = errors.Join(err, <-served); err != nil && store != nil {
		return nil, errors.Join(err, store.Close())
	}
	return store, err
}

// Config returns the node's configuration with its real name and ports, so that it can be started again.
func (n *Node) Config() Config { return n.config }

// Addr is the HOST:PORT that clients reach.
func (n *Node) Addr() string { return n.config.Listen }

// EtcdAddr is the HOST:PORT that etcd's clients reach, or empty.
func (n *Node) EtcdAddr() string { return n.config.EtcdListen }

// PeerAddr is the HOST:PORT that other nodes reach.
func (n *Node) PeerAddr() string { return n.config.PeerListen }

// WaitReady returns once the node serves, has stopped, or ctx has ended.
func (n *Node) WaitReady(ctx context.Context) error {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for {
		problem := n.current.Load().Ready()
		if problem == nil {
			return nil
		}
		select {
		case <-poll.C:
		case <-n.done:
			return errors.Join(engine.ErrStopped, n.err)
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", problem, ctx.Err())
		}
	}
}

// Done is closed when the node has stopped, by Close or by itself.
func (n *Node) Done() <-chan struct{} { return n.done }

// Err is why the node has stopped by itself, if it has.
func (n *Node) Err() error {
	select {
	case <-n.done:
		return n.err
	default:
		return nil
	}
}

// Close stops the node cleanly and returns Err. If the disk hangs, it gives up after some seconds, which is as safe as a
// crash. It may be called more than once.
func (n *Node) Close() error {
	n.stop()
	select {
	case <-n.done:
		return n.err
	case <-time.After(closeTimeout):
		return fmt.Errorf("gave up on a clean stop after %v: check the disk of %s", closeTimeout, n.config.DataDir)
	}
}
