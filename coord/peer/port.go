package peer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"rubicon/coord/api"
	"rubicon/coord/internal/reload"
	"rubicon/coord/tcp"
)

const (
	maxPacketSize = 64 << 10
	// bindAttempts is how often port 0 is drawn before one is free for UDP as well as TCP.
	bindAttempts = 32
	// errorPause keeps a lasting socket error, such as too many open files, from spinning.
	errorPause = 50 * time.Millisecond
)

// Config describes a port.
type Config struct {
	// Listen is HOST:PORT. Port 0 picks a free one. If the host is a specific IP, all traffic of its family leaves from it too.
	Listen     string
	SecretFile string
	// Insecure allows listening beyond loopback without a secret.
	Insecure bool
	Logger   *slog.Logger
}

// Port is a node's TCP listener and UDP socket, which share one number.
type Port struct {
	log      *slog.Logger
	tcp      *net.TCPListener
	udp      *net.UDPConn
	source   source
	keys     atomic.Pointer[keyring] // nil without a secret
	pending  pendingHandshakes
	complain rate.Sometimes
	ctx      context.Context
	cancel   context.CancelFunc
	tasks    sync.WaitGroup

	mu    sync.Mutex
	conns map[*Conn]struct{}
}

// Listen binds the port. Callers wait until Serve.
func Listen(config Config) (*Port, error) {
	address, err := net.ResolveTCPAddr("tcp", config.Listen)
	if err != nil {
		return nil, fmt.Errorf("--peer-listen %q is not a HOST:PORT of this machine: %w", config.Listen, err)
	}
	p := &Port{log: config.Logger, conns: map[*Conn]struct{}{}, complain: rate.Sometimes{Interval: time.Minute}}
	var secrets *reload.Follower
	if config.SecretFile != "" {
		if secrets, err = p.loadSecrets(config.SecretFile); err != nil {
			return nil, err
		}
	} else if !address.IP.IsLoopback() && !config.Insecure {
		return nil, api.Errorf(api.CodeInvalid, "--peer-listen %q is open to other hosts, and without a cluster secret any of them could act as a node: "+
			"write the output of `rubicon keygen` to a file and give it to every node as --secret-file, or pass --insecure", config.Listen)
	}
	if err := p.bind(address); err != nil {
		return nil, fmt.Errorf("cannot listen for peers: %w; choose another --peer-listen", err)
	}
	p.source = source(p.Addr().Addr())
	p.ctx, p.cancel = context.WithCancel(context.Background())
	if config.SecretFile != "" {
		p.tasks.Go(func() { secrets.Follow(p.ctx, reloadInterval) })
	}
	return p, nil
}

func (p *Port) bind(address *net.TCPAddr) (err error) {
	for range bindAttempts {
		if p.tcp, err = net.ListenTCP("tcp", address); err != nil {
			return err
		}
		if p.udp, err = net.ListenUDP("udp", &net.UDPAddr{IP: address.IP, Zone: address.Zone, Port: int(p.Addr().Port())}); err == nil {
			return nil
		}
		p.tcp.Close()
		if address.Port != 0 {
			break
		}
	}
	return err
}

// Addr returns where the port listens.
func (p *Port) Addr() netip.AddrPort {
	address := p.tcp.Addr().(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}

// GossipKeys returns a key for each secret, in the file's order. The caller must not change them.
func (p *Port) GossipKeys() [][]byte {
	if keys := p.keys.Load(); keys != nil {
		return keys.gossip
	}
	return nil
}

// Serve starts taking traffic. accept gets each connection that passed the handshake, on a goroutine of its own, and
// answers its greeting or closes it. packet gets each datagram, and must neither block nor keep it.
func (p *Port) Serve(accept func(conn *Conn, greeting []byte), packet func([]byte)) {
	p.tasks.Go(func() {
		for {
			socket, err := p.tcp.Accept()
			if err == nil {
				p.receive(socket, accept)
			} else if !p.survive(err) {
				return
			}
		}
	})
	p.tasks.Go(func() {
		buffer := make([]byte, maxPacketSize)
		for {
			n, err := p.udp.Read(buffer)
			if err == nil {
				packet(buffer[:n])
			} else if !p.survive(err) {
				return
			}
		}
	})
}

// survive reports whether to go on after a socket's error.
func (p *Port) survive(err error) bool {
	select {
	case <-time.After(errorPause):
	case <-p.ctx.Done():
		return false
	}
	p.complain.Do(func() { p.log.Warn("the peer port cannot take traffic", "error", err) })
	return true
}

func (p *Port) receive(socket net.Conn, accept func(*Conn, []byte)) {
	conn, err := p.track(socket)
	if err != nil {
		return
	}
	if evicted := p.pending.add(conn); evicted != nil {
		evicted.Close()
	}
	p.tasks.Go(func() {
		var greeting []byte
		err := conn.within(p.ctx, func() (err error) {
			if err = conn.handshakeAsListener(); err == nil {
				greeting, err = readGreeting(conn)
			}
			return err
		})
		p.pending.finish(conn)
		if err == nil {
			accept(conn, greeting)
		} else if errors.Is(err, ErrIncompatible) && !errors.Is(err, errNotAPeer) {
			p.complain.Do(func() { p.log.Warn("turned a node away", "from", conn.Remote().Addr(), "error", err) })
		}
	})
}

func (p *Port) track(socket net.Conn) (*Conn, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ctx.Err() != nil {
		socket.Close()
		return nil, net.ErrClosed
	}
	wrapped := tcp.Wrap(socket)
	conn := &Conn{socket: wrapped, port: p}
	conn.Conn = countedSocket{wrapped, &conn.reads}
	p.conns[conn] = struct{}{}
	return conn, nil
}

// Dial connects to another port, looking its host up anew, and does the handshake up to the greetings.
func (p *Port) Dial(ctx context.Context, address string) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	socket, err := p.source.dial(ctx, address)
	if err != nil {
		return nil, err
	}
	conn, err := p.track(socket)
	if err != nil {
		return nil, err
	}
	if err := conn.within(ctx, conn.handshakeAsDialler); err != nil {
		return nil, fmt.Errorf("peer %s: %w", address, err)
	}
	return conn, nil
}

// SendPacket sends a datagram. A failure to send is one more way for it to get lost.
func (p *Port) SendPacket(to netip.AddrPort, packet []byte) {
	if p.source.reaches(to.Addr()) {
		_, _ = p.udp.WriteToUDPAddrPort(packet, to)
		return
	}
	// Gossip answers to where a node listens, so this socket need not stay.
	if socket, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to)); err == nil {
		_, _ = socket.Write(packet)
		socket.Close()
	}
}

// Close ends every connection, and waits for the calls to Serve's functions to return.
func (p *Port) Close() error {
	p.mu.Lock()
	p.cancel()
	open := slices.Collect(maps.Keys(p.conns))
	p.mu.Unlock()
	err := errors.Join(p.tcp.Close(), p.udp.Close())
	for _, conn := range open {
		conn.Close()
	}
	p.tasks.Wait()
	return err
}
