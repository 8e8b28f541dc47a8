// Package etcdapi serves one space of keys as etcd v3 does: gRPC, the same calls as JSON, /version and /health, all on
// one port. It is a transport over the gateway.
//
// Every call is let in by space.admit, which finds its caller. The services then convert it and go through space,
// which checks rights and is alone in reaching the node. JSON calls take the same way, by a connection within the
// process.
package etcdapi

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	_ "google.golang.org/grpc/encoding/gzip" // some clients compress
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/tap"

	"rubicon/coord/api"
	"rubicon/coord/internal/etcdapi/recipepb"
	"rubicon/coord/internal/gateway"
	"rubicon/coord/internal/port"
)

const (
	// workers keep their grown stacks from call to call. A call that finds none free gets a new goroutine.
	workers = 512
	// Fixed windows spare the pings by which gRPC would size them, one for each request of a lone caller.
	streamWindow, connectionWindow = 1 << 20, 4 << 20
	readinessPoll                  = 100 * time.Millisecond
)

// Config says where a Server listens, and which space it serves.
type Config struct{ Listen, Advertise, Space string }

// Server serves one node's clients of etcd.
type Server struct {
	gateway *gateway.Gateway
	port    *port.Port
	space   *space
	calls   *longCalls
	health  *health.Server
	grpc    *grpc.Server
	json    http.Handler
}

// Listen binds the port. Shutdown must follow.
func Listen(g *gateway.Gateway, config Config) (*Server, error) {
	name, err := api.NormalizeSpace(config.Space)
	if err != nil {
		return nil, api.Errorf(api.CodeInvalid, "--etcd-space: %s", api.AsError(err).Message)
	}
	s := &Server{
		gateway: g, health: health.NewServer(),
		space: &space{identity: &identity{gateway: g}, name: name, gateway: g, sorting: make(chan struct{}, maxLargeSorts)},
		calls: &longCalls{gateway: g, ends: map[context.Context]context.CancelCauseFunc{}},
	}
	// A client that speaks both is not one of gRPC, and gets HTTP/1.1.
	s.port, err = g.Ports.Listen(port.Address{Listen: config.Listen, Advertise: config.Advertise, Flags: "--etcd-", Protocols: []string{"http/1.1", "h2"}})
	if err != nil {
		return nil, err
	}
	local := &localConn{space: s.space, handlers: map[string]func(grpc.ServerStream) error{}}
	s.register(local)
	if s.json, err = newJSONGateway(local); err != nil {
		return nil, fmt.Errorf("setting up etcd's JSON gateway: %w", err)
	}
	s.grpc = s.newGRPC()
	s.register(s.grpc)
	grpc_health_v1.RegisterHealthServer(s.grpc, s.health)
	return s, nil
}

func (s *Server) newGRPC() *grpc.Server {
	return grpc.NewServer(
		grpc.InTapHandle(func(ctx context.Context, call *tap.Info) (context.Context, error) {
			from, _ := peer.FromContext(ctx)
			return s.space.admit(ctx, from.Addr.(originAddr).origin, call.FullMethodName, call.Header)
		}),
		grpc.UnaryInterceptor(attachShare), grpc.ForceServerCodecV2(newBudgetCodec()),
		grpc.MaxRecvMsgSize(maxMessage), grpc.MaxConcurrentStreams(maxCallsPerConnection), grpc.MaxHeaderListSize(api.MaxHeader),
		grpc.ConnectionTimeout(api.HeaderTimeout),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: api.IdleTimeout, Timeout: api.SilenceTimeout}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
		grpc.NumStreamWorkers(workers), grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(connectionWindow),
	)
}

func (s *Server) register(with grpc.ServiceRegistrar) {
	pb.RegisterKVServer(with, kvService{space: s.space})
	pb.RegisterWatchServer(with, watchService{space: s.space, calls: s.calls})
	pb.RegisterLeaseServer(with, leaseService{space: s.space, calls: s.calls})
	pb.RegisterClusterServer(with, clusterService{space: s.space})
	pb.RegisterMaintenanceServer(with, clusterService{space: s.space})
	pb.RegisterAuthServer(with, authService{space: s.space})
	recipepb.Register(with, recipes{s.space, s.calls})
}

// Addr is the address that the server is bound to, with the real port.
func (s *Server) Addr() string { return s.port.Addr().String() }

// URL is where clients reach the server.
func (s *Server) URL() string { return s.port.URL }

// Serve answers clients until Shutdown, and then returns nil. It is called once.
func (s *Server) Serve(node gateway.Node) error {
	var running sync.WaitGroup
	defer running.Wait()
	return s.gateway.Serve(node, func() error {
		forGRPC, forHTTP := newLane(s.port.Addr()), newLane(s.port.Addr())
		defer forGRPC.close()
		defer forHTTP.close()
		web := &http.Server{
			Handler: http.HandlerFunc(s.serveHTTP), MaxHeaderBytes: api.MaxHeader,
			ReadHeaderTimeout: api.HeaderTimeout, ReadTimeout: api.RequestTimeout, WriteTimeout: writeTimeout, IdleTimeout: api.IdleTimeout,
			ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
				return context.WithValue(ctx, connKey{}, conn)
			},
			ErrorLog: slog.NewLogLogger(s.gateway.Log.Handler(), slog.LevelWarn),
		}
		// A lane fails only by being closed.
		running.Go(func() { _ = s.grpc.Serve(forGRPC) })
		running.Go(func() { _ = web.Serve(forHTTP) })
		running.Go(func() { s.followReadiness(forHTTP.open) })
		defer s.calls.endAll()
		return sortConnections(s.port, forGRPC, forHTTP)
	})
}

func (s *Server) followReadiness(ctx context.Context) {
	poll := time.NewTicker(readinessPoll)
	defer poll.Stop()
	for ctx.Err() == nil {
		serving := grpc_health_v1.HealthCheckResponse_SERVING
		if s.gateway.NotReady() != nil {
			serving = grpc_health_v1.HealthCheckResponse_NOT_SERVING
			s.calls.endAll()
		}
		s.health.SetServingStatus("", serving)
		select {
		case <-poll.C:
		case <-ctx.Done():
		}
	}
}

// Shutdown ends watches and waits at once, tells clients to use another node, and gives other calls a moment to finish.
func (s *Server) Shutdown(ctx context.Context) error {
	s.health.Shutdown()
	go s.grpc.GracefulStop()
	defer s.grpc.Stop()
	return s.gateway.Shutdown(ctx)
}
