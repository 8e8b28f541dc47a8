package mesh

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"rubicon/coord/peer"
	"rubicon/membership"
)

const (
	// maxContacts bounds the nodes that are tracked beyond the voters.
	maxContacts = 64
	// maxAddresses is how many of a node's addresses are remembered, since news of a move may be stale.
	maxAddresses = 3
)

// contact is what the mesh knows of one other node. Mesh.mu guards it.
type contact struct {
	card      membership.Card
	voter     membership.Member // zero if it is not in the roster
	addresses []string          // the likeliest first
	// resolved is where the last dial led. Packets go there, so that gossip never waits for a name to be looked up.
	resolved netip.AddrPort

	link     *peer.Link
	health   membership.Pulse
	detector membership.Detector
	shown    Peer // what the handler was last told

	stopDialling context.CancelFunc // nil unless this node keeps the link up
	redial       signal
	greeting     bool // a hello for a link is on its way there

	diagnosis   diagnosis
	heir        sighting
	refusesName bool // its last answer was that a voter has this node's name
}

// view is the contact's entry in Peers, without what changes all the time; zero if it has none.
func (c *contact) view() Peer {
	if c.voter.ID == "" && c.link == nil {
		return Peer{}
	}
	return Peer{
		ID: c.card.ID, Name: cmp.Or(c.voter.Name, c.card.Name), Address: c.address(),
		ClientURL: c.card.ClientURL, Version: c.card.Version, Suspected: c.detector.Suspected(),
	}
}

func (c *contact) address() string {
	if len(c.addresses) > 0 {
		return c.addresses[0]
	}
	return c.voter.Address
}

// candidates returns the addresses to try: those that are known, and the roster's.
func (c *contact) candidates() []string {
	all := c.addresses
	if hint := c.voter.Address; hint != "" && !lacksHost(hint) && !slices.Contains(all, hint) {
		all = append(slices.Clip(all), hint)
	}
	return slices.Clone(all)
}

func (c *contact) moveTo(address string) {
	if address == "" || lacksHost(address) {
		return
	}
	if address != c.address() {
		c.resolved = netip.AddrPort{}
	}
	others := slices.DeleteFunc(c.addresses, func(a string) bool { return a == address })
	c.addresses = append([]string{address}, others[:min(len(others), maxAddresses-1)]...)
}

// contact returns a node's entry, made if need be. The caller holds m.mu, as for all methods in this file.
func (m *Mesh) contact(id membership.NodeID) *contact {
	c := m.contacts[id]
	if c == nil {
		c = &contact{card: membership.Card{ID: id}, redial: newSignal()}
		c.moveTo(m.known[id])
		m.contacts[id] = c
	}
	return c
}

func (m *Mesh) hasRoomFor(id membership.NodeID) bool {
	return id != m.self.ID && (m.contacts[id] != nil || len(m.contacts) < maxContacts)
}

// heardOf takes news that a node of this cluster is up. A link knows better than any news.
func (m *Mesh) heardOf(card membership.Card) {
	if !m.hasRoomFor(card.ID) {
		return
	}
	if c := m.contact(card.ID); c.link == nil {
		c.card = card
		c.moveTo(card.Address)
		c.redial.raise()
	}
}

// noteRoster takes a peer's roster. A node that is far behind needs links to today's voters to catch up.
func (m *Mesh) noteRoster(roster membership.Roster) {
	if roster.Cluster == m.roster.Cluster && roster.Epoch > max(m.roster.Epoch, m.ahead.Epoch) {
		m.ahead = roster
		m.reconcile()
	}
}

// reconcile starts and stops dialling to match the rosters.
func (m *Mesh) reconcile() {
	if m.handler == nil {
		return
	}
	wanted := m.roster.Voters
	if m.ahead.Epoch > m.roster.Epoch {
		wanted = slices.Concat(wanted, m.ahead.Voters)
	}
	for _, member := range wanted {
		if member.ID == m.self.ID {
			continue
		}
		c := m.contact(member.ID)
		if len(c.addresses) == 0 {
			c.moveTo(member.Address)
		}
		if c.stopDialling == nil {
			var ctx context.Context
			ctx, c.stopDialling = context.WithCancel(m.ctx)
			m.spawn(func() { m.keepLinked(ctx, c) })
		}
	}
	for id, c := range m.contacts {
		c.voter = membership.Member{}
		if at := m.roster.Position(id); at >= 0 {
			c.voter = m.roster.Voters[at]
		}
		if c.stopDialling != nil && (membership.Roster{Voters: wanted}).Position(id) < 0 {
			c.stopDialling()
			c.stopDialling = nil
		}
	}
}

func (m *Mesh) publishLinks() {
	links := map[membership.NodeID]*peer.Link{}
	for id, c := range m.contacts {
		if c.link != nil {
			links[id] = c.link
		}
	}
	m.links.Store(&links)
}

// attach makes a connection the link to a node, and runs it. If the connection was accepted, answer is the
// greeting that must still go out ahead of the first frame.
func (m *Mesh) attach(c *contact, card membership.Card, conn *peer.Conn, answer []byte) {
	link := peer.NewLink(conn)
	c.link, c.card = link, card
	c.heir, c.refusesName = sighting{}, false
	c.health.Heard = link.Pulse().Heard
	c.detector.Linked(c.health.Heard)
	c.moveTo(card.Address)
	m.publishLinks()
	m.spawn(func() {
		if answer == nil || conn.Answer(m.ctx, answer) == nil {
			m.spawn(func() { m.receive(card, link) })
			m.tendGossip.raise()
			link.Transmit()
		}
		m.mu.Lock()
		defer m.commit()
		if c.link == link {
			m.detach(c)
		}
	})
}

func (m *Mesh) receive(from membership.Card, link *peer.Link) {
	err := link.Receive(func(frame []byte) { m.handler.Frame(from.ID, frame) })
	m.log.Debug("a link ended", "peer", from.Name, "cause", err)
}

func (m *Mesh) detach(c *contact) {
	c.link.Close()
	c.link = nil
	c.detector.Broken()
	c.redial.raise()
	m.publishLinks()
}
