// Package rubicontest runs a Rubicon cluster inside a test. The nodes are real: they listen on loopback, and sync to a
// temporary directory.
//
//	func TestJob(t *testing.T) {
//		cluster := rubicontest.Start(t)
//		hold, err := cluster.Client().Lock(t.Context(), "job")
//		...
//		cluster.Stop(0) // the hold lives on
//	}
//
// It links the whole server, so import it from tests only.
package rubicontest

import (
	"context"
	"slices"
	"testing"
	"time"

	"rubicon/clients/rubicon"
	"rubicon/coord"
)

const (
	size         = 3
	readyTimeout = time.Minute
)

// Cluster is three nodes, numbered from 0. Its methods fail the test if they cannot do their work, so call them from
// the test's goroutine.
type Cluster struct {
	t         testing.TB
	endpoints []string
	nodes     []*coord.Node
	stopped   map[int]*placeholder
}

// Start founds a cluster and waits until it is ready. It is stopped when the test ends.
func Start(t testing.TB) *Cluster {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), readyTimeout)
	defer cancel()
	nodes, err := coord.StartLocal(ctx, t.TempDir(), size, nil)
	if err != nil {
		t.Fatalf("rubicontest: starting the cluster: %v", err)
	}
	c := &Cluster{t: t, nodes: nodes, stopped: map[int]*placeholder{}}
	for _, node := range nodes {
		c.endpoints = append(c.endpoints, node.Addr())
	}
	t.Cleanup(c.close)
	return c
}

// Endpoints returns the nodes' addresses, by number, for [rubicon.Config]. They stay the same across restarts.
func (c *Cluster) Endpoints() []string { return slices.Clone(c.endpoints) }

// Client returns a new client that knows all nodes and tries node 0 first. It is closed when the test ends.
func (c *Cluster) Client() *rubicon.Client {
	c.t.Helper()
	client, err := rubicon.New(rubicon.Config{Endpoints: c.endpoints})
	if err != nil {
		c.t.Fatalf("rubicontest: %v", err)
	}
	c.t.Cleanup(func() { _ = client.Close() })
	return client
}

// Stop stops a node, unless it is stopped, and keeps its data. The cluster serves as long as two nodes run.
func (c *Cluster) Stop(node int) {
	c.t.Helper()
	if node < 0 || node >= size {
		c.t.Fatalf("rubicontest: there is no node %d: they are numbered 0 to %d", node, size-1)
	}
	if c.stopped[node] != nil {
		return
	}
	n := c.nodes[node]
	if err := n.Close(); err != nil {
		c.t.Fatalf("rubicontest: stopping node %d: %v", node, err)
	}
	ports, err := occupy(n.Addr(), n.PeerAddr())
	if err != nil {
		c.t.Fatalf("rubicontest: keeping the ports of node %d: %v", node, err)
	}
	c.stopped[node] = ports
}

// Restart stops a node if it runs, and starts it again with its data. If a majority then runs, it waits until those
// nodes are ready.
func (c *Cluster) Restart(node int) {
	c.t.Helper()
	c.Stop(node)
	c.stopped[node].release()
	delete(c.stopped, node)
	started, err := coord.Start(c.nodes[node].Config())
	if err != nil {
		c.t.Fatalf("rubicontest: restarting node %d: %v", node, err)
	}
	c.nodes[node] = started
	if len(c.stopped) <= size/2 {
		c.waitReady()
	}
}

func (c *Cluster) waitReady() {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), readyTimeout)
	defer cancel()
	for i, node := range c.nodes {
		if c.stopped[i] != nil {
			continue
		}
		if err := node.WaitReady(ctx); err != nil {
			c.t.Fatalf("rubicontest: node %d is not ready: %v", i, err)
		}
	}
}

func (c *Cluster) close() {
	for i, node := range c.nodes {
		if err := node.Close(); err != nil {
			c.t.Errorf("rubicontest: node %d: %v", i, err)
		}
	}
	for _, ports := range c.stopped {
		ports.release()
	}
}
