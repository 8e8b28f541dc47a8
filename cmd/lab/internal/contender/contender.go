// Package contender runs Rubicon and etcd as clusters of processes on loopback, and drives both through one interface,
// so that a workload cannot treat them differently.
package contender

import (
	"context"
	"errors"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"rubicon/coord/sim/procs"
)

// System names a contender.
type System string

// The contenders.
const (
	Rubicon System = "Rubicon"
	Etcd    System = "etcd"
)

// LeaseTTL is that of every session: etcd's default, and long enough that no workload loses one.
const LeaseTTL = time.Minute

// ErrBusy is a TryLock's answer when the lock is taken.
var ErrBusy = errors.New("the lock is taken")

// Options describe a cluster. All that they leave out is the system's default.
type Options struct {
	Nodes int
	// Dir takes data and logs. It must exist.
	Dir string
	// RoundTrips delays the traffic between nodes.
	RoundTrips [][]time.Duration
	// Leader is the node that is made to lead, where one does.
	Leader int
	// SyncDelay is added to every fsync and fdatasync of every node.
	SyncDelay time.Duration
	// Keys opens the port of Rubicon's nodes that DialKeys needs.
	Keys bool
	// RubiconArgs are added to the command line of Rubicon's nodes.
	RubiconArgs []string
	// RubiconBinary replaces the build of this checkout.
	RubiconBinary string
	// ProfilePrefix, if set, starts the paths of the CPU profiles of Rubicon's nodes.
	ProfilePrefix string
}

// Cluster is the nodes of one system, numbered from 0.
type Cluster interface {
	// Process is the latest run of a node.
	Process(node int) *procs.Process
	// StartNode runs a node that has ended, and waits until it serves.
	StartNode(ctx context.Context, node int) error
	// Dial makes a client of the system's own library. It connects when it is first used.
	Dial(options DialOptions) (Client, error)
	// DialKeys makes a client of etcd's library, for either system, with one connection to the node.
	DialKeys(node int) (*clientv3.Client, error)
	// LeaderMoved reports whether the system has a leader, and that is no longer Options.Leader.
	LeaderMoved(ctx context.Context) (bool, error)
	// Close ends the nodes.
	Close()
}

// DialOptions describe a client.
type DialOptions struct {
	// Nodes are those that the client may use. With one, it has one connection.
	Nodes []int
	// Patience, if set, is how long etcd's client waits before it sends a request again; it must then not queue for locks.
	// A proposal that went to a dead leader is lost, and the client would wait 7 s for it, which says little about etcd's
	// own pause. Rubicon's client sees to this by itself.
	Patience time.Duration
}

// Client is safe for concurrent use.
type Client interface {
	// NewSession grants a lease that renews itself.
	NewSession(ctx context.Context) (Session, error)
	// LockAlone takes a lock on a lease that is made for it, and ends with it.
	LockAlone(ctx context.Context, name string) (Unlock, error)
	// Abandon takes a free lock on a new lease that nothing renews.
	Abandon(ctx context.Context, name string, ttl time.Duration) error
	Close() error
}

// Session takes locks on one lease, one at a time.
type Session interface {
	Lock(ctx context.Context, name string) (Unlock, error)
	// TryLock fails with ErrBusy instead of waiting.
	TryLock(ctx context.Context, name string) (Unlock, error)
}

// Unlock releases a lock, and returns when the cluster has confirmed it.
type Unlock func(ctx context.Context) error

// Start founds a cluster, and waits until every node serves.
func Start(ctx context.Context, system System, options Options) (Cluster, error) {
	if system == Etcd {
		return startEtcd(ctx, options)
	}
	return StartRubicon(ctx, options)
}
