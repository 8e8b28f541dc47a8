package rubicontest

import (
	"io"
	"net"
	"sync"
)

// placeholder keeps the ports of a stopped node. The system would otherwise give them to whoever asks for a free one,
// and a client could find itself talking to another test's cluster.
type placeholder struct {
	ports    []io.Closer
	refusers sync.WaitGroup
}

func occupy(clientAddr, peerAddr string) (*placeholder, error) {
	gossip, err := net.ListenPacket("udp", peerAddr)
	if err != nil {
		return nil, err
	}
	p := &placeholder{ports: []io.Closer{gossip}}
	for _, address := range []string{clientAddr, peerAddr} {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			p.release()
			return nil, err
		}
		p.ports = append(p.ports, listener)
		p.refusers.Go(func() { refuse(listener) })
	}
	return p, nil
}

func refuse(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		_ = conn.Close()
	}
}

func (p *placeholder) release() {
	for _, port := range p.ports {
		_ = port.Close()
	}
	p.refusers.Wait()
}
