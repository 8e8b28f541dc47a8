package service

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"rubicon/caesar"
	"rubicon/coord/internal/machine"
	"rubicon/coord/internal/proposer"
	"rubicon/coord/internal/replica"
	"rubicon/membership"
)

// roundTrip is how long the fake cluster takes to decide.
const roundTrip = time.Millisecond

// tester is what tests, benchmarks and property tests have in common.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

// cluster runs services on one log of commands and a simulated clock.
type cluster struct {
	tester
	now     time.Duration
	nodes   []*node
	log     []command
	notes   []note
	starts  byte
	id      membership.ClusterID
	oldNode string // knows only the first rules
}

type command struct {
	replica.Applied
	leader *Service // whose tickets it carries
	ops    []replica.Op
}

type note struct {
	from, to membership.NodeID
	body     []byte
}

// node is a replica.Host.
type node struct {
	*Service
	cluster *cluster
	view    replica.View
	config  Config
	started time.Duration
	skew    time.Duration // of its wall clock

	frozen     bool // paused or dead: it does nothing at all
	behind     bool // it runs, but applies nothing
	slow       bool // its proposals stay on their way
	deaf       bool // it gets no notes
	overloaded bool

	pending   []replica.AppliedOp
	proposals []replica.Op
	decideAt  time.Duration
	tickets   replica.Ticket
	position  int // in the log
	wakeAt    time.Duration
}

// newCluster returns three nodes.
func newCluster(t tester, configs ...Config) (c *cluster, a, b, d *node) {
	c = &cluster{tester: t, id: "test"}
	live := []membership.NodeID{"a", "b", "c"}
	for i, id := range live {
		n := &node{cluster: c, view: replica.View{Self: id, Serving: true, Live: live, RoundTrip: roundTrip, Rules: machine.Rules}}
		if i < len(configs) {
			n.config = configs[i]
		}
		c.nodes = append(c.nodes, n)
		n.start()
		n.installFrom(n)
	}
	c.runDue()
	return c, c.nodes[0], c.nodes[1], c.nodes[2]
}

func (n *node) Now() time.Duration  { return n.cluster.now - n.started }
func (n *node) Wall() time.Time     { return time.Unix(1_800_000_000, 0).Add(n.cluster.now + n.skew) }
func (n *node) View() *replica.View { return &n.view }

func (n *node) Supports(rules uint32) error {
	if rules > 1 && n.cluster.oldNode != "" {
		return fmt.Errorf("%w: %s is not", replica.ErrOldNode, n.cluster.oldNode)
	}
	return nil
}

func (n *node) Tell(to membership.NodeID, body []byte) {
	n.cluster.notes = append(n.cluster.notes, note{n.view.Self, to, body})
}

func (n *node) Propose(op replica.Op) (replica.Ticket, error) {
	if err := n.Supports(op.Rules); err != nil {
		return 0, err
	}
	if n.overloaded && !op.Priority {
		return 0, replica.ErrOverloaded
	}
	if n.tickets++; len(n.pending) == 0 {
		n.decideAt = n.cluster.now + roundTrip
	}
	n.pending, n.proposals = append(n.pending, replica.AppliedOp{Payload: op.Payload, Ticket: n.tickets}), append(n.proposals, op)
	return n.tickets, nil
}

func (n *node) start() {
	n.cluster.starts++
	n.config.Seed[0], n.started, n.frozen, n.pending, n.proposals = n.cluster.starts, n.cluster.now, false, nil, nil
	n.Service = New(n, n.config)
}

// restart loses all that the node knew, and replays the log.
func (n *node) restart() {
	n.start()
	n.position = 0
	n.load(snapshotOf(n.Service), 0)
	n.catchUp()
}

func snapshotOf(s *Service) []byte {
	var b bytes.Buffer
	if _, err := s.Freeze().WriteTo(&b); err != nil {
		panic(err)
	}
	return b.Bytes()
}

// installFrom skips to the state of a peer.
func (n *node) installFrom(peer *node) {
	skipped := n.cluster.log[n.position:peer.position]
	n.load(snapshotOf(peer.Service), peer.position)
	n.behind = false
	for _, cmd := range skipped {
		for _, op := range cmd.Ops {
			if cmd.leader == n.Service {
				n.Abandon(op.Ticket, replica.ErrUnknown)
			}
		}
	}
}

func (n *node) load(snapshot []byte, position int) {
	install, err := n.Load(bytes.NewReader(snapshot))
	if err != nil {
		n.cluster.Fatalf("loading a snapshot: %v", err)
	}
	progress := replica.Progress{Cluster: n.cluster.id}
	for _, cmd := range n.cluster.log[:position] {
		progress.Applied.Add(cmd.ID)
	}
	n.position = position
	install(progress)
}

// cut takes the node's majority away. What it has proposed may still be decided after heal.
func (n *node) cut() {
	n.view.Serving, n.behind, n.slow, n.deaf = false, true, true, true
	for i, op := range n.pending {
		n.pending[i].Ticket = 0
		n.Abandon(op.Ticket, replica.ErrUnknown)
	}
	n.cluster.runDue()
}

