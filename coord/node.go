package coord

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"rubicon/persist"
)

// Node is a running node.
type Node struct {
	config  Config
	current atomic.Pointer[engine]
	stop    context.CancelFunc
	done    chan struct{}
	err     error // set before done is closed
}

// Start reads the node's data and opens its ports. Founding, joining and catching up go on after it returns.
func Start(config Config) (*Node, error) {
	e, err := openEngine(config)
	if err != nil {
		return nil, err
	}
	return launch(e), nil
}

func launch(e *engine) *Node {
	ctx, stop := context.WithCancel(context.Background())
	n := &Node{config: e.config, stop: stop, done: make(chan struct{})}
	n.current.Store(e)
	go func() {
		defer close(n.done)
		n.err = n.supervise(ctx, e)
	}()
	return n
}

// supervise runs the node. After a failed write nobody knows what is on the disk, so the node drops all that it has
// in memory, waits for the disk, and starts again from what it finds there.
func (n *Node) supervise(ctx context.Context, e *engine) error {
	self, err := e.self, e.run(ctx)
	for errors.Is(err, persist.ErrWriteFailed) {
		n.config.Logger.Error("stopped serving until the disk takes writes again", "error", err)
		var store *persist.Store
		if store, err = awaitDisk(ctx, n.config, self, err); store == nil {
			return err
		}
		if e, err = newEngine(n.config, store); err == nil {
			n.current.Store(e)
			err = e.run(ctx)
		}
	}
	return err
}

// Config returns the node's configuration with its real name and ports, so that it can be started again.
func (n *Node) Config() Config { return n.config }

// Addr is the HOST:PORT that clients reach.
func (n *Node) Addr() string { return n.config.Listen }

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
			return errors.Join(errStopped, n.err)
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
