// Package httpapi is a node's port for clients: the HTTP routes, and the session and watch websockets. It turns bytes
// into calls of the node's gateway, on the connection's goroutine, and their answers back into bytes. The loop sends a
// few short answers itself, without waiting. All else is encoded and sent off the loop, so that no client can hold it up.
package httpapi

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
	"rubicon/coord/internal/port"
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
	ClientCAFile            string   // the authorities whose client certificates the tokens file may name
	AuthFile                string   // the tokens file; without one, anyone may do anything
	AllowedHosts            []string // more names for the Host header: "locks.example", "*.example" or "*"

	Logger    *slog.Logger
	Metrics   *prometheus.Registry // gains the server's metrics, and is served at /metrics
	Dashboard http.Handler         // serves / and /ui/, without a token
}

// Server serves one node's clients.
type Server struct {
	gateway  *gateway.Gateway
	port     *port.Port
	limits   limits
	http     *http.Server
	routes   []route
	answered []*session // the loop's: those with answers from the present turn
}

// limits are those of package api as they apply to one server.
type limits struct {
	files, calls int

	header, request, write, ping, silence time.Duration
	reload                                time.Duration // between two looks at the tokens file
}

// limitsFor is a variable so that tests can give a whole node lower limits.
var limitsFor = func(Config) limits {
	return limits{
		calls: api.MaxCallsPerSession, header: api.HeaderTimeout, request: api.RequestTimeout,
		write: api.WriteTimeout, ping: api.PingInterval, silence: api.SilenceTimeout, reload: 500 * time.Millisecond,
	}
}

// Listen checks the configuration, reads the files that it names and binds the port.
func Listen(cfg Config) (_ *Server, err error) {
	s, registry := &Server{limits: limitsFor(cfg)}, cmp.Or(cfg.Metrics, prometheus.NewRegistry())
	s.gateway, err = gateway.New(port.Config{
		TLSCertFile: cfg.TLSCertFile, TLSKeyFile: cfg.TLSKeyFile, ClientCAFile: cfg.ClientCAFile, AuthFile: cfg.AuthFile, Insecure: cfg.Insecure,
		AllowedHosts: cfg.AllowedHosts, Logger: cfg.Logger, OpenFiles: s.limits.files,
	}, s.limits.reload)
	if err != nil {
		return nil, err
	}
	// Without HTTP/2 a connection carries one request at a time, which the limits count on.
	s.port, err = s.gateway.Ports.Listen(port.Address{Listen: cfg.Address, Advertise: cfg.Advertise, Flags: "--", Protocols: []string{"http/1.1"}})
	if err != nil {
		return nil, err
	}
	s.gateway.Register(registry)
	s.routes = makeRoutes(registry, cfg.Dashboard)
	s.http = &http.Server{
		Handler:           http.HandlerFunc(s.serveHTTP),
		ReadHeaderTimeout: s.limits.header,
		ReadTimeout:       s.limits.request,
		WriteTimeout:      s.limits.request + s.limits.write,
		IdleTimeout:       api.IdleTimeout,
		MaxHeaderBytes:    api.MaxHeader,
		ConnContext:       port.WithConn,
		ErrorLog:          newErrorLog(s.gateway.Log),
	}
	return s, nil
}

// Gateway is for the node that runs the server, and for its other transports.
func (s *Server) Gateway() *gateway.Gateway { return s.gateway }

// Addr is the address that the server is bound to, with the real port.
func (s *Server) Addr() string { return s.port.Addr().String() }

// URL is where clients reach the server.
func (s *Server) URL() string { return s.port.URL }

// Serve answers clients until Shutdown, and then returns nil. It is called once.
func (s *Server) Serve(node Node) error {
	return s.gateway.Serve(node, func() error { return s.http.Serve(s.port) })
}

// Shutdown ends sessions, watches and waits at once, so that their clients move to another node, gives other calls
// a moment to finish, and closes every connection. The node's loop should run until it returns.
func (s *Server) Shutdown(ctx context.Context) error { return s.gateway.Shutdown(ctx) }
