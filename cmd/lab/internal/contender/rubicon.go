package contender

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"rubicon/clients/rubicon"
	"rubicon/coord/sim/procs"
)

// RubiconCluster is a Cluster that also shows its nodes, for the workloads that etcd has no part in.
type RubiconCluster struct {
	*procs.Cluster
	profiled bool
}

// StartRubicon is Start for Rubicon.
func StartRubicon(ctx context.Context, options Options) (*RubiconCluster, error) {
	nodes, err := procs.New(procs.Options{
		Nodes: options.Nodes, Dir: options.Dir, Faults: options.RoundTrips != nil, Binary: options.RubiconBinary,
		SlowDisks: options.SyncDelay > 0, Args: options.RubiconArgs, Etcd: options.Keys,
	})
	if err != nil {
		return nil, err
	}
	c := &RubiconCluster{Cluster: nodes, profiled: options.ProfilePrefix != ""}
	var ips []netip.Addr
	for _, node := range c.Nodes {
		ips = append(ips, node.IP())
		if node.Disk != nil {
			node.Disk.SetSyncDelay(options.SyncDelay)
		}
		if c.profiled {
			node.Args = append(node.Args, "--cpu-profile", fmt.Sprintf("%s-%s.pprof", options.ProfilePrefix, node.Name))
		}
	}
	if options.RoundTrips != nil {
		c.Network.SetRoundTrips(ips, options.RoundTrips)
	}
	if err := c.Start(ctx); err != nil {
		nodes.Close()
		return nil, err
	}
	return c, nil
}

// Process implements Cluster.
func (c *RubiconCluster) Process(node int) *procs.Process { return c.Nodes[node].Process }

// StartNode implements Cluster.
func (c *RubiconCluster) StartNode(ctx context.Context, node int) error {
	return c.Nodes[node].Restart(ctx)
}

// LeaderMoved implements Cluster.
func (c *RubiconCluster) LeaderMoved(context.Context) (bool, error) { return false, nil }

// Close implements Cluster.
func (c *RubiconCluster) Close() {
	if c.profiled {
		for _, node := range c.Nodes {
			_ = node.Stop() // a node that is killed writes no profile
		}
	}
	c.Cluster.Close()
}

// NewClient is Dial without the common interface.
func (c *RubiconCluster) NewClient(nodes ...int) (*rubicon.Client, error) {
	var config rubicon.Config
	for _, node := range nodes {
		config.Endpoints = append(config.Endpoints, c.Nodes[node].Addr())
	}
	return rubicon.New(config)
}

// Dial implements Cluster.
func (c *RubiconCluster) Dial(options DialOptions) (Client, error) {
	client, err := c.NewClient(options.Nodes...)
	return rubiconClient{client}, err
}

// DialKeys implements Cluster.
func (c *RubiconCluster) DialKeys(node int) (*clientv3.Client, error) {
	return dialEtcd(c.Nodes[node].EtcdAddr())
}

type rubiconClient struct{ *rubicon.Client }

func (c rubiconClient) NewSession(ctx context.Context) (Session, error) {
	lease, err := c.NewLease(ctx, LeaseTTL)
	return rubiconSession{c.Client, rubicon.WithLease(lease)}, err
}

func (c rubiconClient) LockAlone(ctx context.Context, name string) (Unlock, error) {
	return unlockOf(c.Lock(ctx, name, rubicon.WithTTL(LeaseTTL)))
}

func (c rubiconClient) Abandon(ctx context.Context, name string, ttl time.Duration) error {
	_, err := c.Acquire(ctx, name, rubicon.WithTTL(ttl))
	return err
}

type rubiconSession struct {
	client *rubicon.Client
	lease  rubicon.Option
}

func (s rubiconSession) Lock(ctx context.Context, name string) (Unlock, error) {
	return unlockOf(s.client.Lock(ctx, name, s.lease))
}

func (s rubiconSession) TryLock(ctx context.Context, name string) (Unlock, error) {
	return unlockOf(s.client.TryLock(ctx, name, s.lease))
}

func unlockOf(hold *rubicon.Hold, err error) (Unlock, error) {
	switch {
	case err == nil:
		return hold.Unlock, nil
	case errors.Is(err, rubicon.ErrBusy):
		return nil, ErrBusy
	default:
		return nil, err
	}
}
