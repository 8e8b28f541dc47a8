// Package port opens a node's ports for clients. They share one certificate and one limit on connections, and none
// listens beyond loopback unprotected.
package port

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"

	"rubicon/coord/tcp"
)

// Config is what all ports of a node have in common.
type Config struct {
	TLSCertFile, TLSKeyFile string
	// ClientCAFile has the authorities whose client certificates count as an identity.
	ClientCAFile string
	AuthFile     string
	// Insecure allows an address beyond loopback without both TLS and AuthFile.
	Insecure     bool
	AllowedHosts []string
	Logger       *slog.Logger
	OpenFiles    int // 0 is the limit of the process
}

// Set is the ports of a node, and their connections.
type Set struct {
	connections
	config      Config
	certificate *certificate // nil without TLS
	clientCAs   *authorities // nil without ClientCAFile
}

// NewSet reads the certificate.
func NewSet(config Config) (_ *Set, err error) {
	s := &Set{config: config}
	s.fitFiles(cmp.Or(config.OpenFiles, openFileLimit()))
	s.certificate, err = loadCertificate(config.TLSCertFile, config.TLSKeyFile, config.Logger)
	if err == nil && config.ClientCAFile != "" {
		s.clientCAs, err = loadAuthorities(config)
	}
	return s, err
}

// Address says where one port listens.
type Address struct {
	Listen    string // host:port
	Advertise string // where clients reach it, if elsewhere: a host, host:port or a URL
	// Flags starts the names of the flags for those two in errors: "--" or "--etcd-".
	Flags string
	// Protocols are offered in a TLS handshake.
	Protocols []string
}

// Port is a listener whose connections are counted and, if the node has a certificate, speak TLS.
type Port struct {
	net.Listener
	URL string // where clients reach it

	set   *Set
	hosts hostList
	tls   *tls.Config
}

// Listen binds a port. Drain closes it.
func (s *Set) Listen(at Address) (*Port, error) {
	address, err := net.ResolveTCPAddr("tcp", at.Listen)
	if strings.HasSuffix(at.Listen, ":") { // which would mean any free port
		err = errors.New("there is no port after the colon")
	}
	if err != nil {
		return nil, fmt.Errorf("cannot listen for clients on %q; give %slisten as HOST:PORT: %w", at.Listen, at.Flags, err)
	}
	if err := checkExposure(s.config, at, address.IP); err != nil {
		return nil, err
	}
	p := &Port{set: s}
	p.Listener, err = net.ListenTCP("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for clients; choose another address with %slisten: %w", at.Flags, err)
	}
	p.URL, err = publicURL(s.config, at, p.Addr().String())
	if err == nil {
		p.hosts, err = newHostList(s.config, at, p.URL)
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	if s.certificate != nil {
		p.tls = &tls.Config{GetCertificate: s.certificate.forHandshake, MinVersion: tls.VersionTLS12, NextProtos: at.Protocols}
		s.clientCAs.verifyClients(p.tls)
	}
	s.ports = append(s.ports, p)
	return p, nil
}

// Accept returns a *Conn, or a *tls.Conn over one.
func (p *Port) Accept() (net.Conn, error) {
	accepted, err := p.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &Conn{Conn: tcp.Wrap(accepted), owner: &p.set.connections}
	if surplus := c.owner.add(c); surplus != nil {
		_ = surplus.Conn.Close() // its goroutine finds out
	}
	if p.tls != nil {
		return tls.Server(c, p.tls), nil
	}
	return c, nil
}