func (n *node) heal() { n.view.Serving, n.behind, n.slow, n.deaf = true, false, false, false }

// decide makes one command of what the node has proposed.
func (n *node) decide() {
	c := n.cluster
	seq := uint64(len(c.log))
	// Timestamps leave room for as many tokens as one command grants.
	cmd := replica.Applied{
		ID: caesar.NewID(0, seq), Timestamp: caesar.Timestamp(1 + seq<<16), Rules: machine.Rules,
		Wall: n.Wall(), Leader: n.view.Self, Ops: n.pending,
	}
	for _, op := range n.proposals {
		cmd.Footprint = append(cmd.Footprint, op.Footprint...)
	}
	c.log = append(c.log, command{cmd, n.Service, n.proposals})
	n.pending, n.proposals = nil, nil
}

func (n *node) catchUp() {
	for ; n.position < len(n.cluster.log); n.position++ {
		cmd := n.cluster.log[n.position]
		if cmd.leader != n.Service {
			cmd.Ops = slices.Clone(cmd.Ops)
			for i := range cmd.Ops {
				cmd.Ops[i].Ticket = 0
			}
		}
		n.Apply(cmd.Applied)
	}
}

func (n *node) deciding() bool { return !n.frozen && !n.slow && len(n.pending) > 0 }

// runDue does all that is due at this instant.
func (c *cluster) runDue() {
	for range 10_000 {
		for _, n := range c.nodes {
			if n.deciding() && n.decideAt <= c.now {
				n.decide()
			}
		}
		notes, again := proposer.Take(&c.notes), false
		for _, n := range c.nodes {
			if n.frozen {
				continue
			}
			if !n.behind {
				n.catchUp()
			}
			for _, note := range notes {
				if note.to == n.view.Self && !n.deaf {
					n.Hear(note.from, note.body)
				}
			}
			n.wakeAt = n.started + n.Tick()
			again = again || n.wakeAt <= c.now
		}
		if !again && len(c.notes) == 0 {
			return
		}
	}
	c.Fatalf("the nodes spin at %v", c.now)
}

// runUntil lets time pass until a condition holds, for no longer than limit. It calls nodes only when they ask.
func (c *cluster) runUntil(limit time.Duration, done func() bool) bool {
	end := c.now + limit
	for c.runDue(); !done(); c.runDue() {
		if c.now == end {
			return false
		}
		next := end
		for _, n := range c.nodes {
			if !n.frozen {
				next = min(next, n.wakeAt)
			}
			if n.deciding() {
				next = min(next, n.decideAt)
			}
		}
		c.now = next
	}
	return true
}

func (c *cluster) run(d time.Duration) { c.runUntil(d, func() bool { return false }) }

// footprintsSince lists those of the operations from a place in the log on.
func (c *cluster) footprintsSince(position int) (list []caesar.Footprint) {
	for _, cmd := range c.log[position:] {
		for _, op := range cmd.ops {
			list = append(list, op.Footprint)
		}
	}
	return list
}

// peek follows a path of fields, also into other packages, whose bookkeeping no call shows. It panics if there is none.
func peek(from any, path string) reflect.Value {
	v, isValue := from.(reflect.Value)
	if !isValue {
		v = reflect.ValueOf(from)
	}
	for field := range strings.SplitSeq(path, ".") {
		v = reflect.Indirect(v).FieldByName(field)
	}
	return v
}

// bookkeeping is the lists and counts that are empty once all calls are over and all leases gone.
var bookkeeping = strings.Fields(`node.pending
	leases.Ledger.accounts leases.Ledger.deadlines.heap leases.Ledger.untimed leases.Ledger.lingering keys.onLease leases.shrunk leases.deferred leases.expiry.Load
	locks.ledger.requests locks.ledger.onLease locks.ledger.timeouts.heap Locks.acquires.incoming locks.watches.opening
	locks.ledger.garbage.items locks.ledger.garbage.tokenFloors locks.ledger.garbage.again locks.sweeper.task.Load
	locks.waiters.callers.heap locks.waiters.cancels.owed locks.waiters.cancels.task.Load`)

// leftovers describes all that a node keeps, or is empty.
func (n *node) leftovers() (text string) {
	if !bytes.Equal(snapshotOf(n.Service), snapshotOf(New(n, Config{}))) {
		text = " state"
	}
	for _, path := range bookkeeping {
		if v := peek(n.Service, path); v.CanInt() && v.Int() != 0 || !v.CanInt() && v.Len() != 0 {
			text += " " + path
		}
	}
	return text
}

func (c *cluster) wantNothingLeft() {
	c.Helper()
	for _, n := range c.nodes {
		if left := n.leftovers(); left != "" {
			c.Fatalf("node %s still keeps%s", n.view.Self, left)
		}
	}
}
