package mesh

import (
	"net"
	"net/netip"
	"time"

	"rubicon/membership"
)

// A node that has lost its data comes back under a new id, as the heir of the voter that it was. Silence cannot show
// that the voter is gone, since a paused or partitioned one is silent too. That another process answers at its address
// does. An heir anywhere else gets the seat only from the operator.

const (
	// heirSteadyAfter is how long the heir must have answered. Gossip then has had time to tell of a voter that has moved.
	heirSteadyAfter = 2 * time.Second
	// sightingLife is how long an answer counts. The voter's address is dialled twice a second.
	sightingLife = 3 * time.Second
)

// sighting is a run of answers by one other node at a voter's address.
type sighting struct {
	id          membership.NodeID
	address     string
	first, last time.Time
}

// sight notes who answered in the contact's place. An IP address that it has since left proves nothing, but a host
// name follows its node.
func (c *contact) sight(reply membership.Reply, now time.Time) {
	host, _, _ := net.SplitHostPort(reply.Address)
	if _, err := netip.ParseAddr(host); err == nil && reply.Address != c.address() {
		return
	}
	if c.heir.id != reply.Hello.ID || now.Sub(c.heir.last) > sightingLife {
		c.heir = sighting{id: reply.Hello.ID, address: reply.Address, first: now}
	}
	c.heir.last = now
}

// Succession is a voter that is gone, and the node without a vote that has its name and its address.
type Succession struct {
	Voter, Heir membership.Member
}

// Successions returns the seats that may pass on.
func (m *Mesh) Successions() (due []Succession) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for id, c := range m.contacts {
		seen, heir := c.heir, m.contacts[c.heir.id]
		if c.voter.ID == "" || c.link != nil || heir == nil || heir.link == nil || heir.voter.ID != "" {
			continue
		}
		steady := seen.last.Sub(seen.first) >= heirSteadyAfter && time.Since(seen.last) <= sightingLife
		if steady && heir.card.Succeeds(c.voter) && !m.gossip.Knows(id) {
			due = append(due, Succession{c.voter, membership.Member{ID: seen.id, Name: heir.card.Name, Address: seen.address}})
		}
	}
	return due
}

// final is the reply without a refusal that may pass. Only the voter of this node's name proves that name taken: the
// first release refuses it whether that voter lives or not.
func (m *Mesh) final(reply membership.Reply) membership.Reply {
	hello := &reply.Hello
	if hello.Verdict == membership.NameOfVoter && (hello.Name != m.self.Name || hello.Roster.Position(hello.ID) < 0) {
		hello.Verdict = membership.Welcome
	}
	return reply
}

// checkName rejects a node without a vote once it is linked to a voter of its name, as is a directory that comes back
// after its seat has passed on. The caller holds m.mu.
func (m *Mesh) checkName(c *contact) {
	votes := m.roster.Position(m.self.ID) >= 0 || m.ahead.Epoch > m.roster.Epoch
	if !votes && c.voter.Name == m.self.Name && !c.detector.Suspected() {
		m.reject(membership.Refusal(m.self, membership.Reply{Address: c.address(), Hello: membership.Hello{Verdict: membership.NameOfVoter}}))
	}
}
