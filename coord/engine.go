package coord

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"rubicon/coord/httpapi"
	"rubicon/coord/internal/mesh"
	"rubicon/coord/web"
	"rubicon/membership"
	"rubicon/persist"
)

const (
	// shutdownTimeout bounds the wait for clients' calls at a clean stop, and settleTimeout that for own commands.
	shutdownTimeout = 5 * time.Second
	settleTimeout   = time.Second
	// closeTimeout bounds the whole stop, since a call to a disk that hangs cannot be interrupted.
	closeTimeout = shutdownTimeout + settleTimeout + 4*time.Second
)

var (
	errStopped  = errors.New("this node has stopped")
	errStarting = errors.New("this node is starting")
)

// engine is one life of a node: from reading its data directory until it stops or a write fails.
type engine struct {
	*core
	config  Config
	store   *persist.Store
	keeper  *identityKeeper
	server  *httpapi.Server
	mesh    *mesh.Mesh
	metrics *metrics
	// warnings is used on the loop.
	warnings warningLog

	// ctx ends when the loop is to stop. Its cause is the failure, if there was one.
	ctx  context.Context
	fail context.CancelCauseFunc
	// workers are the goroutines that serve the loop.
	workers sync.WaitGroup

	turns
	peersChanged atomic.Bool
	problem      atomic.Pointer[error]
	writes       chan diskWrite
	streams      chan struct{} // a slot per snapshot that is being sent
	// streamWarnings are rare, since a peer that gets no snapshot asks again at once.
	streamWarnings rate.Sometimes
}

func openEngine(config Config) (*engine, error) {
	config, err := config.checked()
	if err != nil {
		return nil, err
	}
	store, err := persist.Open(config.DataDir, persist.Options{})
	if err != nil {
		return nil, err
	}
	return newEngine(config, store)
}

// newEngine takes over the store, and closes it if it fails.
func newEngine(config Config, store *persist.Store) (e *engine, err error) {
	defer func() {
		if err != nil {
			_ = store.Close() // the first error is the one that helps
		}
	}()
	if err := refuseUnfit(config.DataDir); err != nil {
		return nil, err
	}
	identity, err := claimIdentity(store, config)
	if err != nil {
		return nil, err
	}
	config.Name = identity.Name
	e = &engine{
		core: newCore(identity, config.foundsAlone()), config: config, store: store, keeper: newIdentityKeeper(store),
		turns:  turns{inbox: make(chan event, inboxSize), wake: make(chan struct{}, 1)},
		writes: make(chan diskWrite, 1), streams: make(chan struct{}, maxStreams),
		streamWarnings: rate.Sometimes{Interval: time.Minute},
	}
	if err := e.restore(store); err != nil {
		return nil, err
	}
	e.setProblem(errStarting)
	e.ctx, e.fail = context.WithCancelCause(context.Background())
	return e, e.listen()
}

func (e *engine) listen() (err error) {
	c := &e.config
	e.metrics = newMetrics(e)
	if e.server, err = listenForClients(*c, e.metrics.registry); err != nil {
		return err
	}
	e.mesh, err = mesh.Listen(mesh.Config{
		Self: e.self, Name: c.Name, Listen: c.PeerListen, Advertise: c.PeerAdvertise, ClientURL: e.server.URL(),
		Version: c.Version, SecretFile: c.SecretFile, Insecure: c.Insecure, NoFounding: c.NoFounding, Logger: c.Logger,
	})
	if err != nil {
		return errors.Join(err, shutDown(e.server))
	}
	c.Listen, c.PeerListen = withPortOf(c.Listen, e.server.Addr()), withPortOf(c.PeerListen, e.mesh.Addr())
	return nil
}

// withPortOf fills in the port that was really bound, and keeps the host as it was given.
func withPortOf(given, bound string) string {
	host, _, _ := net.SplitHostPort(given)
	_, port, _ := net.SplitHostPort(bound)
	return net.JoinHostPort(host, port)
}

func listenForClients(c Config, registry *prometheus.Registry) (*httpapi.Server, error) {
	return httpapi.Listen(httpapi.Config{
		Address: c.Listen, Advertise: c.Advertise, Insecure: c.Insecure,
		TLSCertFile: c.TLSCertFile, TLSKeyFile: c.TLSKeyFile, AuthFile: c.AuthFile, AllowedHosts: c.AllowedHosts,
		Logger: c.Logger, Metrics: registry, Dashboard: web.Handler(),
	})
}

func shutDown(server *httpapi.Server) error {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	return server.Shutdown(ctx)
}

// run serves until stop ends or something fails, and then releases all that the engine holds.
func (e *engine) run(stop context.Context) error {
	e.config.Logger.Info("listening", "node", e.config.Name, "clients", e.config.Listen, "peers", e.config.PeerListen,
		"data", e.config.DataDir)
	known := map[membership.NodeID]string{}
	for id, address := range e.store.Identity().Addresses {
		known[membership.NodeID(id)] = address
	}
	e.mesh.Start(peerHandler{e}, known)
	e.spawn(func() error { return e.server.Serve(e) })
	e.spawn(e.writeToDisk)
	e.spawn(seatKeeper{e}.run)
	e.spawn(func() error { return e.keeper.run(e.ctx) })
	e.spawn(func() error {
		if err := e.enterCluster(); err != nil {
			return err
		}
		return e.loop()
	})

	select {
	case <-stop.Done():
	case <-e.ctx.Done():
	}
	shutdownErr := shutDown(e.server)
	e.settle()
	e.fail(errStopped)
	closeErr := errors.Join(e.mesh.Close(), e.store.Close())
	e.workers.Wait()
	if cause := context.Cause(e.ctx); !errors.Is(cause, errStopped) {
		return e.explainFailure(cause)
	}
	return errors.Join(shutdownErr, closeErr)
}

// spawn runs a worker whose failure stops the engine.
func (e *engine) spawn(work func() error) {
	e.workers.Go(func() {
		if err := work(); err != nil {
			e.fail(err)
		}
	})
}

// settle gives the node's own commands a moment to finish, which spares its peers and its next start a recovery.
func (e *engine) settle() {
	ctx, cancel := context.WithTimeout(e.ctx, settleTimeout)
	defer cancel()
	if e.onLoop(ctx, e.replica.Stop) == nil {
		_ = e.await(ctx, e.replica.Settled) // whatever is left is recovered as after a crash
	}
	if e.onLoop(e.ctx, func() { e.keeper.remember(e.replica.Memory()) }) == nil {
		_ = e.keeper.save() // nothing depends on the last second's memory
	}
}

// Ready returns nil, or why the node does not serve.
func (e *engine) Ready() error {
	if e.ctx.Err() != nil {
		return context.Cause(e.ctx)
	}
	return *e.problem.Load()
}

func (e *engine) setProblem(problem error) { e.problem.Store(&problem) }
