package devcluster

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
)

// PeerOffset is how far a node's peer port lies above its client port.
const PeerOffset = 100

// Ports are those of the first node, and rise by one for each other. With a Client of 0 any free ones are taken.
type Ports struct {
	Client, Etcd int
	ServesEtcd   bool
}

// place gives the nodes addresses that are free now. Trying them all first keeps a second cluster from mistaking
// the first one's nodes for its own.
func place(count int, first Ports) ([]*Node, error) {
	var ports reservation
	defer ports.release()
	nodes := make([]*Node, count)
	for i := range nodes {
		clientPort, peerPort, etcdPort := 0, 0, 0
		if first.Client != 0 {
			clientPort, peerPort, etcdPort = first.Client+i, first.Client+i+PeerOffset, first.Etcd+i
		}
		node := &Node{Name: fmt.Sprintf("n%d", i+1)}
		var err error
		if node.Address, err = ports.take(clientPort); err != nil {
			return nil, err
		}
		if node.PeerAddress, err = ports.take(peerPort); err != nil {
			return nil, err
		}
		if first.ServesEtcd {
			if node.EtcdAddress, err = ports.take(etcdPort); err != nil {
				return nil, err
			}
		}
		nodes[i] = node
	}
	return nodes, nil
}

type reservation []io.Closer

// take holds a port for TCP and UDP, and returns its address.
func (r *reservation) take(port int) (string, error) {
	const tries = 10 // the system picks a port that is free for TCP only
	for try := 1; ; try++ {
		address, err := r.listen(port)
		if err == nil {
			return address, nil
		}
		if port != 0 || try == tries {
			if cause := new(os.SyscallError); errors.As(err, &cause) {
				err = cause.Err
			}
			return "", fmt.Errorf("cannot use port %d (%w): stop what is using it, such as another rubicon, or choose others with --port", port, err)
		}
	}
}

func (r *reservation) listen(port int) (string, error) {
	stream, err := net.Listen("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
	if err != nil {
		return "", err
	}
	*r = append(*r, stream)
	packets, err := net.ListenPacket("udp", stream.Addr().String())
	if err != nil {
		return "", err
	}
	*r = append(*r, packets)
	return stream.Addr().String(), nil
}

func (r *reservation) release() {
	for _, held := range *r {
		_ = held.Close()
	}
}
