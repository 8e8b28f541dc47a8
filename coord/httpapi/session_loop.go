package httpapi

import (
	"rubicon/coord/api"
	"rubicon/coord/internal/gateway"
)

// The part of a session that runs on the node's loop.

// fewSessions is the most sessions to which the loop itself writes in one turn.
const fewSessions = 4

// Notify implements gateway.Receiver. Holding the reader back would not bound these messages.
func (s *session) Notify(m api.SessionMessage) {
	if s.outbox.put(m); s.outbox.overflows() {
		s.outbox.abandon()
	}
}

// Deliver implements gateway.Receiver.
func (s *session) Deliver(c *gateway.Call) {
	s.outbox.putAnswer(c)
	if !s.listed {
		s.listed, s.server.answered = true, append(s.server.answered, s)
	}
}

// IsBehind implements gateway.Receiver.
func (s *session) IsBehind() bool { return s.outbox.isBehind() }

// SendAnswers is called on the loop at the end of each turn. If few sessions have answers it sends those itself, which
// is quicker than waking their writers. Many would hold the loop up.
func (s *Server) SendAnswers() {
	for _, session := range s.answered {
		session.listed = false
		if len(s.answered) > fewSessions || !session.sendHere() {
			session.outbox.wake()
		}
	}
	clear(s.answered)
	s.answered = s.answered[:0]
}

// sendHere empties the outbox, if that takes no waiting and little work.
func (s *session) sendHere() (done bool) {
	if !s.sending.TryLock() {
		return false
	}
	defer s.sending.Unlock()
	if s.ws.tcp.Backlog() > 0 {
		return false
	}
	letters := s.outbox.takeShort()
	return letters != nil && s.sendAll(letters, s.ws.wire.handOver)
}

// unsentGrants returns the acquires of whose grants no byte has left this process. The connection is closed, and
// has no backlog.
func (s *session) unsentGrants() []*gateway.Call {
	grants := s.outbox.unsentGrants()
	s.forgetSent()
	for _, w := range s.written {
		grants = append(grants, w.grant)
	}
	return grants
}
