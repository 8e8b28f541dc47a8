// Package httpapi is a node's port for clients: the HTTP routes, the session and watch websockets, and what guards
// them. It decodes, checks and authorises each request on the connection's goroutine and hands it to the node's loop.
// The loop sends a few short answers itself, without waiting. All else is encoded and sent off the loop, so that no
// client can hold the loop up.
package httpapi

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"rubicon/coord/api"
	"rubicon/coord/internal/service"
)

// Node is what the server needs of the node behind it.
type Node interface {
	// Do queues a function for the node's loop, in order. It returns false once the node has stopped.
	Do(func(*service.Service)) bool
	// DoHere is Do, but may take the loop's turn on the calling goroutine, which must hold no lock and recover from no panic.
	DoHere(func(*service.Service)) bool
	// Ready returns nil, or why the node cannot serve. It is called from any goroutine, the loop included.
	Ready() error
	Cluster(context.Context) (api.Cluster, error)
	ChangeMembers(context.Context, api.MemberChange) (api.Cluster, error)
	// Backup writes nothing if it fails at the start.
	Backup(context.Context, io.Writer) error
}

// Config says where and for whom a Server listens.
type Config struct {
	Address   string // host:port
	Advertise string // where clients reach it, if elsewhere: a host, host:port or a URL
	// Insecure allows an Address beyond loopback without both TLS and AuthFile.
	Insecure                bool
	TLSCertFile, TLSKeyFile string
	AuthFile                string   // the tokens file; without one, anyone may do anything
	AllowedHosts            []string // more names for the Host header: "locks.example", "*.example" or "*"

	Logger    *slog.Logger
	Metrics   *prometheus.Registry // gains the server's metrics, and is served at /metrics
	Dashboard http.Handler         // serves / and /ui/, without a token
}

// Server serves one node's clients.
type Server struct {
	node     Node
	log      *slog.Logger
	limits   limits
	listener net.Listener
	url      string
	http     *http.Server
	routes   []route

	hosts       hostList
	certificate *certificate // nil without TLS
	tokens      *tokensFile
	connections *connections
	metrics     *metrics
	audit       *audit
	intake      intake
	reads       largeReads
	feeding     chan struct{} // a slot for each busy watch that may build a message
	answered    []*session    // the loop's: those with answers from the present turn

	// closing ends whatever could go on for ever. closed follows once short calls have had their time.
	closing, closed         context.Context
	beginClosing, endClosed context.CancelFunc
}

// shutdownGrace is how long calls in flight get to finish.
const shutdownGrace = 2 * time.Second

// Listen checks the configuration, reads the files that it names and binds the port.
func Listen(cfg Config) (*Server, error) {
	s := &Server{log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), limits: limitsFor(cfg)}
	var err error
	if s.certificate, err = loadCertificate(cfg.TLSCertFile, cfg.TLSKeyFile, s.log); err != nil {
		return nil, err
	}
	if s.tokens, err = loadTokens(cfg.AuthFile, s.log); err != nil {
		return nil, err
	}
	if err := s.bind(cfg); err != nil {
		return nil, err
	}
	registry := cmp.Or(cfg.Metrics, prometheus.NewRegistry())
	s.connections = newConnections(s.limits)
	s.metrics = newMetrics(registry, s.connections)
	s.feeding = make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 1))
	s.audit = newAudit(s.log)
	s.routes = s.makeRoutes(registry, cfg.Dashboard)
	s.closing, s.beginClosing = context.WithCancel(context.Background())
	s.closed, s.endClosed = context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler:           http.HandlerFunc(s.serveHTTP),
		ReadHeaderTimeout: s.limits.header,
		ReadTimeout:       s.limits.request,
		WriteTimeout:      s.limits.request + s.limits.write,
		IdleTimeout:       s.limits.idle,
		MaxHeaderBytes:    api.MaxHeader,
		ConnContext:       withConnection,
		ErrorLog:          newErrorLog(s.log),
	}
	return s, nil
}

func (s *Server) bind(cfg Config) error {
	address, err := net.ResolveTCPAddr("tcp", cfg.Address)
	if strings.HasSuffix(cfg.Address, ":") { // which would mean any free port
		err = errors.New("there is no port after the colon")
	}
	if err != nil {
		return fmt.Errorf("cannot listen for clients on %q; give --listen as HOST:PORT: %w", cfg.Address, err)
	}
	if err := checkExposure(cfg, address.IP); err != nil {
		return err
	}
	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return fmt.Errorf("cannot listen for clients; choose another address with --listen: %w", err)
	}
	if s.url, err = publicURL(cfg, listener.Addr().String()); err == nil {
		s.hosts, err = newHostList(cfg, s.url)
	}
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	s.listener = listener
	return nil
}

// Addr is the address that the server is bound to, with the real port.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// URL is where clients reach the server.
func (s *Server) URL() string { return s.url }

// Serve answers clients until Shutdown, and then returns nil. It is called once.
func (s *Server) Serve(node Node) error {
	s.node = node
	s.reads.later = func(pause time.Duration, onLoop func(*service.Service)) {
		time.AfterFunc(pause, func() { node.Do(onLoop) })
	}
	var background sync.WaitGroup
	defer background.Wait()
	ctx, stop := context.WithCancel(s.closed)
	defer stop()
	background.Go(func() { s.tokens.follow(ctx, s.limits.reload) })
	background.Go(func() { s.audit.run(ctx) })

	listener := s.connections.listen(s.listener)
	if s.certificate != nil {
		background.Go(func() { s.certificate.files.Follow(ctx, s.limits.reload) })
		// Without HTTP/2 a connection carries one request at a time, which the limits count on.
		listener = tls.NewListener(listener, &tls.Config{
			GetCertificate: s.certificate.forHandshake, MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"},
		})
	}
	err := s.http.Serve(listener)
	if s.closing.Err() == nil {
		return fmt.Errorf("serving clients: %w", err)
	}
	<-s.closed.Done()
	return nil
}

// Shutdown ends sessions, watches and waits at once, so that their clients move to another node, gives other calls
// a moment to finish, and closes every connection. The node's loop should run until it returns.
func (s *Server) Shutdown(ctx context.Context) error {
	s.beginClosing()
	_ = s.listener.Close() // it fails only if it is closed already
	drained := s.connections.drain()
	await := func(longest time.Duration) {
		select {
		case <-drained:
		case <-ctx.Done():
		case <-time.After(longest):
		}
	}
	await(shutdownGrace)
	s.endClosed() // the calls that are left now tell their clients that the outcome is unknown
	await(closeGrace)
	s.connections.closeAll()
	select {
	case <-drained:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
