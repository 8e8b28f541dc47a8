package procs

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// Every node has an IP of its own, so all use the same ports. They lie below the range that systems hand out.
const (
	clientPort = 17400
	peerPort   = 17401
	etcdPort   = 17402
)

// Node is one `rubicon serve`. The embedded Process is its latest run. One goroutine at a time may start or move it.
type Node struct {
	*Process
	Name    string
	DataDir string
	// Args follow the flags that place the node, and may be changed between runs. They begin with --peers or --join.
	Args []string
	// Disk slows the syncs of this run and later ones. It is nil without Options.SlowDisks.
	Disk *Disk

	cluster   *Cluster
	host      Host
	advertise string
}

// IP is the node's own address, by which Cluster.Network knows it.
func (n *Node) IP() netip.Addr { return n.host.IP }

// Addr is the host:port for clients. It never passes through Cluster.Network.
func (n *Node) Addr() string { return netip.AddrPortFrom(n.host.IP, clientPort).String() }

// URL is Addr as an HTTP URL.
func (n *Node) URL() string { return "http://" + n.Addr() }

// EtcdAddr is the host:port for etcd's clients, with Options.Etcd. It never passes through Cluster.Network.
func (n *Node) EtcdAddr() string { return netip.AddrPortFrom(n.host.IP, etcdPort).String() }

// PeerAddr is where other nodes reach this one.
func (n *Node) PeerAddr() string { return n.advertise }

func (n *Node) peerListen() string { return netip.AddrPortFrom(n.host.IP, peerPort).String() }

// LogFile is where the output of all the node's runs goes.
func (n *Node) LogFile() string { return n.DataDir + ".log" }

// Log returns all that the node has printed.
func (n *Node) Log() string {
	text, _ := os.ReadFile(n.LogFile()) // there is none before the first run
	return string(text)
}

// Start runs the node, for the first time or again. It does not wait until the node is ready.
func (n *Node) Start() error {
	if n.up() {
		return fmt.Errorf("node %s is running: kill or stop it first", n.Name)
	}
	options := n.cluster.options
	argv := slices.Concat(n.host.Enter, []string{
		options.Binary, "serve", "--name", n.Name, "--data", n.DataDir, "--listen", n.Addr(), "--peer-listen", n.peerListen(),
	})
	if n.advertise != n.peerListen() {
		argv = append(argv, "--peer-advertise", n.advertise)
	}
	if options.Etcd {
		argv = append(argv, "--etcd-listen", n.EtcdAddr())
	}
	cmd := exec.Command(argv[0], slices.Concat(argv[1:], n.Args)...)
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "RUBICON_") })
	cmd.Env = slices.Concat(inherited, options.Env)
	process, err := spawn(cmd, n.LogFile(), n.Disk, options.PipedLogs)
	if err != nil {
		return fmt.Errorf("starting node %s: %w", n.Name, err)
	}
	n.Process = process
	return nil
}

// Restart kills the node if it runs, starts it, and waits until it is ready.
func (n *Node) Restart(ctx context.Context) error {
	n.halt()
	if err := n.Start(); err != nil {
		return err
	}
	return n.WaitReady(ctx)
}

// Move kills the node if it runs, and gives it a new IP for its next Start.
func (n *Node) Move() error {
	n.halt()
	if network := n.cluster.Network; network != nil {
		network.Remove(n.IP())
	}
	return n.place()
}

// Wipe kills the node if it runs, and deletes its data.
func (n *Node) Wipe() error {
	n.halt()
	return os.RemoveAll(n.DataDir)
}

func (n *Node) up() bool { return n.Process != nil && n.Running() }

func (n *Node) halt() {
	if n.up() {
		n.Kill()
	}
}

// place gives the node a host. An earlier one stays reserved, since peers may still dial it.
func (n *Node) place() error {
	c := n.cluster
	host, err := c.options.NewHost()
	if err != nil {
		return err
	}
	c.mu.Lock()
	c.hosts = append(c.hosts, host)
	c.mu.Unlock()
	n.host = host
	n.advertise = n.peerListen()
	if c.Network != nil {
		n.advertise, err = c.Network.Add(n.peerListen())
	}
	return err
}

// WaitReady waits until /readyz answers 200. It fails at once if the process ends.
func (n *Node) WaitReady(ctx context.Context) error {
	return n.await(ctx, "ready", n.Ready)
}

// explain adds the end of the node's log to an error.
func (n *Node) explain(err error) error {
	const tail = 2000
	log := n.Log()
	return errors.Join(err, fmt.Errorf("%s ends:\n%s", filepath.Base(n.LogFile()), log[max(0, len(log)-tail):]))
}
