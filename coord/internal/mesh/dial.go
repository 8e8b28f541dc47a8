package mesh

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"rubicon/coord/peer"
	"rubicon/membership"
)

// The pause between attempts to link doubles from the first to the longest, within which each address has its turn.
const (
	firstRedial   = 5 * time.Millisecond
	longestRedial = 500 * time.Millisecond
)

// keepLinked dials a node whenever there is no link to it. An attempt that hangs, as in a partition, does not hold up
// the next: they overlap, each until its handshake times out.
func (m *Mesh) keepLinked(ctx context.Context, c *contact) {
	for attempt := 0; ctx.Err() == nil; attempt++ {
		m.mu.Lock()
		linked, addresses := c.link != nil, c.candidates()
		m.mu.Unlock()
		if linked || len(addresses) == 0 {
			c.redial.wait(ctx, nil)
			attempt = -1
			continue
		}
		address, longest := addresses[attempt%len(addresses)], longestRedial/time.Duration(len(addresses))
		ended := newSignal()
		m.spawn(func() {
			defer ended.raise()
			m.dialLink(ctx, c, address)
		})
		next := time.After(longest)
		if ended.wait(ctx, next) {
			sleep(ctx, firstRedial)
			if c.redial.wait(ctx, time.After(min(firstRedial<<min(attempt, 10), longest)-firstRedial)) {
				attempt = -1
			}
		}
	}
}

func (m *Mesh) dialLink(ctx context.Context, c *contact, address string) {
	conn, err := m.port.Dial(ctx, address)
	if err != nil {
		m.warnOfStranger(failure(address, err))
		return
	}
	m.mu.Lock()
	id, needed := c.card.ID, c.link == nil && !c.greeting
	c.greeting = c.greeting || needed
	m.mu.Unlock()
	if !needed {
		conn.Close()
		return
	}
	reply := m.greet(ctx, conn, address, membership.ToLink, id)
	m.warnOfStranger(reply)

	m.mu.Lock()
	defer m.commit()
	c.greeting = false
	if welcomes(reply, id) && c.link == nil {
		m.attach(c, foundAt(reply), conn, nil)
		c.resolved = conn.Remote()
		m.noteRoster(reply.Hello.Roster)
		return
	}
	conn.Close()
	if reply.Hello.Roster.Cluster != m.roster.Cluster {
		return
	}
	c.refusesName = reply.Hello.Verdict == membership.NameOfVoter
	if err := membership.Refusal(m.self, m.final(reply)); err != nil {
		m.reject(err)
	} else if reply.Hello.ID != id {
		c.sight(reply, time.Now())
		m.noteRoster(reply.Hello.Roster)
	}
}

func welcomes(reply membership.Reply, id membership.NodeID) bool {
	return reply.Hello.ID == id && reply.Hello.Verdict == membership.Welcome
}

// dialNode opens a stream to a node at its likeliest address.
func (m *Mesh) dialNode(ctx context.Context, to membership.NodeID, purpose membership.Purpose) (net.Conn, error) {
	var addresses []string
	m.mu.Lock()
	c := m.contacts[to]
	if c != nil {
		addresses = c.candidates()
	}
	m.mu.Unlock()
	if len(addresses) == 0 {
		return nil, fmt.Errorf("no address is known for node %s", to)
	}
	address := addresses[0]
	conn, err := m.port.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	reply := m.greet(ctx, conn, address, purpose, to)
	if reply.Err != nil {
		return nil, reply.Err
	}
	if !welcomes(reply, to) {
		conn.Close()
		if reply.Hello.Verdict == membership.NameOfVoter {
			return nil, fmt.Errorf("the node at %s still hears another %q, or runs an older release: upgrade it, "+
				"or start this node with a new --name and --join, and run `rubicon member replace`", address, m.self.Name)
		}
		return nil, fmt.Errorf("the node at %s is not node %s of this cluster, or is not ready", address, to)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	c.resolved = conn.Remote()
	return conn, nil
}

// greet exchanges hellos. It closes the connection unless there is an answer.
func (m *Mesh) greet(ctx context.Context, conn *peer.Conn, address string, purpose membership.Purpose, to membership.NodeID) membership.Reply {
	hello := m.currentHello()
	hello.Purpose, hello.To = purpose, to
	answer, err := conn.Greet(ctx, hello.Encode())
	if err == nil {
		hello, err = membership.DecodeHello(answer)
	}
	if err != nil {
		conn.Close()
		return failure(address, fmt.Errorf("peer %s: %w", address, err))
	}
	return membership.Reply{Address: address, Outcome: membership.Answered, Hello: hello}
}

func failure(address string, err error) membership.Reply {
	reply := membership.Reply{Address: address, Outcome: membership.Unreachable, Err: err}
	if errors.Is(err, peer.ErrIncompatible) {
		reply.Outcome = membership.Incompatible
	} else if op, ok := errors.AsType[*net.OpError](err); ok && errors.Is(err, syscall.ECONNREFUSED) {
		if target, ok := op.Addr.(*net.TCPAddr); ok && target.IP.IsLoopback() {
			reply.Outcome = membership.Vacant
		}
	}
	return reply
}

// warnOfStranger tells the operator when what answers at a member's address can never be linked to.
func (m *Mesh) warnOfStranger(reply membership.Reply) {
	var cause error
	if self := m.currentHello(); reply.Hello.InCluster() && reply.Hello.Roster.Cluster != self.Roster.Cluster {
		cause = membership.ForeignError(self, reply)
	} else if reply.Outcome == membership.Incompatible {
		cause = reply.Err
	}
	if cause != nil && m.warnings.allow(reply.Address) {
		m.log.Warn("a stranger is at a peer's address", "address", reply.Address, "reason", cause)
	}
}
