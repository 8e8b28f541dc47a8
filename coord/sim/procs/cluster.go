// Package procs runs clusters of real `rubicon serve` processes, for tests and benchmarks, on Linux.
//
// Each node has a loopback IP of its own, so clusters in parallel tests never compete for a port.
// Nodes die with the process that started them.
package procs

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"rubicon/coord/api"
	"rubicon/coord/sim/netfault"
)

// Options describe a cluster. The zero value is three nodes that talk directly.
type Options struct {
	Nodes int
	// Dir takes the data directories and logs. If it is empty, a temporary one is made, and removed by Close.
	Dir string
	// Faults routes the traffic between nodes through Cluster.Network.
	Faults bool
	// SlowDisks gives each node a Disk.
	SlowDisks bool
	// PipedLogs puts a pipe between each node and its log file, for CloseLog and StallLog to break.
	PipedLogs bool
	// Etcd has each node serve etcd's API, at EtcdAddr.
	Etcd bool
	// Args and Env are added to those of every node.
	Args, Env []string
	// Binary is the rubicon command. By default it is built from this checkout.
	Binary string
	// NewHost provides the place where a node runs. By default that is a loopback IP.
	NewHost func() (Host, error)
}

// Host is a place for one node.
type Host struct {
	IP netip.Addr
	// Enter goes before the node's command line, and must exec it: `ip netns exec NAME`, say.
	Enter []string
	// Release is called when the cluster is closed.
	Release func()
}

// Cluster is a set of nodes, named n1, n2 and so on.
type Cluster struct {
	// Nodes is the founders, then the nodes that joined, whether or not they run or vote.
	Nodes []*Node
	// Network cuts and delays the traffic between nodes. It is nil without Options.Faults.
	Network *netfault.Network

	options   Options
	temporary bool
	mu        sync.Mutex
	hosts     []Host
}

// Start founds a cluster and waits until every node is ready.
func Start(ctx context.Context, options Options) (*Cluster, error) {
	c, err := New(options)
	if err != nil {
		return nil, err
	}
	if err := c.Start(ctx); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// New prepares the founders of a cluster, and starts none.
func New(options Options) (*Cluster, error) {
	c := &Cluster{options: options}
	if err := c.prepare(); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *Cluster) prepare() error {
	if err := c.fillDefaults(); err != nil {
		return err
	}
	if c.options.Faults {
		c.Network = &netfault.Network{}
	}
	var peers []string
	for range c.options.Nodes {
		node, err := c.addNode("")
		if err != nil {
			return err
		}
		peers = append(peers, node.PeerAddr())
	}
	for _, node := range c.Nodes {
		node.Args = slices.Concat([]string{"--peers", strings.Join(peers, ",")}, c.options.Args)
	}
	return nil
}

func (c *Cluster) fillDefaults() (err error) {
	o := &c.options
	if o.Nodes == 0 {
		o.Nodes = 3
	}
	if o.NewHost == nil {
		o.NewHost = loopbackHost
	}
	if o.Binary == "" {
		if o.Binary, err = Binary(); err != nil {
			return err
		}
	}
	if o.Dir != "" {
		return os.MkdirAll(o.Dir, 0o700)
	}
	o.Dir, err = os.MkdirTemp("", "rubicon-cluster-")
	c.temporary = err == nil
	return err
}

func loopbackHost() (Host, error) {
	ip, release, err := netfault.ReserveIP()
	return Host{IP: ip, Release: release}, err
}

func (c *Cluster) addNode(name string) (*Node, error) {
	// The directory does not follow the name, which a test may repeat on purpose.
	label := fmt.Sprintf("n%d", len(c.Nodes)+1)
	if name == "" {
		name = label
	}
	node := &Node{Name: name, DataDir: filepath.Join(c.options.Dir, label), cluster: c}
	if c.options.SlowDisks {
		node.Disk = &Disk{}
	}
	if err := node.place(); err != nil {
		return nil, err
	}
	c.Nodes = append(c.Nodes, node)
	return node, nil
}

// Start starts the nodes that are not running, and waits until all are ready.
func (c *Cluster) Start(ctx context.Context) error {
	for _, node := range c.Nodes {
		if !node.up() {
			if err := node.Start(); err != nil {
				return err
			}
		}
	}
	return waitReady(ctx, c.Nodes)
}

// WaitReady waits until every running node is ready.
func (c *Cluster) WaitReady(ctx context.Context) error { return waitReady(ctx, c.running()) }

// waitReady watches all nodes together, since one that fails to start can keep the others from getting ready.
func waitReady(ctx context.Context, nodes []*Node) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, node := range nodes {
		group.Go(func() error { return node.WaitReady(ctx) })
	}
	return group.Wait()
}

// Join starts a new node with --join, through the nodes that are running. An empty name picks the next in line.
// It does not wait: the node is not ready before it votes, which Admit sees to.
func (c *Cluster) Join(name string) (*Node, error) {
	var peers []string
	for _, node := range c.running() {
		peers = append(peers, node.PeerAddr())
	}
	node, err := c.addNode(name)
	if err != nil {
		return nil, err
	}
	node.Args = slices.Concat([]string{"--join", strings.Join(peers, ",")}, c.options.Args)
	return node, node.Start()
}

// Admit has this voter give a vote to a node that has joined, in the place of the voter named replaces unless
// that is empty, and waits until the new node is ready.
func (n *Node) Admit(ctx context.Context, joined *Node, replaces string) error {
	err := n.WaitStatus(ctx, "linked to "+joined.Name, func(status api.Cluster) bool {
		return slices.ContainsFunc(status.Members, func(m api.Member) bool { return m.Name == joined.Name && !m.Voter && m.Healthy })
	})
	if err != nil {
		return joined.explain(err)
	}
	if err := n.ChangeMembers(ctx, api.MemberChange{Add: joined.Name, Remove: replaces}); err != nil {
		return err
	}
	return joined.WaitReady(ctx)
}

// Endpoints returns the client addresses of all nodes.
func (c *Cluster) Endpoints() []string {
	var endpoints []string
	for _, node := range c.Nodes {
		endpoints = append(endpoints, node.Addr())
	}
	return endpoints
}

// EtcdEndpoints returns the EtcdAddr of all nodes.
func (c *Cluster) EtcdEndpoints() []string {
	var endpoints []string
	for _, node := range c.Nodes {
		endpoints = append(endpoints, node.EtcdAddr())
	}
	return endpoints
}

// Kill kills all nodes at one moment.
func (c *Cluster) Kill() { Kill(c.Nodes...) }

// Kill kills those of the nodes that run, at one moment.
func Kill(nodes ...*Node) {
	var dying sync.WaitGroup
	for _, node := range nodes {
		dying.Go(node.halt)
	}
	dying.Wait()
}

// Close kills all nodes and frees their addresses.
func (c *Cluster) Close() {
	c.Kill()
	if c.Network != nil {
		c.Network.Close()
	}
	for _, host := range c.hosts {
		host.Release()
	}
	c.hosts = nil
	if c.temporary {
		_ = os.RemoveAll(c.options.Dir)
	}
}

func (c *Cluster) running() []*Node {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return !n.up() })
}
