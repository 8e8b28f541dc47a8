package httpapi

import (
	"rubicon/coord/api"
	"rubicon/coord/internal/service"
)

// The part of a session that runs on the node's loop.

// fewSessions is the most sessions to which the loop itself writes in one turn.
const fewSessions = 4

func (s *session) open(svc *service.Service) {
	s.caller.Session = svc.OpenSession(func(lost api.Lost) {
		s.notify(api.SessionMessage{Type: api.SessionLost, Lost: &lost})
	})
}

func (s *session) begin(svc *service.Service, c *call) {
	earlier := s.acquiring[c.ID]
	switch {
	case c.kind == kindCancel:
		s.server.metrics.count(kindCancel, nil)
		if earlier != nil {
			svc.Withdraw(earlier.acquisition)
		}
	case earlier != nil:
		c.finish(api.SessionMessage{}, api.Errorf(api.CodeInvalid, "id %d is that of an acquire which is still waiting: "+
			"give each call its own", c.ID))
	default:
		if c.kind == kindAcquire {
			s.acquiring[c.ID] = c
		}
		c.start(svc)
	}
}

func (s *session) queued(c *call, queued api.Queued) {
	s.notify(api.SessionMessage{Type: api.SessionQueued, ID: c.ID, Queued: &queued})
}

// notify sends what the client has not asked for, so that holding its reader back would not bound it.
func (s *session) notify(m api.SessionMessage) {
	if s.outbox.put(m); s.outbox.overflows() {
		s.outbox.abandon()
	}
}

func (s *session) answered(c *call) {
	if c.kind == kindAcquire && s.acquiring[c.ID] == c {
		delete(s.acquiring, c.ID)
	}
	s.unanswered.Add(-1)
	s.outbox.putAnswer(c)
	s.server.metrics.count(c.kind, c.answer.Error)
	if !s.listed {
		s.listed, s.server.answered = true, append(s.server.answered, s)
	}
}

// SendAnswers is called on the loop at the end of each turn. If few sessions have answers it sends those itself, which
// is quicker than waking their writers. Many would hold the loop up.
func (s *Server) SendAnswers() {
	for _, session := range s.answered {
		if session.listed = false; len(s.answered) > fewSessions || !session.sendHere() {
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

// close runs when the reader and the writer have stopped. The client has heard of no grant that is still here.
func (s *session) close(svc *service.Service) {
	for _, c := range s.acquiring {
		c.hangUp(svc)
	}
	for _, c := range s.outbox.unsentGrants() {
		c.hangUp(svc)
	}
	svc.CloseSession(s.caller.Session)
}
