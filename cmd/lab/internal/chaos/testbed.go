package chaos

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"sync/atomic"

	"rubicon/coord/api"
	"rubicon/coord/sim/netfault"
	"rubicon/coord/sim/procs"
)

// network cuts links between nodes. Clients reach every node throughout.
type network interface {
	cut(from, to netip.Addr) error
	heal() error
}

type proxies struct{ *netfault.Network }

func (p proxies) cut(from, to netip.Addr) error { p.CutOneWay(from, to); return nil }
func (p proxies) heal() error                   { p.Heal(); return nil }

// target is a node as clients know it.
type target struct{ name, address, etcdAddress string }

// testbed is a cluster, and what has been done to it. Only targets may be called from other goroutines.
type testbed struct {
	cluster *procs.Cluster
	network network
	// nodes is the voters, and a node that is joining or leaving.
	nodes      []*procs.Node
	killed     map[*procs.Node]bool
	published  atomic.Pointer[[]target]
	counter    counter
	hasKeys    bool
	lastPrefix string   // of the latest round
	args       []string // that every node has
}

func startTestbed(ctx context.Context, options procs.Options, hub *hub) (*testbed, error) {
	options.Faults, options.SlowDisks, options.PipedLogs = hub == nil, true, true
	if hub != nil {
		options.NewHost, options.Args = hub.newHost, []string{"--insecure"}
	}
	cluster, err := procs.Start(ctx, options)
	if err != nil {
		return nil, err
	}
	t := &testbed{cluster: cluster, network: hub, killed: map[*procs.Node]bool{}, hasKeys: options.Etcd, args: options.Args}
	if hub == nil {
		t.network = proxies{cluster.Network}
	}
	t.setNodes(slices.Clone(cluster.Nodes))
	return t, nil
}

func (t *testbed) setNodes(nodes []*procs.Node) {
	var targets []target
	for _, node := range nodes {
		targets = append(targets, target{node.Name, node.Addr(), node.EtcdAddr()})
	}
	t.nodes = nodes
	t.published.Store(&targets)
}

func (t *testbed) targets() []target { return *t.published.Load() }

// kill ends nodes at one moment, having made sure that none has ended by itself.
func (t *testbed) kill(nodes ...*procs.Node) error {
	err := t.checkRunning()
	for _, node := range nodes {
		t.killed[node] = true
	}
	procs.Kill(nodes...)
	return err
}

// heal undoes every cut, pause and kill.
func (t *testbed) heal() error {
	problems := []error{t.network.heal()}
	for _, node := range t.nodes {
		if node.Resume(); t.killed[node] {
			delete(t.killed, node)
			problems = append(problems, node.Start())
		}
	}
	return errors.Join(problems...)
}

func (t *testbed) join() (*procs.Node, error) {
	node, err := t.cluster.Join("")
	if err == nil {
		t.setNodes(append(t.nodes, node))
	}
	return node, err
}

// retire ends a node that is no voter any more.
func (t *testbed) retire(node *procs.Node) error {
	err := t.kill(node)
	t.setNodes(slices.DeleteFunc(t.nodes, func(n *procs.Node) bool { return n == node }))
	return errors.Join(err, checkLog(node.Name, node.Log()), node.Wipe())
}

// changeVoters asks a voter that stays for a change, until it has it. A refusal may pass: just after a fault, a live
// node can still be taken for dead.
func changeVoters(ctx context.Context, via *procs.Node, change api.MemberChange) error {
	for {
		err := via.ChangeMembers(ctx, change)
		if err == nil {
			return nil
		}
		if status, failure := via.Status(ctx); failure == nil && status.Ready &&
			!votes(status, change.Remove) && (change.Add == "" || votes(status, change.Add)) {
			return nil
		}
		if !sleep(ctx, 10*pollEvery) {
			return fmt.Errorf("node %s did not make the change %+v: %w", via.Name, change, errors.Join(context.Cause(ctx), err))
		}
	}
}

func votes(status api.Cluster, name string) bool {
	return slices.ContainsFunc(status.Members, func(m api.Member) bool { return m.Name == name && m.Voter })
}

// awaitHealth waits until every node is ready, and sees just these nodes as healthy voters.
func (t *testbed) awaitHealth(ctx context.Context) error {
	for _, node := range t.nodes {
		err := node.WaitStatus(ctx, "ready and linked to all voters", func(status api.Cluster) bool {
			voters := slices.DeleteFunc(slices.Clone(status.Members), func(m api.Member) bool { return !m.Voter })
			return status.Ready && len(voters) == len(t.nodes) && !slices.ContainsFunc(voters, func(m api.Member) bool { return !m.Healthy })
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *testbed) checkRunning() error {
	var problems []error
	for _, node := range t.nodes {
		if !t.killed[node] && !node.Running() {
			problems = append(problems, errors.Join(fmt.Errorf("node %s ended by itself", node.Name), node.Wait()))
		}
	}
	return errors.Join(problems...)
}

func (t *testbed) checkNodes() error {
	problems := []error{t.checkRunning()}
	for _, node := range t.nodes {
		problems = append(problems, checkLog(node.Name, node.Log()))
	}
	return errors.Join(problems...)
}

// alarming matches what no kill, pause or cut should make a node say. Divergence is logged as an error.
var alarming = regexp.MustCompile(`(?m)^.*(panic|fatal error|DATA RACE|\bERROR\b|state differs).*$`)

func checkLog(node, log string) error {
	if line := alarming.FindString(log); line != "" {
		return fmt.Errorf("node %s logged %q", node, line)
	}
	return nil
}
