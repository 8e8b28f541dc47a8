package coord

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"rubicon/coord/httpapi"
	"rubicon/coord/internal/engine"
	"rubicon/coord/internal/etcdapi"
	"rubicon/coord/internal/gateway"
	"rubicon/coord/web"
)

// shutdownTimeout bounds the wait for clients' calls at a clean stop.
const shutdownTimeout = 5 * time.Second

// transport carries clients' calls from one port.
type transport interface {
	// Serve returns nil after Shutdown.
	Serve(httpapi.Node) error
	Shutdown(context.Context) error
}

type etcdTransport struct{ *etcdapi.Server }

func (t etcdTransport) Serve(node httpapi.Node) error { return t.Server.Serve(node) }

// ports are a node's transports. They are opened anew for each engine, and for each wait for the disk.
type ports []transport

// clientSide is the clients' part in a turn: the gateway admits calls, and the HTTP server sends its sessions' answers.
type clientSide struct {
	*gateway.Gateway
	*httpapi.Server
}

// open binds every port for clients, and notes in the configuration which it got. The caller closes p even if it fails.
func (p *ports) open(c *Config, registry *prometheus.Registry) (_ engine.Gateway, urls engine.URLs, err error) {
	server, err := httpapi.Listen(httpapi.Config{
		Address: c.Listen, Advertise: c.Advertise, Insecure: c.Insecure,
		TLSCertFile: c.TLSCertFile, TLSKeyFile: c.TLSKeyFile, ClientCAFile: c.ClientCAFile, AuthFile: c.AuthFile, AllowedHosts: c.AllowedHosts,
		Logger: c.Logger, Metrics: registry, Dashboard: web.Handler(),
	})
	if err != nil {
		return nil, urls, err
	}
	*p, c.Listen = append(*p, server), engine.WithPortOf(c.Listen, server.Addr())
	urls.Client = server.URL()
	if c.EtcdListen != "" {
		etcd, err := etcdapi.Listen(server.Gateway(), etcdapi.Config{Listen: c.EtcdListen, Advertise: c.EtcdAdvertise, Space: c.EtcdSpace})
		if err != nil {
			return nil, urls, err
		}
		*p, c.EtcdListen, urls.Etcd = append(*p, etcdTransport{etcd}), engine.WithPortOf(c.EtcdListen, etcd.Addr()), etcd.URL()
	}
	return clientSide{server.Gateway(), server}, urls, nil
}

// serve answers clients until ctx ends or a transport fails, and closes the ports.
func (p ports) serve(ctx context.Context, node httpapi.Node) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	closed := make(chan error, 1)
	context.AfterFunc(ctx, func() { closed <- p.close() })
	err := p.each(func(t transport) error {
		defer cancel()
		return t.Serve(node)
	})
	return errors.Join(err, <-closed)
}

func (p ports) close() error {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	return p.each(func(t transport) error { return t.Shutdown(ctx) })
}

// each calls do for all transports at once, and waits for them.
func (p ports) each(do func(transport) error) error {
	var running sync.WaitGroup
	errs := make([]error, len(p))
	for i, t := range p {
		running.Go(func() { errs[i] = do(t) })
	}
	running.Wait()
	return errors.Join(errs...)
}
