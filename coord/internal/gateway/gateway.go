// Package gateway stands between a node's transports and its loop. It has the one table of calls: who may make each,
// how many run at a time, what is logged and what is counted. A transport turns bytes into a Call and its answer back
// into bytes. Checks run on the transport's goroutine, and only admission and the call itself on the loop.
package gateway

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"rubicon/coord/api"
	"rubicon/coord/internal/access"
	"rubicon/coord/internal/admission"
	"rubicon/coord/internal/port"
	"rubicon/coord/internal/service"
)

// Node is what clients need of the node behind the gateway. httpapi.Node describes the methods.
type Node interface {
	Do(func(*service.Service)) bool
	// DoHere is Do, but may take the loop's turn on the calling goroutine, which must hold no lock and recover from no panic.
	DoHere(func(*service.Service)) bool
	Ready() error
	Cluster(context.Context) (api.Cluster, error)
	ChangeMembers(context.Context, api.MemberChange) (api.Cluster, error)
	Backup(context.Context, io.Writer) error
}

// Gateway is shared by all transports of one node.
type Gateway struct {
	Ports  *port.Set
	Tokens *access.Tokens
	Log    *slog.Logger
	Node   Node // set by Serve
	// Requests and Answers bound the large messages that are being read and sent.
	Requests, Answers Budget

	reload   time.Duration
	metrics  *metrics
	audit    *audit
	building chan struct{} // a slot for each goroutine that may build a message
	started  sync.Once

	// Only the loop uses these.
	admission admission.Control
	refusedAt time.Time
	reads     largeReads

	// closing ends whatever could go on for ever. closed follows once short calls have had their time.
	closing, closed         context.Context
	beginClosing, endClosed context.CancelFunc
}

// New reads the files that config names. Once serving, it looks for changes in them at every reload.
func New(config port.Config, reload time.Duration) (_ *Gateway, err error) {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	g := &Gateway{Log: config.Logger, reload: reload, building: make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 1))}
	g.Ports, err = port.NewSet(config)
	if err != nil {
		return nil, err
	}
	g.Tokens, err = access.LoadTokens(config.AuthFile, g.Log)
	if err != nil {
		return nil, err
	}
	g.audit, g.Requests, g.Answers = newAudit(g.Log), newBudget(), newBudget()
	g.reads.later = func(pause time.Duration, onLoop func()) {
		time.AfterFunc(pause, func() { g.Node.Do(func(*service.Service) { onLoop() }) })
	}
	g.closing, g.beginClosing = context.WithCancel(context.Background())
	g.closed, g.endClosed = context.WithCancel(context.Background())
	return g, nil
}

// Register adds the metrics. It is called once, before Serve.
func (g *Gateway) Register(registry prometheus.Registerer) {
	g.metrics = newMetrics(registry)
	if !g.Ports.CertificateExpiry().IsZero() {
		registry.MustRegister(certificateExpiry(g.Ports))
	}
	g.Ports.Register(registry)
}

// Serve runs one transport's accept loop, which ends when its port is closed. It returns nil after Shutdown.
func (g *Gateway) Serve(node Node, accept func() error) error {
	var background sync.WaitGroup
	defer background.Wait()
	ctx, stop := context.WithCancel(g.closed)
	defer stop()
	g.started.Do(func() {
		g.Node = node
		background.Go(func() { g.Tokens.Follow(ctx, g.reload) })
		background.Go(func() { g.Ports.FollowCertificate(ctx, g.reload) })
		background.Go(func() { g.audit.run(ctx) })
	})
	if err := accept(); g.closing.Err() == nil {
		return fmt.Errorf("serving clients: %w", err)
	}
	<-g.closed.Done()
	return nil
}

// Shutdown ends every Client.Lifetime at once, gives other calls two seconds to finish, and closes all ports and
// connections. Each transport may call it. The node's loop should run until it returns.
func (g *Gateway) Shutdown(ctx context.Context) error {
	g.beginClosing()
	drained := g.Ports.Drain()
	await := func(longest time.Duration) {
		select {
		case <-drained:
		case <-ctx.Done():
		case <-time.After(longest):
		}
	}
	await(2 * time.Second)
	g.endClosed() // the calls that are left now tell their clients that the outcome is unknown
	await(port.CloseGrace)
	g.Ports.CloseAll()
	select {
	case <-drained:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// NotReady returns nil, or why the node cannot serve.
func (g *Gateway) NotReady() *api.Error {
	if g.closing.Err() != nil {
		return port.ErrShuttingDown
	}
	if err := g.Node.Ready(); err != nil {
		return api.Errorf(api.CodeUnavailable, "%s; try another node, or again shortly", api.AsError(err).Message)
	}
	return nil
}

// whyNoLoop explains a refusal by Node.Do: the loop may not have started yet, or wait for its disk.
func (g *Gateway) whyNoLoop() *api.Error {
	return cmp.Or(g.NotReady(), api.Errorf(api.CodeUnavailable, "this node has only just started: try again"))
}

// BeginBuilding waits for one of a few slots for building a message off the loop. Thousands of busy watches thus
// stand in line here, and not before the loop and the renewals in Go's scheduler. Hold none while waiting for a client.
func (g *Gateway) BeginBuilding() { g.building <- struct{}{} }

// EndBuilding gives the slot back.
func (g *Gateway) EndBuilding() { <-g.building }
