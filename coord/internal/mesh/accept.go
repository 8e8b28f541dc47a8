package mesh

import (
	"context"
	"time"

	"rubicon/coord/peer"
	"rubicon/membership"
)

// contestTimeout is how long a guest waits for its rival to prove alive, or for the rival's link to end.
const contestTimeout = 3 * time.Second

// accept answers the hello of a node that dialled this one.
func (m *Mesh) accept(conn *peer.Conn, greeting []byte) {
	guest, err := membership.DecodeHello(greeting)
	if err != nil {
		conn.Close()
		return
	}
	guest.Card = seenAt(guest.Card, conn.Remote())
	m.checkCaller(guest)
	answer := m.currentHello()
	answer.Verdict = membership.Judge(answer, guest)
	// A voter keeps its name from others only while it proves alive: the guest may be that voter without its data.
	if answer.Verdict == membership.Welcome || answer.Verdict == membership.NameOfVoter && guest.Name != m.self.Name {
		answer.Verdict = m.contest(answer, guest)
	}
	if answer.Verdict == membership.Welcome && guest.Purpose == membership.ToLink {
		if m.acceptLink(conn, guest, answer) {
			return
		}
		answer.Verdict = membership.Later
	}
	m.logRefusal(answer, guest)
	if conn.Answer(m.ctx, answer.Encode()) != nil {
		return
	}
	switch welcome := answer.Verdict == membership.Welcome; {
	case welcome && guest.Purpose == membership.ToStream:
		m.handler.Stream(guest.ID, conn)
	case welcome && guest.Purpose == membership.ToGossip:
		m.gossip.Stream(conn)
	default:
		conn.Close()
	}
}

// checkCaller looks for a guest that expects a voter here. A node that is still founding hears it out in its next round,
// and one that has founded alone is rejected.
func (m *Mesh) checkCaller(guest membership.Hello) {
	m.mu.Lock()
	defer m.mu.Unlock()
	err := membership.ReviewCaller(m.hello(), guest)
	switch {
	case err == nil || !m.fixedPort:
	case m.roster.Epoch == 0:
		m.caller = guest
	case m.roster.Epoch == 1 && len(m.roster.Voters) == 1 && m.roster.Voters[0].ID == m.self.ID:
		m.reject(err)
	}
}

// contest decides a guest's claim to the id or the name of a linked node. That one may be the guest's own earlier
// run, whose link has yet to break, so it has to prove that it is alive.
func (m *Mesh) contest(host, guest membership.Hello) membership.Verdict {
	ctx, cancel := context.WithTimeout(m.ctx, contestTimeout)
	defer cancel()
	for {
		m.mu.Lock()
		rival, verdict := m.rivalOf(host, guest)
		if rival == nil {
			m.mu.Unlock()
			return membership.Welcome
		}
		link := rival.link
		m.mu.Unlock()
		switch alive, err := link.Confirm(ctx); {
		case err != nil || m.ctx.Err() != nil:
			return membership.Later
		case alive:
			return verdict
		}
		m.mu.Lock()
		if rival.link == link {
			m.detach(rival)
		}
		m.commit()
	}
}

// rivalOf returns a linked node that the guest conflicts with, if any. The caller holds m.mu.
func (m *Mesh) rivalOf(host, guest membership.Hello) (*contact, membership.Verdict) {
	for _, c := range m.contacts {
		verdict := membership.Contest(host, guest, c.card)
		if verdict == membership.NameOfJoiner && c.voter.ID != "" {
			verdict = membership.NameOfVoter
		}
		if c.link != nil && verdict != membership.Welcome {
			return c, verdict
		}
	}
	return nil, membership.Welcome
}

// acceptLink takes the connection as the link to the guest, unless another serves better. When two nodes dial each
// other at once, both pick the connection of the one with the lower id, before any frame is sent on either.
func (m *Mesh) acceptLink(conn *peer.Conn, guest, answer membership.Hello) bool {
	m.mu.Lock()
	defer m.commit()
	if rival, _ := m.rivalOf(answer, guest); rival != nil || !m.hasRoomFor(guest.ID) {
		return false
	}
	c := m.contact(guest.ID)
	if c.greeting && m.self.ID < guest.ID || !c.detector.Suspected() {
		return false
	}
	if c.link != nil {
		m.detach(c)
	}
	m.attach(c, guest.Card, conn, answer.Encode())
	m.noteRoster(guest.Roster)
	return true
}

func (m *Mesh) logRefusal(answer, guest membership.Hello) {
	var cause error
	if answer.Verdict == membership.Foreign {
		cause = membership.ForeignError(answer, membership.Reply{Address: guest.Address, Hello: guest})
	} else {
		cause = membership.Refusal(guest.Card, membership.Reply{Address: m.self.Address, Hello: answer})
	}
	if cause != nil && m.warnings.allow(guest.Address) {
		m.log.Warn("turned a node away", "name", guest.Name, "address", guest.Address, "reason", cause)
	}
}
